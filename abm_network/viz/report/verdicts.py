"""Whether a policy helps, and who gains and who loses by it, in sentences."""

import math
from typing import NamedTuple

import pandas as pd

from abm_network.data.wording import Wording
from abm_network.errors import listing
from abm_network.measures.catalogue import WITH_SHOCKS
from abm_network.simulation.results import BASE, Results, same_utility, wording_in
from abm_network.simulation.subgroups import ALIKE, EVERYONE, FRIENDS, ISOLATES, MORE
from abm_network.viz.report.numbers import FRIENDS_EACH, sign_of, units_of, units_of_worth

_MOST_NAMED = 6
NOTHING, _SHUFFLE = "changing nothing", "a random shuffle"
# By measure: the sign of a loss, and the words for a loss and for a gain.
_FATES = {
    WITH_SHOCKS: (-1, "Clear losses in worth", "Clear gains in worth"),
    FRIENDS: (-1, "Clearly fewer friends", "Clearly more friends"),
    ISOLATES: (1, "Clearly more often alone", "Clearly less often alone"),
}
_LOSSES = tuple(losing for _, losing, _ in _FATES.values())


class Answer(NamedTuple):
    """One reply at the top of a report: a verdict in bold, its figures, and small print."""

    verdict: str
    text: str
    detail: str = ""


def instead_of(new: float, old: float, form: str) -> str:
    after, before = format(new, form), format(old, form)
    return f"{after} either way" if after == before else f"{after} instead of {before}"


def how_to_settle(more: float, row: pd.Series, question: str) -> str:
    """For an expected effect that is not clear. `more` is the replicates that it would take."""
    if row["sd"] == 0:
        return ""
    if math.isfinite(more):
        return f"About {more:,.0f} more replicates should settle {question}."
    if row["mc_error"] != row["mc_error"]:
        return f"It takes more replicates to judge {question}."
    return (
        f"More replicates would hardly settle {question}, since the effect is too small or the "
        "estimates are too uncertain."
    )


def _everyday(rows: pd.DataFrame) -> list[str]:
    """What a policy changes, in counts of friends and shares of pupils."""

    def change(row: pd.Series, form: str = ".0%") -> str:
        return instead_of(row["level"] + row["mean"], row["level"], form)

    alike = rows[rows.index.get_level_values(0) == ALIKE].droplevel(0)
    return [
        f"the mean number of friends is {change(rows.loc[FRIENDS, EVERYONE], '.1f')}.",
        f"The share who name no friend is {change(rows.loc[ISOLATES, EVERYONE])}.",
        *(
            f"The share of friendships between {pairs} is {change(row)}."
            for pairs, row in alike.iterrows()
            if sign_of(row)
        ),
    ]


def _verdict(row: pd.Series, other: str, first: bool) -> str:
    if row["sd"] == 0 == row["mean"]:
        return f"the same as {other}"
    if sign := sign_of(row):
        return (
            f"{'better' if sign > 0 else 'worse'}{' for friendships' if first else ''} than {other}"
        )
    return f"not clearly better or worse than {other}"


def _by_friends(row: pd.Series, other: str) -> str:
    if sign := sign_of(row):
        return f"{'more' if sign > 0 else 'fewer'} friends than {other}"
    return f"about as many friends as {other}"


def _who(rows: pd.DataFrame, wording: Wording) -> tuple[list[str], bool]:
    """Sentences, and whether any tells of a loss. `rows` is indexed by measure and subgroup."""
    sentences, some_lose = [], False
    for measure in (name for name in _FATES if name in rows.index):
        loss, losing, gaining = _FATES[measure]
        subgroups = rows.loc[measure].dropna(subset="mean")
        signs = {str(name): sign_of(row) for name, row in subgroups.iterrows()}
        some_lose |= loss in signs.values()
        signs.pop(EVERYONE, None)
        for sign, words in ((loss, losing), (-loss, gaining)):
            # The greatest changes come first, since the list may be cut short.
            chosen = subgroups.loc[[name for name in signs if signs[name] == sign]]
            names = [
                wording.subgroup(str(name))
                + (f" ({FRIENDS_EACH.change(row)})" if measure == FRIENDS else "")
                for name, row in chosen.sort_values("mean", key=abs, ascending=False).iterrows()
            ]
            if names:
                is_all = len(names) == len(signs) and measure != FRIENDS
                who = "every subgroup" if is_all else listing(names, _MOST_NAMED)
                sentences.append(f"{words}: {who}.")
    return sentences, some_lose


def _measured(differences: pd.DataFrame, wording: Wording) -> list[str]:
    """The study's own measures by a covariate, such as segregation, where they clearly change."""
    changes = [
        f"{wording(name)} clearly {'rises' if sign_of(row) > 0 else 'falls'}, by "
        f"{units_of(name).effect(row)}"
        for name, (_, row) in zip(differences["measure"], differences.iterrows(), strict=True)
        if sign_of(row) and "(" in name and not name.startswith(("welfare", "by("))
    ]
    return [f"Against {NOTHING}, {'; '.join(changes[:_MOST_NAMED])}."] if changes else []


def _worth(row: pd.Series, other: str, first: bool) -> list[str]:
    units = units_of_worth(row)
    subject = "what friendships are worth to pupils" if first else "it"
    sentence = (
        f"Against {other}, {subject} is expected to change by {units.effect(row)}, and in any one "
        f"school year by {units.one_run(row)}."
    )
    return [sentence] if sign_of(row) else [sentence, how_to_settle(row[MORE], row, "this")]


def policy_answer(
    name: str, words: str, results: Results, subgroups: pd.DataFrame, differences: pd.DataFrame
) -> Answer:
    """`words` say what the policy does, if that is known."""
    verdicts: list[str] = []
    details: list[str] = []  # with changing nothing first, since that is where pupils lose
    text, some_lose, wording = [], False, wording_in(results)
    for against in filter(None, (results.placebos.get(name), BASE)):
        compared = subgroups[(subgroups["policy"] == name) & (subgroups["against"] == against)]
        rows = compared.set_index(["measure", "subgroup"])
        other = NOTHING if against == BASE else _SHUFFLE
        if WITH_SHOCKS not in rows.index:  # actors' links have no worth of their own
            verdicts.append(_by_friends(rows.loc[FRIENDS, EVERYONE], other))
        elif same_utility(results, name, against):
            worth = rows.loc[WITH_SHOCKS, EVERYONE]
            text += _worth(worth, other, first=not verdicts)
            verdicts.append(_verdict(worth, other, first=not verdicts))
        else:
            rows = rows.drop(index=WITH_SHOCKS, level="measure")
        fates, has_losers = _who(rows, wording)
        if against == BASE:
            details = [f"Against {other},", *_everyday(rows), *fates, *details]
        elif has_losers and (losses := [fate for fate in fates if fate.startswith(_LOSSES)]):
            details = [f"The rest is against {other}.", *losses]
        some_lose |= has_losers
    text += _measured(differences[differences["policy"] == name], wording)
    is_valued = WITH_SHOCKS in set(subgroups["measure"])
    opening = "is" if is_valued else "leaves pupils"
    clauses = [f"{opening} {', and '.join(verdicts)}"] if verdicts else []
    if is_valued and not same_utility(results, name, BASE):
        clauses.insert(0, f"changes what pupils want, so its worth cannot be set against {NOTHING}")
    elif not some_lose:
        details.append("No subgroup clearly loses.")
    return Answer(
        f"{wording.policy(name)}{f' ({words})' if words else ''} {'. It '.join(clauses)}.",
        " ".join(filter(None, text)),
        " ".join(details),
    )
