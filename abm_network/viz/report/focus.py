"""The answer of a study that says what it is about: each policy's gain, its cost, and who pays."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from abm_network.data.wording import Wording, is_subgroup_by
from abm_network.measures.catalogue import undivided
from abm_network.simulation.results import BASE, Results, can_compare, effect_in, wording_in
from abm_network.simulation.subgroups import EVERYONE, FRIENDS, ISOLATES
from abm_network.viz.report.findings import Findings
from abm_network.viz.report.glossary import explain_measure
from abm_network.viz.report.numbers import FRIENDS_EACH, POINTS, sign_of, units_of
from abm_network.viz.report.verdicts import NOTHING, Answer, how_to_settle

_MOST_POLICIES, _MOST_PAYERS = 12, 3
# How the names of measures begin, and which way each goes as friendships mix.
_MIXING = {
    1: ("across(", "homophily(differs(", "homophily(absdiff("),
    -1: ("freeman(", "coleman(", "homophily(same(", "homophily(both("),
}
_BETTER_LOWER = "isolates", "unnamed", "unreturned", "achievement_gap"


@dataclasses.dataclass
class Lead:
    results: Results
    subgroups: pd.DataFrame | None
    covariate: str
    measure: str
    cut: Mapping[str, float]  # it has the study's own policies, and no added shuffle

    def __post_init__(self) -> None:
        self.wording, self.units = wording_in(self.results), units_of(self.measure)
        inner = undivided(self.measure)
        mixing = next((way for way, starts in _MIXING.items() if inner.startswith(starts)), 0)
        self.aim = mixing or (-1 if inner.startswith(_BETTER_LOWER) else 1)
        self.title = self.wording.label(self.measure) or _short(self.measure, self.wording)
        self.deed = f"{'raises' if self.aim > 0 else 'lowers'} {self.title}"
        if mixing:
            self.deed = "mixes friendships"

    @property
    def question(self) -> str:
        return f"Which policy {self.deed} most, and who pays?"

    @cached_property
    def gains(self) -> pd.DataFrame:
        """By policy, against base, with the greatest first."""
        results = self.results
        rows = Results(results.dataset[[self.measure]]).differences().set_index("policy")
        is_shown = [
            name in self.cut and can_compare(results, name, BASE, self.measure)
            for name in rows.index
        ]
        rows = rows[is_shown].dropna(subset="mean")
        return rows.sort_values("mean", ascending=self.aim < 0, kind="stable").head(_MOST_POLICIES)

    @cached_property
    def usual(self) -> float:
        return self._mean(BASE)

    def _mean(self, policy: str) -> float:
        return float(self.results.dataset[self.measure].sel(policy=policy).isel(round=-1).mean())

    def fates(self, policy: str, measure: str = FRIENDS) -> pd.DataFrame:
        """By subgroup, against base."""
        if (table := self.subgroups) is None:
            return pd.DataFrame(columns=["mean"])
        chosen = (table["policy"] == policy) & (table["against"] == BASE)
        return table[chosen & (table["measure"] == measure)].set_index("subgroup")

    def is_in_focus(self, subgroup: str) -> bool:
        return is_subgroup_by(subgroup, self.covariate)

    def _payers(self, policy: str, measure: str, loss: int) -> list[tuple[str, pd.Series]]:
        """Those who clearly lose, the worst first. Other covariates count only if these do not."""
        rows = self.fates(policy, measure).sort_values("mean", ascending=loss < 0)
        losing = [(str(name), row) for name, row in rows.iterrows() if sign_of(row) == loss]
        ours = [(name, row) for name, row in losing if self.is_in_focus(name)]
        others = [(name, row) for name, row in losing if name != EVERYONE]
        if not ours:
            return others or losing
        worst = ours[0][1]["mean"] * loss
        movers = [each for each in losing if each[0] == "moved" and each[1]["mean"] * loss > worst]
        return movers + ours

    def who_pays(self, policy: str, most: int = _MOST_PAYERS) -> str:
        if payers := self._payers(policy, FRIENDS, -1):
            losses = [FRIENDS_EACH.change(row) for _, row in payers]
        else:
            payers = self._payers(policy, ISOLATES, 1)
            losses = [f"alone {POINTS.change(row)}" for _, row in payers]
        names = [self.wording.subgroup(name) for name, _ in payers[:most]]
        return "; ".join(map("{} ({})".format, names, losses)) or "nobody clearly"

    def table(self, brief: bool = False) -> pd.DataFrame:
        rows = []
        for name, gain in self.gains.iterrows():
            policy = str(name)
            row = {"Policy": self.wording.policy(policy)}
            row["Change (95% interval)"] = self.units.effect(gain)
            if not brief:
                row["In any one year"] = self.units.one_run(gain)
            if any(self.cut.values()) and not brief:
                row["Old friendships parted"] = f"{self.cut[policy]:.0%}"
            if EVERYONE in (friends := self.fates(policy)).index:
                row["Friends a pupil"] = FRIENDS_EACH.change(friends.loc[EVERYONE].squeeze())
                who = "Who pays" if brief else "Who pays (friends each)"
                row[who] = self.who_pays(policy, 1 if brief else _MOST_PAYERS)
            rows.append(row)
        table = pd.DataFrame(rows)
        table.attrs["numeric"] = [name for name in table if name != "Policy" and "Who" not in name]
        return table

    def _cost(self, policy: str) -> str:
        if EVERYONE not in (friends := self.fates(policy)).index:
            return ""
        everyone, payers = friends.loc[EVERYONE].squeeze(), self._payers(policy, FRIENDS, -1)
        cost = "The mean number of friends does not clearly change."
        if sign_of(everyone):
            before = everyone["level"]
            after, usual = (FRIENDS_EACH.level(before + k, everyone) for k in (everyone["mean"], 0))
            cost = f"Pupils then have {after} friends on average, instead of {usual}."
        if self.cut[policy]:
            cost = (
                f"It parts {self.cut[policy]:.0%} of the old friendships, and new ones form. {cost}"
            )
        if not payers:
            return f"{cost} No subgroup clearly loses friends."
        if payers[0][0] == EVERYONE:
            return cost
        name, row = payers[0]
        loss = FRIENDS_EACH.number(-row["mean"], row, "-")
        return f"{cost} For {self.wording.subgroup(name)}, the loss is {loss} friends each."

    def _shuffled(self, policy: str) -> str:
        if (placebo := self.results.placebos.get(policy)) is None:
            return ""
        level = self.units.level(self._mean(placebo), self.gains.loc[policy].squeeze())
        return f"Moving pupils at random in place of its regrouping would give {level}."

    def _against_second(self) -> str:
        if len(self.gains) < 2:
            return ""
        first, second = self.gains.index[:2]
        effect = effect_in(self.results, first, second, self.measure)
        row = pd.Series({"sd": effect.sd, **effect.columns()})
        if sign_of(row):
            return ""
        advice = how_to_settle(effect.more_replicates(), row, "that")
        return f"It is not clearly ahead of {self.wording.policy(second)}. {advice}".strip()

    def answer(self) -> Answer:
        clear = [str(name) for name, row in self.gains.iterrows() if sign_of(row) == self.aim]
        best = next(iter(clear), str(self.gains.index[0]))
        gain, called = self.gains.loc[best].squeeze(), self.wording.policy(best)
        before, after = (self.units.level(self.usual + k, gain) for k in (0, gain["mean"]))
        move = f"takes {self.title} from {before} to {after}."
        if not clear:
            more = effect_in(self.results, best, BASE, self.measure).more_replicates()
            advice = "" if sign_of(gain) else how_to_settle(more, gain, "it")
            verdict = f"No policy clearly {self.deed} more than {NOTHING}."
            return Answer(verdict, f"The nearest, {called}, {move} {advice}".strip())
        rival = self._against_second()
        if best != self.gains.index[0]:
            rival = f"{self.wording.policy(self.gains.index[0])} may do more, but that is unclear."
        verdict = f"{called[0].upper()}{called[1:]} {self.deed} most."
        return Answer(
            verdict,
            " ".join(filter(None, [f"It {move}", self._cost(best), rival, self._shuffled(best)])),
        )


def _short(measure: str, wording: Wording) -> str:
    """The first clause of what a measure means."""
    return explain_measure(measure, wording).partition(":")[0].partition(". ")[0] or measure


def lead_of(findings: Findings) -> Lead | None:
    focus, results = findings.focus, findings.results
    if not (focus and results and focus.measure in results.measures):
        return None
    lead = Lead(results, findings.subgroups, *focus)
    return (
        lead if len(results.policies) > 1 and np.isfinite(lead.usual) and len(lead.gains) else None
    )
