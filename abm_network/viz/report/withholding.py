"""Leaving out of a report each figure that is about a few children, or would give one away."""

import dataclasses
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import pandas as pd

from abm_network.data.disclosure import FEWEST, withheld_parts
from abm_network.data.labels import name_key, whole
from abm_network.forecasting.backtest import Backtest, shown_scores
from abm_network.forecasting.forecast import Forecast
from abm_network.inference.likeness import likenesses
from abm_network.inference.posterior import Posterior
from abm_network.simulation.results import Results
from abm_network.simulation.subgroups import ALIKE
from abm_network.viz.report.findings import Findings

Table = TypeVar("Table", pd.DataFrame, None)
_NAMING = "measure", "parameter", "statistic", "covariate"


def _agent_tables(findings: Findings) -> Iterator[pd.DataFrame]:
    yield from (findings.data.at_waves(wave).agents for wave in range(len(findings.data.waves)))
    if findings.forecast:
        yield findings.forecast.roster.agents
    if findings.chapter:
        yield findings.chapter.agents


def _key(level: object) -> str:
    return name_key(whole(str(level).strip(" '\"")))


class Withholding:
    """`anything` tells afterwards whether a figure was left out."""

    def __init__(self, findings: Findings) -> None:
        self.anything = False
        self._levels: dict[str, set[str]] = {}
        self._lopsided: set[str] = set()  # all but a few have the same value
        self._agents = list(_agent_tables(findings))
        for agents in self._agents:
            for name in set(agents) & {*findings.data.covariates} - {*findings.data.recorded}:
                counts = agents[name].value_counts()
                hidden = withheld_parts({_key(level): n for level, n in counts.items()})
                self._levels.setdefault(name_key(name), set()).update(hidden)
                if len(counts) > 1 and counts.sum() - counts.max() < FEWEST:
                    self._lopsided.add(name_key(name))

    def _reveals(self, name: object) -> bool:
        """Of a name such as ``same(sex)``, ``isolates(sex, boy)`` or ``sex = boy``."""
        if str(name).startswith("by(") and self._has_small_part(str(name)):
            self.anything = True
            return True
        for covariate, hidden in self._levels.items():
            pattern = rf"(?:^|[(,.])\s*{re.escape(covariate)}\s*(?:[,=\[]+(.*?))?(?:[)\]]|$)"
            for levels in re.findall(pattern, name_key(name)):
                if covariate in self._lopsided or hidden & set(
                    map(_key, [levels, *levels.split(",")])
                ):
                    self.anything = True
                    return True
        return False

    def _has_small_part(self, measure: str) -> bool:
        """Of ``by(x, ...)``. One level is enough, since the others and the whole would give it."""
        text = name_key(measure)
        for agents in self._agents:
            kinds = [
                name
                for name in agents
                if re.match(rf'by\(\s*"?{re.escape(name_key(name))}"?\s*,', text)
                or (f"({name_key(name)}" in text.replace('"', "") and agents[name].nunique() <= 30)
            ]
            if kinds and agents.groupby(kinds, observed=True).size().min() < FEWEST:
                return True
        return False

    def _revealing(self, names: Iterable[Any]) -> list[Any]:
        return list(filter(self._reveals, dict.fromkeys(names)))

    def _rows(self, table: Table) -> Table:
        if table is None:
            return None
        named = [table[name] for name in _NAMING if name in table] or [table.index.to_series()]
        return table[~named[0].isin(self._revealing(named[0]))]

    def by_level(self, findings: Findings) -> Findings:
        """Without the figures for a level that few have, or for the rest beside it."""
        replace, formation, split, peers = (
            dataclasses.replace,
            findings.formation,
            findings.split,
            findings.peers,
        )
        if formation:
            pairs = {k: words for k, words in formation.pairs.items() if not self._reveals(k)}
            table = self._rows(formation.table)
            traded = formation.assumptions[formation.assumptions["covariate"].isin(pairs)]
            formation = (
                replace(formation, table=table, pairs=pairs, assumptions=traded) if pairs else None
            )
        if split:
            split = replace(split, table=table) if len(table := self._rows(split.table)) else None
        subgroups = findings.subgroups
        if subgroups is not None and findings.formation:
            hidden = [words for k, words in findings.formation.pairs.items() if self._reveals(k)]
            subgroups = subgroups[~subgroups["subgroup"].isin(hidden)]
        elif subgroups is not None:
            compared = likenesses(findings.game, findings.data)
            labels = [likeness.label for likeness in compared if self._reveals(likeness.covariate)]
            names_one = subgroups["subgroup"].map(lambda words: any(k in words for k in labels))
            subgroups = subgroups[~(names_one & (subgroups["measure"] == ALIKE))]
        return replace(
            findings,
            formation=formation,
            split=split,
            influence=self._rows(findings.influence),
            subgroups=subgroups,
            fit=self._rows(findings.fit),
            margins=self._rows(findings.margins),
            regression=self._rows(findings.regression),
            settling=None
            if findings.settling is None
            else findings.settling.drop(columns=self._revealing(findings.settling)),
            peers=peers and replace(peers, table=self._rows(peers.table)),
            posterior=findings.posterior and self._posterior(findings.posterior),
            results=findings.results and self._results(findings.results),
            chapter=findings.chapter and findings.chapter.withheld(self._reveals, self._larger),
            forecast=findings.forecast
            and replace(findings.forecast, table=self._rows(findings.forecast.table)),
            backtest=findings.backtest and self._scores(findings.backtest),
            trial=findings.trial and self._scores(findings.trial),
        )

    def _posterior(self, posterior: Posterior) -> Posterior:
        hidden, groups = self._revealing(posterior.summary().index), posterior.groups
        kept = {
            "posterior": groups["posterior"].drop_vars(hidden),
            "estimates": groups["estimates"].drop_sel(parameter=hidden),
        }
        if (tests := self._rows(posterior.tests)) is not None:
            kept["tests"] = groups["tests"].isel(test=tests.index)
        return Posterior(groups | kept)

    def _results(self, results: Results) -> Results | None:
        kept = results.dataset.drop_vars(hidden := self._revealing(results.measures))
        observed = {
            wave: {name: value for name, value in values.items() if name not in hidden}
            for wave, values in json.loads(kept.attrs["observed"]).items()
        }
        return Results(kept.assign_attrs(observed=json.dumps(observed))) if kept.data_vars else None

    def _scores(self, scored: Backtest) -> Backtest:
        self.anything |= len(shown := shown_scores(scored)) < len(scored.table)
        bins = scored.calibration
        return dataclasses.replace(
            scored, table=self._rows(shown), calibration=bins[bins["pairs"].isin(shown["pairs"])]
        )

    def by_group(self, findings: Findings) -> Findings:
        """Without the rows of small groups, and of as many more as keep the rest from view."""
        replace = dataclasses.replace

        def larger(table: pd.DataFrame, ahead: Forecast) -> pd.DataFrame:
            return self._larger(
                table, dict(zip(ahead.roster.groups, ahead.roster.layout.sizes, strict=True))
            )

        def scores(scored: Backtest | None) -> Backtest | None:
            return scored and replace(scored, groups=larger(scored.groups, scored.forecast))

        ahead = findings.forecast and replace(
            findings.forecast, table=larger(findings.forecast.table, findings.forecast)
        )
        return replace(
            findings,
            forecast=ahead,
            backtest=scores(findings.backtest),
            trial=scores(findings.trial),
        )

    def _larger(self, table: pd.DataFrame, sizes: Mapping[str, int]) -> pd.DataFrame:
        self.anything |= bool(hidden := withheld_parts(sizes))
        return table[~table["group"].isin(hidden)]

    def summary(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Small levels are counted together, and the least and greatest values are left out."""

        def shown(about: dict[str, Any]) -> dict[str, Any]:
            levels = about.get("levels", {})
            hidden = withheld_parts(levels)
            kept = {level: n for level, n in levels.items() if level not in hidden}
            about = {key: about[key] for key in about.keys() - {"min", "max", "levels"}}
            if kept:
                rest = {"others": sum(map(levels.get, hidden))} if hidden else {}
                return about | {"levels": kept | rest}
            if levels and sum(levels.values()) - max(levels.values()) < FEWEST:
                about.pop("mean", None)  # it would give the count of the few
            return about

        return summary | {"covariates": {k: shown(v) for k, v in summary["covariates"].items()}}
