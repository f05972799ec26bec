"""A run's results as the tables of a paper."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from abm_network.errors import InputError, counted, listing, suggest
from abm_network.inference.posterior import Posterior, load_posterior
from abm_network.runtime.files import read_own_csv
from abm_network.simulation.effects import EXPECTED
from abm_network.simulation.results import BASE, Results, can_compare, load_results, wording_in
from abm_network.viz.report.findings import Findings
from abm_network.viz.report.numbers import Units, units_of
from abm_network.viz.report.outputs import contents
from abm_network.viz.report.tables import by_subgroup, readable
from abm_network.viz.side_by_side import (
    Column,
    choice_in,
    estimate_text,
    fit_column,
    legends_for,
    side_by_side,
    sizes_in,
)
from abm_network.viz.typesetting import FORMATS, Sheet, typeset

Run = str | Path | Findings | Posterior | Results
Rows = list[list[str]]
_FILES = {
    "estimates": "posterior.nc",
    "policies": "results.nc",
    "subgroups": "subgroups.csv",
    "regression": "regression.csv",
    "groups": "descriptives_groups.csv",
    "pairs": "descriptives_pairs.csv",
}
_TEXT_COLUMNS = {"subgroups": 4}  # at the left of a file. The others have one.
_MOST_ACROSS = 9  # groups that fit across a page


@dataclasses.dataclass
class _Source:
    """What one run has, by the name of the table."""

    name: str
    parts: dict[str, Any]

    @classmethod
    def of(cls, run: Run, number: int) -> "_Source":
        if isinstance(run, str | Path):
            return cls._stored(Path(run))
        if isinstance(run, Findings):
            files = contents(run, [file for file in _FILES.values() if file.endswith(".csv")])
            parts = {name: files.get(file) for name, file in _FILES.items()}
            parts |= {"estimates": run.posterior, "policies": run.results}
        elif isinstance(run, Posterior | Results):
            parts = {"estimates" if isinstance(run, Posterior) else "policies": run}
        else:
            raise InputError("table: give an output folder, or what a study, fit or run returned.")
        return cls(f"({number})", {name: part for name, part in parts.items() if part is not None})

    @classmethod
    def _stored(cls, place: Path) -> "_Source":
        if not place.is_dir():
            if place.name == _FILES["policies"]:
                return cls(place.stem, {"policies": load_results(place)})
            return cls(place.stem, {"estimates": load_posterior(place)})
        parts: dict[str, Any] = {}
        for name, file in _FILES.items():
            if (path := place / file).is_file() and path.suffix == ".csv":
                parts[name] = read_own_csv(path, _TEXT_COLUMNS.get(name, 1))
            elif path.is_file():
                parts[name] = (load_posterior if name == "estimates" else load_results)(path)
        return cls(place.resolve().name, parts)

    def __getitem__(self, name: str) -> Any:
        if name not in self.parts:
            has = f"It has {listing(self.parts)}." if self.parts else "Give the --out of a run."
            raise InputError(f"{self.name} has no {_FILES[name]}, and so no {name}. {has}")
        return self.parts[name]


def _with_sizes(header: Sequence[str], rows: Rows, about: Any, legend: str) -> Sheet:
    rows = rows + [[word, number] for word, number in sizes_in(about).items()]
    if about.get("synthetic"):
        rows.append(["Data", "synthetic"])
    return Sheet([name[:1].upper() + name[1:] for name in header], rows, legend)


def _of_measure(results: Results, measure: str, means: pd.Series, changes: pd.DataFrame) -> Rows:
    """A heading, and a row for each policy. `means` and `changes` are by policy."""
    wording, units = wording_in(results), units_of(measure)
    scale = pd.Series({"mean": means[BASE] / 10, **dict.fromkeys(EXPECTED)}, dtype=float)
    rows = [row for _, row in changes.iterrows()] or [scale]
    heading = wording(measure) + (", in %" if units.of_level else "")
    units = Units(units.size, places=max(map(units.places_for, rows)))
    lines = [[heading], [BASE, units.level(means[BASE], rows[0])]]
    for policy, change in zip(changes.index, rows, strict=False):
        lines.append([wording.policy(policy), units.level(means[policy], change)])
        if can_compare(results, policy, BASE, measure):
            error = f"{change['mc_error'] / units.size:.2g}".replace("nan", "")
            lines[-1] += [units.effect(change), error, units.one_run(change)]
        else:
            lines[-1].append("not comparable")
    return lines


def _policies(source: _Source) -> Sheet:
    results: Results = source["policies"]
    outcomes, differences = (
        k.set_index("policy") for k in (results.outcomes(), results.differences())
    )
    rows: Rows = []
    for name in results.measures:
        means = outcomes["mean"][outcomes["measure"] == name]
        rows += _of_measure(results, name, means, differences[differences["measure"] == name])
    header = ["", "mean", "expected effect", "MC error", "range of one run"]
    legend = (
        f"Means of {counted(results.dataset.sizes['replicate'], 'simulated run')}. An effect is "
        "the difference from base, with its 95% interval in brackets. A range holds 95% of the "
        "runs."
    )
    return _with_sizes(header, rows, results.dataset.attrs, legend)


def _subgroups(source: _Source) -> Sheet:
    table, results = source["subgroups"], source["policies"]
    table = table.reindex(
        columns=table.columns.union(EXPECTED, sort=False)
    )  # older files lack them
    rows: Rows = []
    shown = by_subgroup(table[table["against"] == BASE], results)
    for policy, part in shown.groupby("policy", sort=False):
        cells = part.drop(columns=["policy", "against", "name no friend"])
        rows += [[str(policy)], *cells.to_numpy().tolist()]
    header = ["", "number", "friends", "alone, in points", "worth"][: shown.shape[1] - 3]
    legend = "Expected changes from base, with 95% intervals. To be alone is to name no friend."
    return _with_sizes(header, rows, results.dataset.attrs, legend)


def _regression_column(table: pd.DataFrame) -> Column:
    rows = table.rename(columns={"estimate": "mean", "se": "sd"}).set_index("term")
    first = rows.iloc[0]
    about = {"R squared": f"{first['r_squared']:.3f}", "Pairs": f"{first['n']:,.0f}"}
    cells = {str(term): estimate_text(row) for term, row in rows.iterrows()}
    return dict(enumerate([cells, about | sizes_in(first.to_dict())]))


def _groups(source: _Source) -> Sheet:
    table = source["groups"].rename(columns={"agents": "pupils"})
    decimals = dict.fromkeys(table.columns[4:], 3)
    shown = readable(table, decimals)
    cells = [list(shown.columns), *shown.to_numpy().tolist()]
    if len(table) <= _MOST_ACROSS:
        cells = [list(row) for row in zip(*cells, strict=True)]
    legend = "The survey's own figures. mean(x, level) is the share of pupils with that level."
    return Sheet(cells[0], cells[1:], legend)


def _pairs(source: _Source) -> Sheet:
    table = source["pairs"]
    shown = readable(table.drop(columns=["agents", "groups"]), dict.fromkeys(table.columns[2:], 3))
    legend = "Over the ordered pairs who share a group."
    return _with_sizes(list(shown), shown.to_numpy().tolist(), table.iloc[0].to_dict(), legend)


_OF_ONE_RUN: dict[str, Callable[[_Source], Sheet]] = {
    "policies": _policies,
    "subgroups": _subgroups,
    "groups": _groups,
    "pairs": _pairs,
}


def _sheets(sources: Sequence[_Source], name: str) -> Iterator[Sheet]:
    if name in _OF_ONE_RUN:
        yield from map(_OF_ONE_RUN[name], sources)
        return
    in_blocks = name == "estimates" and any(choice_in(k[name]) == "actor" for k in sources)
    column: Any = functools.partial(fit_column, in_blocks=in_blocks)
    column = column if name == "estimates" else _regression_column
    columns = [column(source[name]) for source in sources]
    sheet = side_by_side([source.name for source in sources], columns)
    kinds = {choice_in(source[name]) for source in sources} if name == "estimates" else set()
    yield sheet._replace(legend=" ".join([sheet.legend, *legends_for(kinds)]))


def _chosen(show: str | None, sources: Sequence[_Source]) -> list[str]:
    shared = [name for name in _FILES if all(name in source.parts for source in sources)]
    if show is None and any("estimates" in source.parts for source in sources):
        return ["estimates"]
    if show in (None, "all"):
        return shared or ["estimates"]
    if show == "descriptives":
        return ["groups", "pairs"]
    if show not in _FILES:
        raise InputError(f"show: there is no table '{show}'. {suggest(show, [*_FILES, 'all'])}")
    return [show]


def table(
    *runs: Run,
    show: str | None = None,
    format: Literal["text", "latex", "html", "markdown"] = "text",
) -> str:
    """Do what ``abm-network table`` does: set results as a paper's tables.

    Parameters
    ----------
    *runs
        Output folders, or what `run_study`, `estimate` or `simulate` returned. The estimates and
        regressions of several are set side by side.
    show
        ``"estimates"``, ``"policies"``, ``"subgroups"``, ``"regression"``, ``"groups"``,
        ``"pairs"``, ``"descriptives"`` for the last two, or ``"all"``. By default it shows the
        estimates, or all if there are none.
    format
        LaTeX needs the package ``booktabs``.

    Returns
    -------
    str
    """
    if format not in FORMATS or not runs:
        raise InputError(f"table: give at least one run, and a format among {listing(FORMATS)}.")
    sources = [_Source.of(run, number) for number, run in enumerate(runs, 1)]
    if len({source.name for source in sources}) < len(sources):
        for source, run in zip(sources, runs, strict=True):
            source.name = str(run) if isinstance(run, str | Path) else source.name
    sheets = (sheet for name in _chosen(show, sources) for sheet in _sheets(sources, name))
    return "\n\n".join(typeset(sheet, format) for sheet in sheets)
