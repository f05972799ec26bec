"""The plain sentences that open the report and the terminal's output."""

from collections.abc import Iterator

import numpy as np
import scipy

from abm_network.data.contents import background
from abm_network.data.labels import name_key
from abm_network.errors import counted, listing
from abm_network.forecasting.backtest import Backtest, missed_ranges, verdict_on_ranges
from abm_network.game import Game
from abm_network.homophily.formation import explained, is_measured
from abm_network.homophily.influence import influence_sentences
from abm_network.inference.checks.estimates import has_converged
from abm_network.model.resolved import resolved
from abm_network.simulation.results import wording_in
from abm_network.viz.report.findings import ONE_SURVEY, ONE_WAVE, Findings, scored_in
from abm_network.viz.report.focus import lead_of
from abm_network.viz.report.glossary import explain_policy
from abm_network.viz.report.sweeps import sweep_answers, without_maps
from abm_network.viz.report.verdicts import Answer, policy_answer

POLICIES, TRUST = "Would each policy help?", "Can this be trusted?"
POWER = "How many groups must be surveyed?"
_MOST_POLICIES = 6
_IF_KEPT_AS_MADE = ", if friendships are kept as the model assumes"


def _policies(findings: Findings) -> Iterator[Answer]:
    if not findings.results or findings.subgroups is None:
        return
    results = without_maps(findings.results)
    names = [name for name in results.policies[1:] if name not in results.placebos.values()]
    swept = {name for points in findings.results.sweeps.values() for name in list(points)[:-1]}
    shown = sorted(
        (name for name in names if name not in swept), key=lambda name: name not in results.placebos
    )[:_MOST_POLICIES]
    differences = results.differences()
    for name in shown:
        words = explain_policy(findings.policies.get(name), wording_in(results))
        yield policy_answer(name, words, results, findings.subgroups, differences)
    if more := len(names) - len(shown):
        where = "in the report's detail, and in contrasts.csv"
        yield Answer("", f"{counted(more, 'other policy is', 'other policies are')} {where}.")


def _formation(findings: Findings) -> Iterator[Answer]:
    if formation := findings.formation:
        strongest = sorted(
            formation.pairs, key=lambda name: -abs(np.log(formation.parts(name)["mean"]["total"]))
        )
        wording = background(findings.data).wording
        in_focus = name_key(findings.focus.covariate) if findings.focus else ""
        for name in sorted(strongest, key=lambda name: name_key(name) != in_focus):
            condition = all(formation.modelled[name].values()) and not is_measured(formation, name)
            proviso = _IF_KEPT_AS_MADE if condition else ""
            verdict = f"For {wording(name)}: {formation.verdict(name)}{proviso}."
            yield Answer(verdict, explained(formation, name), formation.doubts(name))
    elif findings.split:
        yield from (Answer("", sentence) for sentence in findings.split.sentences())
        yield Answer("", f"These hold only{_IF_KEPT_AS_MADE[1:]}.")
    elif (
        findings.posterior
        and "wave" in findings.posterior.attrs
        and isinstance(findings.game, Game)
    ):
        yield Answer("", ONE_WAVE if resolved(findings.game).has_long_run else ONE_SURVEY)


def _influence(findings: Findings) -> Iterator[Answer]:
    if findings.influence is not None:
        yield from (Answer("", sentence) for sentence in influence_sentences(findings.influence))


def _power(findings: Findings) -> Iterator[Answer]:
    if findings.power:
        yield from (Answer("", sentence) for sentence in findings.power.sentences())


def _backtest_verdict(scored: Backtest) -> tuple[bool, str]:
    held = scored.groups["inside"]
    density = scored.table.set_index(["pairs", "measure"]).loc["all", "density"]
    holds = scipy.stats.binom.cdf(held.sum(), len(held), 0.95) > 0.01
    return holds, (
        f"Tried on wave {scored.wave}, which it had not seen, it forecast that "
        f"{density['model']:.1%} of pairs would be friends, and {density['observed']:.1%} were. "
        f"{held.sum()} of {len(held)} classes fell within their forecast "
        f"ranges{'' if holds else ', which is too few'}. {verdict_on_ranges(scored)}"
    )


def _trust(findings: Findings) -> Iterator[Answer]:
    """Whether the run's results can be trusted, and why."""
    if not (
        findings.posterior
        or findings.results
        or findings.forecast
        or findings.formation
        or findings.chapter
    ):
        return
    faults, text = [], []
    if not findings.posterior:
        faults.append("the parameters were given, not fitted to this survey")
    elif not has_converged(findings.posterior):
        faults.append("the estimates have not converged")
    if findings.posterior and "borrowed" in findings.posterior.attrs:
        faults.append("how friendships change was borrowed from other schools")
    if findings.grave:
        faults.append("a notice puts the data or the result in doubt")
    if findings.fit is not None:
        checks = findings.fit["misfit"][findings.fit["p"].notna()]
        text.append(
            f"It passes {(~checks).sum()} of {len(checks)} checks on the waves that it was fitted "
            "to."
        )
        if checks.any():
            faults.append("the model does not fit in every respect")
    elif findings.posterior:
        faults.append("the model's fit was not checked")
    if scored := scored_in(findings):
        holds, words = _backtest_verdict(scored)
        if not holds:
            faults.append("its forecast of a known wave missed")
        missed = missed_ranges(scored)["measure"].unique()
        if len(missed):
            faults.append(f"its forecast missed the range of {listing(missed, 20)}")
        text.append(words)
    elif isinstance(findings.game, Game):
        way = "Set backtest = true under [fit] to try one."
        way = "The command backtest tries one." if findings.chapter or findings.forecast else way
        way = way if len(findings.data.waves) > 2 else "That takes three waves."
        text.append(f"No forecast has been tried against a later survey. {way}")
    untested = "The model fits, but its forecasts are untested."
    verdict = "The model's fit and its backtest support it." if scored else untested
    detail = "Every interval and range is of 95%. None allows for the model being wrong."
    if findings.results and len(findings.results.policies) > 1:
        detail = f"No policy was observed. {detail}"
    yield Answer(
        f"With caution: {'; '.join(faults)}." if faults else verdict, " ".join(text), detail
    )


def _ahead(findings: Findings) -> list[str]:
    assert findings.forecast
    return [*findings.forecast.caveats, *(findings.backtest or findings.forecast).sentences()]


def answers(findings: Findings) -> dict[str, list[Answer]]:
    """By the question that they answer."""
    ahead = findings.backtest or findings.forecast
    question = (
        "Did the forecast come true?" if findings.backtest else "What will the next period bring?"
    )
    trust, lead = list(_trust(findings)), lead_of(findings)
    sections = {
        **({lead.question: [lead.answer()], TRUST: trust} if lead else {}),
        POWER: list(_power(findings)),
        "What does the sweep show?": list(sweep_answers(findings)),
        **(findings.chapter.answers() if findings.chapter else {}),
        question: [Answer("", sentence) for sentence in _ahead(findings)] if ahead else [],
        "Preferences or meetings?": [] if ahead else list(_formation(findings)),
        "Selection or influence?": list(_influence(findings)),
        POLICIES: list(_policies(findings)),
        TRUST: trust,
    }
    return {heading: replies for heading, replies in sections.items() if replies}
