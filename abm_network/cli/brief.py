"""A run's answer in the few lines that a terminal shows at once."""

import re
import textwrap
from collections.abc import Iterator

from tabulate import tabulate

from abm_network.errors import printable
from abm_network.viz.report.answers import TRUST, answers
from abm_network.viz.report.findings import Findings
from abm_network.viz.report.focus import lead_of
from abm_network.viz.report.verdicts import Answer

WIDTH, _MOST_ROWS = 100, 6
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


def brief(findings: Findings, most: int) -> list[tuple[str, list[str]]]:
    """Each question with its lines. With the questions and a gap after each, there are `most`.

    Every question gets its first verdict. Then come the figures of the leading answer, the other
    verdicts, and their figures, for as long as there is room.
    """
    replies = {
        question: [reply for reply in listed if reply.verdict or reply.text not in findings.notices]
        for question, listed in answers(findings).items()
    }
    table, first = _lead_table(findings), next(iter(replies), "")
    if table:  # it has said what each policy does
        replies = {question: replies[question] for question in list(replies)[:3]}
    steps = []
    for question, listed in replies.items():
        for place, reply in enumerate(listed):
            for length, text in enumerate(_lengths(reply)):
                is_leading = question == first and not place and length <= (4 if table else 2)
                rank = 0 if not (place or length) else 1 if is_leading else 2 + length
                if is_leading or length <= 1:
                    steps.append(
                        (rank + (question == TRUST and bool(length)), question, place, text)
                    )
    shown: dict[str, dict[int, list[str]]] = {question: {} for question in replies}
    room = most - 2 * len(replies) - len(table)
    for rank, question, place, text in sorted(steps, key=lambda step: step[0]):
        needed = len(lines := _lines(text)) - len(shown[question].get(place, []))
        if not rank or (needed <= room and (not place or place - 1 in shown[question])):
            shown[question][place], room = lines, room - needed
    return [
        (
            question,
            [line for lines in by_place.values() for line in lines]
            + (table if question == first else []),
        )
        for question, by_place in shown.items()
    ]
