"""The one list of the files that a run may write, beside its report and its checkpoint."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import pandas as pd

from abm_network.inference.posterior import Posterior, describe
from abm_network.simulation.results import Results
from abm_network.simulation.subgroups import MORE
from abm_network.viz.report.findings import Findings, scored_in

Output = tuple[list[str], str, Callable[[Any], pd.DataFrame | bytes | None]]


def _output(
    parts: str, finding: str, content: Callable[[Any], Any] = lambda table: table
) -> Output:
    """The `parts` of a study that may write it, and how a field of `Findings` gives its content."""
    return parts.split(), finding, content


def _errors(posterior: Posterior) -> pd.DataFrame | None:
    table = posterior.summary(extended=True)
    return table[["mean", "se_delta", "se_sandwich"]].reset_index() if "se_delta" in table else None


def _borrowed(posterior: Posterior) -> pd.DataFrame | None:
    if "borrowed" not in posterior.attrs:
        return None
    table = posterior.summary(extended=True)[["reference", "mean", "adapted"]]
    return table.astype({"adapted": bool}).assign(note=posterior.attrs["borrowed"]).reset_index()


def _settling(draws: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"parameter": name, **describe(draws[name].to_numpy())} for name in draws)


def _comparison(table: Callable[[Results], pd.DataFrame]) -> Callable[[Results], Any]:
    return lambda results: table(results) if len(results.policies) > 1 else None


_SCORED = "backtest or trial"
_TABLE = attrgetter("table")
OUTPUTS = {
    "formation.csv": _output("likenesses", "formation", _TABLE),
    "assumptions.csv": _output(
        "likenesses",
        "formation",
        lambda formation: (
            formation.assumptions
            if any(sides["meetings"] for sides in formation.modelled.values())
            else None
        ),
    ),
    "split.csv": _output("likenesses", "split", _TABLE),
    "influence.csv": _output("estimates", "influence"),
    "posterior.nc": _output("estimator", "posterior", Posterior.to_bytes),
    "estimates.csv": _output("estimates", "posterior", lambda fit: fit.summary().reset_index()),
    "tests.csv": _output("estimates", "posterior", attrgetter("tests")),
    "margins.csv": _output("estimator", "margins"),
    "errors.csv": _output("estimates", "posterior", _errors),
    "borrowed.csv": _output("estimates", "posterior", _borrowed),
    "fit.csv": _output("estimator", "fit"),
    "distributions.csv": _output("estimator", "distributions"),
    "settling.csv": _output("policies forecast backtest plan", "settling", _settling),
    "results.nc": _output("simulates", "results", Results.to_bytes),
    "outcomes.csv": _output("simulates", "results", Results.outcomes),
    "differences.csv": _output("policies", "results", _comparison(Results.differences)),
    "contrasts.csv": _output("policies", "results", _comparison(Results.contrasts)),
    "subgroups.csv": _output("policies", "subgroups", lambda table: table.drop(columns=MORE)),
    "forecast.csv": _output("forecast backtest", "forecast", _TABLE),
    "link_chances.csv": _output("forecast backtest", "forecast", attrgetter("link_chances")),
    "agent_chances.csv": _output("forecast backtest", "forecast", attrgetter("agent_chances")),
    "backtest.csv": _output("backtest", _SCORED, _TABLE),
    "backtest_groups.csv": _output("backtest", _SCORED, attrgetter("groups")),
    "calibration.csv": _output("backtest", _SCORED, attrgetter("calibration")),
    "power.csv": _output("power", "power", _TABLE),
    "power_fits.csv": _output("power", "power", attrgetter("fits")),
    "peers.csv": _output("peers", "peers", lambda peers: peers.table.reset_index()),
    "descriptives_groups.csv": _output("run", "by_group", pd.DataFrame.reset_index),
    "descriptives_pairs.csv": _output("run", "by_pair", pd.DataFrame.reset_index),
    "regression.csv": _output("regression", "regression", pd.DataFrame.reset_index),
}


def contents(findings: Findings, names: Iterable[str] = OUTPUTS) -> dict[str, Any]:
    """By file name, a table or bytes for each of these outputs that the run has."""
    made = {}
    for name in names:
        _, finding, content = OUTPUTS[name]
        source = scored_in(findings) if finding == _SCORED else getattr(findings, finding)
        made[name] = None if source is None else content(source)
    return {name: content for name, content in made.items() if content is not None}
