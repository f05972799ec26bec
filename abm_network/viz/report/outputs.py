"""The one list of the files that a run may write, beside its report and its checkpoint."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any, NamedTuple

import pandas as pd

from abm_network.inference.posterior import Posterior, describe
from abm_network.planning.result import ClassPlan
from abm_network.policies.results import Results
from abm_network.viz.report.findings import Findings


class Output(NamedTuple):
    parts: str  # of a study, or the commands, that may write it
    finding: str  # the attribute of `Findings` that it comes from
    content: Callable[[Any], pd.DataFrame | bytes | None] = lambda table: table


def _errors(posterior: Posterior) -> pd.DataFrame | None:
    table = posterior.summary(extended=True)
    return table[["mean", "se_delta", "se_sandwich"]].reset_index() if "se_delta" in table else None


def _settling(draws: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"parameter": name, **describe(draws[name].to_numpy())} for name in draws)


def _comparison(table: Callable[[Results], pd.DataFrame]) -> Callable[[Results], Any]:
    return lambda results: table(results) if len(results.policies) > 1 else None


_TABLE = attrgetter("table")
OUTPUTS = {
    "formation.csv": Output("likenesses", "formation", _TABLE),
    "split.csv": Output("likenesses", "split", _TABLE),
    "posterior.nc": Output("estimator", "posterior", Posterior.to_bytes),
    "estimates.csv": Output("estimates", "posterior", lambda fit: fit.summary().reset_index()),
    "errors.csv": Output("estimates", "posterior", _errors),
    "fit.csv": Output("estimator", "fit"),
    "distributions.csv": Output("estimator", "distributions"),
    "settling.csv": Output("policies forecast backtest plan", "settling", _settling),
    "results.nc": Output("simulates", "results", Results.to_bytes),
    "outcomes.csv": Output("simulates", "results", Results.outcomes),
    "differences.csv": Output("policies", "results", _comparison(Results.differences)),
    "contrasts.csv": Output("policies", "results", _comparison(Results.contrasts)),
    "subgroups.csv": Output("policies", "subgroups"),
    "forecast.csv": Output("forecast backtest", "forecast", _TABLE),
    "link_chances.csv": Output("forecast backtest", "forecast", attrgetter("link_chances")),
    "backtest.csv": Output("backtest", "_scored", _TABLE),
    "backtest_groups.csv": Output("backtest", "_scored", attrgetter("groups")),
    "calibration.csv": Output("backtest", "_scored", attrgetter("calibration")),
    "plan.csv": Output("plan", "plan", ClassPlan.csv),
    "plan.xlsx": Output("plan", "plan", ClassPlan.workbook),
    "plan_gains.csv": Output("plan", "plan", attrgetter("gains")),
    "plan_subgroups.csv": Output("plan", "plan", attrgetter("subgroups")),
    "plan_classes.csv": Output("plan", "plan", attrgetter("classes")),
    "plan_rules.csv": Output("plan", "plan", attrgetter("rules")),
    "peers.csv": Output("peers", "peers", lambda peers: peers.table.reset_index()),
    "regression.csv": Output("regression", "regression", pd.DataFrame.reset_index),
}


def contents(found: Findings, names: Iterable[str] = OUTPUTS) -> dict[str, Any]:
    """By file name, a table or bytes for each of these outputs that the run has."""
    sources = {name: getattr(found, OUTPUTS[name].finding) for name in names}
    made = {
        name: OUTPUTS[name].content(source)
        for name, source in sources.items()
        if source is not None
    }
    return {name: content for name, content in made.items() if content is not None}
