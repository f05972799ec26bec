"""The docs' code runs, in order, page by page.

A `python` block is executed. A block under `<!-- save: NAME -->` is written to that file.
`abm-network` commands are run if their block is under `<!-- run -->`. A block under
`<!-- needs: FOLDER -->` finds the files of that public survey beside it.
"""

import os
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (run|\w+: \S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def steps(page):
    return [
        block
        for block in BLOCK.findall(page.read_text("utf-8"))
        if block[0] or block[1] == "python"
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if steps(page)], ids=lambda page: page.name
)
@pytest.mark.long
def test_the_code_runs(page, cli, request):
    scope = {"__name__": "docs"}
    for number, (action, _, code) in enumerate(steps(page)):
        if action.startswith("needs"):
            for file in (request.getfixturevalue("real_data") / action.split()[1]).iterdir():
                shutil.copyfile(file, file.name)
        if action.startswith("save"):
            Path(action.split()[1]).write_text(code, "utf-8")
        elif action == "run":
            for line in code.splitlines():
                result = cli(*shlex.split(line, comments=True)[1:])
                assert result.exit_code == 0, result.stderr
        else:
            file = Path(f"block{number}.py").absolute()  # compiling a class needs its source
            file.write_text(code, "utf-8")
            exec(compile(code, file, "exec"), scope)


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\(([^):#]+)[#)]", page.read_text("utf-8"))
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.long
def test_the_papers_tutorial_fits_and_tests_its_first_model(real_data, cli):
    page = (ROOT / "docs/tutorial-paper.md").read_text("utf-8")
    Path("study.toml").write_text(BLOCK.search(page)[3], "utf-8")
    shorter = "--set", "estimate.simulations=300", "--set", "fit.replicates=0"
    folder = f"data.folder='{Path(os.environ['ABM_NETWORK_DATA']) / 'knecht-class'}'"
    assert cli("run", "study.toml", "--out", "neither", "--set", folder, *shorter).exit_code == 0
    tests = pd.read_csv("neither/tests.csv", index_col="parameter")["p"]
    assert tests["direct.absdiff(delinquency)"] < 0.05 < tests["behaviour.influence"]
    assert "Test of periods" in cli("table", "neither").stdout
