"""Whether a policy helps, and who gains and who loses by it, in sentences."""

from typing import NamedTuple

import pandas as pd

from abm_network.errors import listing
from abm_network.measures.catalogue import WITH_SHOCKS
from abm_network.simulation.results import BASE, Results, same_utility
from abm_network.simulation.subgroups import ALIKE, EVERYONE, FRIENDS, ISOLATES

_SURE, _LIKELY, _MOST_NAMED = 0.975, 0.85, 6
_NOTHING, _SHUFFLE = "changing nothing", "a random shuffle"
# By measure: the sign of a loss, and the words for a loss and for a gain.
_FATES = {
    WITH_SHOCKS: (-1, "Clear losses", "Clear gains"),
    FRIENDS: (-1, "Clearly fewer friends", "Clearly more friends"),
    ISOLATES: (1, "Clearly more often alone", "Clearly less often alone"),
}


class Answer(NamedTuple):
    """One reply at the top of a report: a verdict in bold, its figures, and small print."""

    verdict: str
    text: str
    detail: str = ""


def _sign(row: pd.Series, sure: float = _SURE) -> int:
    """1 or -1 if that share of the runs went up, or down."""
    falls = row["q97.5"] < 0 if sure == _SURE else row["mean"] < 0 and row["q97.5"] != 0
    return 1 if row["prob_positive"] >= sure else -int(falls and row["prob_positive"] <= 1 - sure)


def with_range(row: pd.Series, form: str, unit: float = 1, words: str = "") -> str:
    mean, low, high = (format(row[column] / unit, form) for column in ("mean", "q2.5", "q97.5"))
    return f"{mean}{words} ({low} to {high})"


def worth_change(row: pd.Series) -> str:
    """As a share, unless there was no worth to take a share of."""
    if row["level"] > 0:
        return with_range(row, "+z.0%", row["level"])
    return with_range(row, "+z.2f", words=" a head")


def instead_of(new: float, old: float, form: str) -> str:
    after, before = format(new, form), format(old, form)
    return f"{after} either way" if after == before else f"{after}, not {before}"


def _everyday(rows: pd.DataFrame) -> list[str]:
    """What a policy changes, in counts of friends and shares of pupils."""

    def change(row: pd.Series, form: str = ".0%") -> str:
        return instead_of(row["level"] + row["mean"], row["level"], form)

    alike = rows[rows.index.get_level_values(0) == ALIKE].droplevel(0)
    return [
        f"Friends a pupil: {change(rows.loc[FRIENDS, EVERYONE], '.1f')}.",
        f"Pupils who name no friend: {change(rows.loc[ISOLATES, EVERYONE])}.",
        *(f"Friendships between {k}: {change(row)}." for k, row in alike.iterrows() if _sign(row)),
    ]


def _verdict(row: pd.Series, other: str, first: bool) -> str:
    if sign := _sign(row, _LIKELY):
        direction = "better" if sign > 0 else "worse"
        words = (
            f"{direction} for friendships than {other}" if first else f"{direction} than {other}"
        )
        return words if _sign(row) else f"probably {words}"
    return f"not clearly better or worse than {other}"


def _who(rows: pd.DataFrame) -> tuple[list[str], bool]:
    """Sentences, and whether any tells of a loss. `rows` is indexed by measure and subgroup."""
    sentences, some_lose = [], False
    for measure in (name for name in _FATES if name in rows.index):
        (loss, losing, gaining), subgroups = (
            _FATES[measure],
            rows.loc[measure].dropna(subset="mean"),
        )
        signs = {name: _sign(row) for name, row in subgroups.iterrows()}
        some_lose |= loss in signs.values()
        signs.pop(EVERYONE, None)
        for sign, words in ((loss, losing), (-loss, gaining)):
            # The greatest changes come first, since the list may be cut short.
            chosen = subgroups["mean"][[name for name in signs if signs[name] == sign]]
            changes = chosen.sort_values(key=abs, ascending=False)
            names = [
                f"{k} ({change:+.1f})" if measure == FRIENDS else str(k)
                for k, change in changes.items()
            ]
            if names:
                is_all = len(names) == len(signs) and measure != FRIENDS
                sentences.append(f"{words}: {'all' if is_all else listing(names, _MOST_NAMED)}.")
    return sentences, some_lose


def _measured(differences: pd.DataFrame) -> list[str]:
    """The study's own measures by a covariate, such as segregation, where they clearly change."""
    return [
        f"{row['measure']} clearly {'rises' if _sign(row) > 0 else 'falls'} against {_NOTHING}, by "
        f"{with_range(row, '+z.2g')}."
        for _, row in differences.iterrows()
        if _sign(row) and "(" in row["measure"] and not row["measure"].startswith("welfare")
    ][:_MOST_NAMED]


def policy_answer(
    name: str, words: str, results: Results, subgroups: pd.DataFrame, differences: pd.DataFrame
) -> Answer:
    """`words` say what the policy does, if that is known."""
    verdicts: list[str] = []
    details: list[str] = []  # with changing nothing first, since that is where pupils lose
    worths, some_lose, runs = [], False, results.dataset.sizes["replicate"]
    for against in filter(None, (results.placebos.get(name), BASE)):
        compared = subgroups[(subgroups["policy"] == name) & (subgroups["against"] == against)]
        rows, other = (
            compared.set_index(["measure", "subgroup"]),
            _NOTHING if against == BASE else _SHUFFLE,
        )
        if same_utility(results, name, against):
            worth = rows.loc[WITH_SHOCKS, EVERYONE]
            verdicts.append(_verdict(worth, other, first=not verdicts))
            higher = f"higher in {runs * worth['prob_positive']:.0f} of {runs} runs"
            worths.append(f"{worth_change(worth)} against {other}, {higher}")
        else:
            rows = rows.drop(index=WITH_SHOCKS, level="measure")
        fates, has_losers = _who(rows)
        details = [f"Here it is set against {other}.", *_everyday(rows), *fates, *details]
        some_lose |= has_losers
    text = _measured(differences[differences["policy"] == name])
    if worths:
        text.insert(
            0,
            "The worth of pupils' friendships, as their own choices reveal it, changes by "
            f"{'; and by '.join(worths)}.",
        )
    clauses = [f"is {', and '.join(verdicts)}"] if verdicts else []
    if not same_utility(results, name, BASE):
        clauses.insert(
            0, f"changes what pupils want, so its worth cannot be set against {_NOTHING}"
        )
    elif not some_lose:
        details.append("None clearly loses.")
    return Answer(
        f"{name}{f' ({words})' if words else ''} {'. It '.join(clauses)}.",
        " ".join(text),
        " ".join(details),
    )
