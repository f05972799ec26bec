"""One group's full list of meetings between two waves, and what reversing a link does to it.

Meetings lie in numbered *slots*, with blank ones between them, so that one can move without
renumbering the rest. Bit sets over the slots find the few meetings that read a given link.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, routine, vectorised
from abm_network.kernels.dependence import (
    OWN,
    REVERSE,
    affected_capacity,
    affects,
    list_affected,
    readers,
)
from abm_network.kernels.native.group import (
    Design,
    Group,
    Rules,
    gain,
    is_constrained,
    log_weight,
    may_change,
    reverse_link,
)
from abm_network.kernels.native.vectors import exp_in_place
from abm_network.kernels.network import INDEX, lowest_bit
from abm_network.kernels.numerics import LOGISTIC, link_chance
from abm_network.runtime.arrays import Array

EVENT = np.dtype(
    [
        ("i", np.int16),
        ("j", np.int16),  # a blank slot has i = j
        ("linked", np.int8),  # the outcome
        ("free", np.int8),  # whether the link could change
        ("previous", np.int32),  # the slots of the same pair's neighbouring meetings
        ("following", np.int32),
        ("total", np.float64),  # of all meeting weights, before the event
        ("weight", np.float64),
        ("chance", np.float64),  # of the outcome
    ],
    align=True,
)
# The rows of `marks`. Each agent has two more, as sender and as receiver.
CHANGES, MEETINGS, _AGENTS = range(3)
_FOLD = 255  # larger groups share rows, which only costs some needless valuing
# Past this ratio a sum of weights has lost its digits. The bound is the same both ways.
_WEIGHT_RATIO = 1e9


class History(NamedTuple):
    """Scratch memory. The slot after a list's last holds only the last network's total weight."""

    events: Array
    marks: Array  # (row, word): a bit for each slot
    drafts: Array  # what the move under test would make of the events that it alters
    places: Array  # their slots
    valued: Array  # the drafts whose chance may differ
    gains: Array  # (side, valued)
    changes: Array  # the slots of the changes, while they are being shifted
    first_event: Array  # of each cell
    pairs: Array  # those whose weight reads the reversed link
    extra: Array  # the weight that each of them gains by the reversal
    held: Array  # all the links at the end of each agent who named the limit, and -1 for the others


def new_history(design: Design, rules: Rules, slots: int) -> History:
    n = int(design.sizes.max())
    listed = affected_capacity(rules.meeting_reads, n)
    return History(
        np.empty(slots + 2, EVENT),
        np.empty((_AGENTS + 2 * min(n, _FOLD + 1), slots // 64 + 2), np.int64),
        np.empty(slots + 2, EVENT),
        np.empty(slots + 2, np.int32),
        np.empty(slots + 2, np.int32),
        np.empty((2, slots + 2)),
        np.empty(slots + 2, np.int32),
        np.empty(n * n, np.int64),
        np.empty((listed, 2), np.int64),
        np.empty(listed),
        np.empty(n, np.int64),
    )


@inlined
def _sender_row(agent: int) -> int:
    return _AGENTS + 2 * (agent & _FOLD)


@inlined
def toggle_mark(marks: Array, row: int, slot: int) -> None:
    marks[row & INDEX, (slot & INDEX) >> 6] ^= np.int64(1) << (slot & 63)


@inlined
def is_change(marks: Array, slot: int) -> int:
    return as_int(marks[CHANGES, (slot & INDEX) >> 6] >> (slot & 63)) & 1


@inlined
def toggle_meeting(marks: Array, slot: int, i: int, j: int) -> None:
    toggle_mark(marks, as_int(MEETINGS), slot)
    toggle_mark(marks, _sender_row(i), slot)
    toggle_mark(marks, _sender_row(j) + 1, slot)


@routine
def index_meetings(group: Group, history: History, length: int) -> None:
    """Mark each meeting's agents, and join it to its pair's neighbouring meetings."""
    events, marks, first, n = history.events, history.marks, history.first_event, group.net.size
    for row in range(MEETINGS, min(len(marks), _AGENTS + 2 * n)):
        for word in range((length >> 6) + 1):
            marks[row, word] = 0
    for cell in range(n * n):
        first[cell] = length
    for slot in range(length - 1, -1, -1):
        event = events[slot & INDEX]
        i, j = as_int(event["i"]), as_int(event["j"])
        if i != j:
            toggle_meeting(marks, slot, i, j)
            cell = (j * n + i if group.rules.consent and j < i else i * n + j) & INDEX
            event["previous"], event["following"] = -1, first[cell]
            events[first[cell] & INDEX]["previous"], first[cell] = slot, slot


@inlined
def _between(word: int, first: int, last: int) -> int:
    """The bits of a word for the slots first to last - 1."""
    low, high = max(first - 64 * word, 0), max(64 * word + 64 - last, 0)
    return as_int((~np.uint64(0) << np.uint64(low)) & (~np.uint64(0) >> np.uint64(high)))


@vectorised
def turn_into_chances(shocks: int, gains: Array) -> None:
    if shocks == LOGISTIC:
        for k in range(len(gains)):
            gains[k] = -gains[k]
        exp_in_place(gains, 0.0)
        for k in range(len(gains)):
            gains[k] = 1.0 / (1.0 + gains[k])
    else:
        for k in range(len(gains)):
            gains[k] = link_chance(shocks, gains[k], as_int(0))


@inlined
def _gains(group: Group, event: np.void, i: int, j: int) -> tuple[float, float]:
    """The sender's, and with consent the receiver's, signed towards the meeting's outcome."""
    event["free"], sign = may_change(group, i, j), 2.0 * event["linked"] - 1.0
    if not event["free"]:
        certain = np.inf if event["linked"] == group.net.links[i, j] else -np.inf
        return certain, certain
    return sign * gain(group, i, j), sign * gain(group, j, i) if group.rules.consent else 0.0


@inlined
def _agreed(linked: int, chance: float, other: float) -> float:
    """A link needs both sides, and either can end it."""
    return chance * other if linked else chance + (1 - chance) * other


@inlined
def appraise(group: Group, event: np.void, i: int, j: int) -> float:
    """Value a meeting in the network as it is, and return the chance of its outcome."""
    gain, other = _gains(group, event, i, j)
    event["chance"] = link_chance(group.rules.shocks, gain, as_int(0))
    if group.rules.consent:
        other = link_chance(group.rules.shocks, other, as_int(0))
        event["chance"] = _agreed(event["linked"], event["chance"], other)
    return event["chance"]


@inlined
def _appraise_drafts(rules: Rules, history: History, count: int) -> float:
    """All at once, since an exponential for each in turn would hold up the replay."""
    gains, ratio = history.gains, 1.0
    for side in range(1 + rules.consent):
        turn_into_chances(rules.shocks, gains[side][:count])
    for k in range(count):
        draft, chance = history.drafts[history.valued[k] & INDEX], gains[0, k]
        if rules.consent:
            chance = _agreed(draft["linked"], chance, gains[1, k])
        ratio, draft["chance"] = ratio * (chance / draft["chance"]), chance
    return ratio


@inlined
def pair_weight(group: Group, shift: float, i: int, j: int) -> float:
    return math.exp(log_weight(group, i, j) - shift)


@routine
def seek(group: Group, events: Array, marks: Array, cursor: int, target: int) -> None:
    """Take the network from just before slot `cursor` to just before slot `target`."""
    first, last = min(cursor, target) & INDEX, max(cursor, target) & INDEX
    for word in range(first >> 6, (last + 63) >> 6):
        left = marks[CHANGES, word] & _between(word, first, last)
        while left:
            event = events[(64 * word + lowest_bit(left)) & INDEX]
            reverse_link(group, as_int(event["i"]), as_int(event["j"]))
            left &= left - 1


@routine
def _reverse_and_weigh(
    group: Group, pairs: Array, extra: Array, shift: float, a: int, b: int, c: int, d: int
) -> float:
    """Reverse (a, b), and return what that adds to the total weight.

    Only `pairs` that read (c, d) are weighed again; the others keep their `extra`.
    """
    reads, added = group.rules.meeting_reads, 0.0
    for k in range(len(pairs)):
        if affects(reads, c, d, pairs[k, 0], pairs[k, 1]):
            extra[k] = -pair_weight(group, shift, pairs[k, 0], pairs[k, 1])
    reverse_link(group, a, b)
    for k in range(len(pairs)):
        if affects(reads, c, d, pairs[k, 0], pairs[k, 1]):
            extra[k] += pair_weight(group, shift, pairs[k, 0], pairs[k, 1])
        added += extra[k]
    return added


@routine
def try_span(
    group: Group,
    history: History,
    shift: float,
    a: int,
    b: int,
    first: int,
    last: int,
    with_last: int,
) -> tuple[float, float, int]:
    """Draft the slots first to last - 1 with the link (a, b) reversed.

    Returns the ratio of likelihoods, the total weight added at the end, and the number of drafts.
    The network goes in before `first`, and comes out before `last` with the link reversed. If
    `with_last` is 1, slot `last` is the pair's own meeting, which is valued too.
    """
    events, marks, rules = history.events, history.marks, group.rules
    pairs, added, ratio, count, appraised = history.pairs[:0], 0.0, 1.0, 0, 0
    if rules.meeting_reads:
        pairs = history.pairs[
            : list_affected(rules.meeting_reads, group.net.size, a, b, history.pairs)
        ]
        added = _reverse_and_weigh(group, pairs, history.extra, shift, a, b, a, b)
    else:
        reverse_link(group, a, b)
    reads = rules.utility_reads | (OWN + REVERSE) * is_constrained(group)
    row_a, row_b, stop = _sender_row(a), _sender_row(b), (last + with_last) & INDEX
    for word in range((first & INDEX) >> 6, (stop + 63) >> 6):
        from_a, to_a = marks[row_a, word], marks[row_a + 1, word]
        from_b, to_b = marks[row_b, word], marks[row_b + 1, word]
        valued = readers(reads, from_a, to_a, from_b, to_b)
        weighed = readers(rules.meeting_reads, from_a, to_a, from_b, to_b)
        drafted, changes = valued | -as_int(len(pairs) > 0), marks[CHANGES, word]
        left = (drafted | changes) & marks[MEETINGS, word] & _between(word, first, stop)
        while left:
            bit, slot = left & -left, (64 * word + lowest_bit(left)) & INDEX
            left, event = left ^ bit, events[slot]
            i, j = as_int(event["i"]), as_int(event["j"])
            if drafted & bit:
                history.drafts[count & INDEX], history.places[count & INDEX] = event, slot
                draft, count = history.drafts[count & INDEX], count + 1
                if len(pairs):
                    draft["total"] = event["total"] + added
                    factor = event["total"] / draft["total"]
                    ratio *= factor if 1 / _WEIGHT_RATIO < factor < _WEIGHT_RATIO else 0.0
                    if weighed & bit:
                        draft["weight"] = pair_weight(group, shift, i, j)
                        ratio *= draft["weight"] / event["weight"]
                if valued & bit:
                    k, appraised = appraised & INDEX, appraised + 1
                    history.valued[k] = count - 1
                    history.gains[0, k], history.gains[1, k] = _gains(group, draft, i, j)
            if changes & bit and slot != last:
                reverse_link(group, i, j)
                if rules.meeting_reads > OWN:
                    reverse_link(group, a, b)
                    added = _reverse_and_weigh(group, pairs, history.extra, shift, a, b, i, j)
    return ratio * _appraise_drafts(rules, history, appraised), added, count


@inlined
def adopt(history: History, count: int) -> None:
    for k in range(count):
        history.events[history.places[k] & INDEX] = history.drafts[k]
