"""A run's tables as people read them."""

import json
import math
from collections.abc import Mapping

import pandas as pd

from abm_network.data.contents import background
from abm_network.data.wording import Wording
from abm_network.forecasting.backtest import shown_scores
from abm_network.inference.posterior import with_tail_ess
from abm_network.simulation.results import BASE, Results, same_utility, wording_in
from abm_network.simulation.subgroups import ALIKE
from abm_network.viz.report.findings import Findings, scored_in
from abm_network.viz.report.numbers import FRIENDS_EACH, POINTS, units_of_worth
from abm_network.viz.report.outputs import OUTPUTS, contents
from abm_network.viz.report.sweeps import without_maps

HEADINGS = {
    "assumptions": "Meetings and preferences under other assumptions",
    "backtest": "The forecast, scored",
    "backtest_groups": "Each group's density, forecast and observed",
    "pooled": "The forecast for all groups together",
    "forecast": "The forecast for each group",
    "formation": "How many times as likely a new friendship is between those alike",
    "power": "Power and coverage",
    "estimates": "Estimates",
    "tests": "Tests",
    "margins": "Average marginal effects on the chance of wanting a link",
    "means": "Mean outcomes by policy",
    "outcomes": "Outcomes by policy",
    "differences": "Differences from base",
    "contrasts": "Each policy against its shuffle and against base",
    "subgroups": "Who gains and who loses",
    "settling": "Settling among new classmates",
    "fit": "Goodness of fit",
    "peers": "Peer effects",
    "regression": "Dyadic regression",
}
_DECIMALS = {"r_hat": 3, "ess": 0, "ess_tail": 0, "prob_negative": 3, "prob_positive": 3, "p": 3}


def number_text(value: object) -> str:
    if value is None or value != value:
        return ""
    if not isinstance(value, float):
        return str(value)
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value + 0:.2g}"
    return f"{value:.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def readable(table: pd.DataFrame, decimals: Mapping[str, int] = _DECIMALS) -> pd.DataFrame:
    """Cells as text, without columns that do not apply. Some columns get set `decimals`."""
    table = table.dropna(axis=1, how="all")
    text = pd.DataFrame(
        {name: [number_text(cell) for cell in table[name].tolist()] for name in table}
    )
    for name, places in decimals.items():
        if name in table:
            text[name] = ["" if value != value else f"{value:.{places}f}" for value in table[name]]
    text.attrs["numeric"] = list(table.select_dtypes("number"))
    return text


def _means(outcomes: pd.DataFrame) -> pd.DataFrame:
    """Policies against measures, with the shorter list across the top."""
    outcomes = outcomes.drop_duplicates(["policy", "measure"])  # two measures may have one label
    rows, columns = sorted(("measure", "policy"), key=lambda name: -outcomes[name].nunique())
    table = outcomes.pivot(index=rows, columns=columns, values="mean")
    table = table.loc[outcomes[rows].unique(), outcomes[columns].unique()]
    return table.reset_index(names=" ")


def by_subgroup(table: pd.DataFrame, results: Results) -> pd.DataFrame:
    """Expected effects, as text: each policy against base, and then against its shuffle."""
    rows, wording = [], wording_in(results)
    sizes = json.loads(results.dataset.attrs.get("subgroups", "{}"))
    table = table[(table["measure"] != ALIKE) & ~table["policy"].isin(results.placebos.values())]
    for policy, against in sorted(
        results.comparisons, key=lambda pair: (results.policies.index(pair[0]), pair[1] != BASE)
    ):
        compared = table[(table["policy"] == policy) & (table["against"] == against)]
        for subgroup, of_subgroup in compared.groupby("subgroup", sort=False):
            *valued, friends, alone = (row for _, row in of_subgroup.iterrows())
            is_valued = same_utility(results, policy, against)
            rows.append(
                {
                    "policy": wording.policy(policy),
                    "against": wording.policy(against),
                    "pupils": wording.subgroup(str(subgroup)),
                    "number": str(sizes.get(subgroup, "")),
                    "change in friends": FRIENDS_EACH.effect(friends),
                    "name no friend": f"{alone['level'] + alone['mean']:.0%}",
                    "change, in points": POINTS._replace(of_change="").effect(alone),
                }
            )
            for worth in valued:
                text = units_of_worth(worth).effect(worth) if is_valued else "not comparable"
                rows[-1]["worth of their friendships"] = text
    return pd.DataFrame(rows)


def _labelled(table: pd.DataFrame, wording: Wording) -> pd.DataFrame:
    names = {
        name: table[name].map(wording.policy) for name in ("policy", "against") if name in table
    }
    return table.assign(**names, measure=table["measure"].map(wording))


def shown_tables(findings: Findings) -> dict[str, pd.DataFrame]:
    files = contents(findings, OUTPUTS.keys() & {f"{name}.csv" for name in [*HEADINGS, "errors"]})
    tables = {name.removesuffix(".csv"): table for name, table in files.items()}
    if findings.posterior:
        tables["estimates"] = with_tail_ess(findings.posterior).reset_index()
    if "errors" in tables:
        tables["estimates"] = tables["estimates"].join(
            tables["errors"][["se_delta", "se_sandwich"]]
        )
    if scored := scored_in(findings):
        tables["backtest"] = shown_scores(scored)
    if findings.forecast and not findings.backtest:
        tables["pooled"] = findings.forecast.pooled
    if findings.results and "contrasts" in tables:
        pairs = pd.MultiIndex.from_frame(tables["contrasts"][["policy", "against"]])
        tables["contrasts"] = tables["contrasts"][pairs.isin(findings.results.comparisons)]
    if findings.results and findings.subgroups is not None:
        tables["subgroups"] = by_subgroup(findings.subgroups, without_maps(findings.results))
    for name in tables.keys() & {"outcomes", "differences", "contrasts"}:
        tables[name] = _labelled(tables[name], background(findings.data).wording)
    shown = {name: readable(tables[name]) for name in HEADINGS if name in tables}
    if "outcomes" in tables:  # its columns are the user's names, which have no set format
        shown["means"] = readable(_means(tables["outcomes"]), decimals={})
    return {name: shown[name] for name in HEADINGS if name in shown}
