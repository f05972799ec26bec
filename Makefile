PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: run test test-long lint docs benchmarks

run: .venv/has-stats-files
	$(BIN)/abm-network run tracking --out out/tracking

test: .venv/has-test
	$(PYTEST) -m "not long"

test-long: .venv/has-test
	$(PYTEST) -m long

lint: .venv/has-lint .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/has-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

benchmarks: .venv/has-benchmarks .venv/has-test
	$(BIN)/python tests/benchmarks/run.py $(ONLY)

# The package with one extra, installed again whenever pyproject.toml changes.
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv
