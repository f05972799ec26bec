"""A run's answer in the few lines that a terminal shows at once."""

import itertools
import re
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from tabulate import tabulate

from abm_network.errors import printable
from abm_network.viz.report.answers import POLICIES, answers
from abm_network.viz.report.findings import Findings
from abm_network.viz.report.focus import lead_of
from abm_network.viz.report.verdicts import Answer

WIDTH, _MOST_ROWS = 100, 6
_ALWAYS, _LEADING, _VERDICTS, _FIGURES = range(4)
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")


def _lines(text: str) -> list[str]:
    return textwrap.wrap(printable(text), WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _lengths(answer: Answer) -> Iterator[str]:
    """The answer with ever more of its sentences."""
    sentences = list(filter(None, [answer.verdict, *_SENTENCE_END.split(answer.text)]))
    return (" ".join(sentences[: count + 1]) for count in range(len(sentences)))


def _lead_table(findings: Findings) -> list[str]:
    if (lead := lead_of(findings)) is None:
        return []
    table = (
        lead.table(brief=True).head(_MOST_ROWS).map(lambda cell: " ".join(printable(cell).split()))
    )
    return tabulate(table.to_numpy(), list(table), "plain", disable_numparse=True).splitlines()


class _Step(NamedTuple):
    """One more sentence of a reply. Those of the lowest rank are shown first."""

    rank: int
    question: str
    place: int  # of the reply, among those to the question
    text: str  # the reply up to this sentence


def _steps(replies: dict[str, list[Answer]], leading: int) -> Iterator[_Step]:
    """The very first reply may have so many `leading` sentences after its verdict."""
    for number, (question, listed) in enumerate(replies.items()):
        for place, reply in enumerate(listed):
            for further, text in enumerate(_lengths(reply)):
                if not (place or further):
                    yield _Step(_ALWAYS, question, place, text)
                elif not (number or place) and further <= leading:
                    yield _Step(_LEADING, question, place, text)
                elif further <= 1:
                    yield _Step(_FIGURES if further else _VERDICTS, question, place, text)


def brief(findings: Findings, most: int) -> dict[str, list[str]]:
    """The lines under each question. With the questions and a gap after each, there are `most`."""
    replies = {
        question: [reply for reply in listed if reply.verdict or reply.text not in findings.notices]
        for question, listed in answers(findings).items()
    }
    if table := _lead_table(findings):  # which says what each policy does
        replies.pop(POLICIES, None)
    shown: dict[str, dict[int, list[str]]] = {question: {} for question in replies}
    room = most - 2 * len(replies) - len(table)
    for step in sorted(_steps(replies, leading=4 if table else 2), key=lambda step: step.rank):
        by_place, lines = shown[step.question], _lines(step.text)
        needed = len(lines) - len(by_place.get(step.place, []))
        is_next = not step.place or step.place - 1 in by_place
        if step.rank == _ALWAYS or (is_next and needed <= room):
            by_place[step.place], room = lines, room - needed
    result = {k: list(itertools.chain(*by_place.values())) for k, by_place in shown.items()}
    if table:
        result[next(iter(result))] += table
    return result
