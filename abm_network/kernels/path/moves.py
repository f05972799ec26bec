"""Metropolis moves on one group's full list of meetings between two waves.

Every move reverses one link over a span of meetings. The network is replayed to the span,
and only the meetings that read that link are valued again.
"""

import math
from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, routine
from abm_network.kernels.dependence import ANY, OWN, REVERSE, affects, list_affected
from abm_network.kernels.native.group import (
    Group,
    gain,
    has_room,
    is_constrained,
    log_weight,
    may_change,
    reverse_link,
)
from abm_network.kernels.numerics import link_chance, naming_odds
from abm_network.runtime.arrays import Array

EVENT = np.dtype(
    [
        ("i", np.int16),
        ("j", np.int16),
        ("linked", np.int8),  # the outcome
        ("changed", np.int8),
        ("free", np.int8),  # whether the link could change
        ("total", np.float64),  # of all meeting weights, before the event
        ("weight", np.float64),
        ("chance", np.float64),  # of the outcome
        ("gain", np.float64),
        ("partner", np.float64),  # the other's gain, if links need consent
    ],
    align=True,
)

# A flip is examined in full with this many times its own odds, and the rest are skipped.
_EAGERNESS = 2.0
# Past this ratio a sum of weights has lost its digits. The bound is the same both ways.
_WEIGHT_RATIO = 1e9


class History(NamedTuple):
    """`events[length]` is a closing entry that holds only the last network's total weight."""

    events: Array
    proposed: Array  # what the move under test would make of each event
    touched: Array  # the events that it would alter: first their number, then their places
    length: int
    shift: float
    pairs: Array  # those whose weight reads the reversed link
    extra: Array  # the weight that each of them gains by the reversal
    limit: int  # on nominations
    held: Array  # all the links at the end of each agent who named `limit`, and -1 for the others


@inlined
def outcome_chance(group: Group, event: np.void, linked: int) -> float:
    """For a meeting at which the link may change."""
    shocks, value = group.rules.shocks, event["gain"]
    chance = link_chance(shocks, value if linked else -value, 0)
    if not group.rules.consent:
        return chance
    other = link_chance(shocks, event["partner"] if linked else -event["partner"], 0)
    return chance * other if linked else chance + (1 - chance) * other


@inlined
def appraise(group: Group, event: np.void, i: int, j: int, value: float, linked: int) -> float:
    """Value a meeting in the network as it is, and return the chance of its outcome."""
    event["gain"], event["free"] = value, may_change(group, i, j)
    if group.rules.consent:
        event["partner"] = gain(group, j, i)
    if event["free"]:
        event["chance"] = outcome_chance(group, event, linked)
    else:
        event["chance"] = linked == group.net.links[i, j]
    return event["chance"]


@inlined
def _copy_values(source: np.void, target: np.void) -> None:
    target["total"], target["weight"] = source["total"], source["weight"]
    target["gain"], target["partner"] = source["gain"], source["partner"]
    target["chance"], target["free"] = source["chance"], source["free"]


@inlined
def _is_pair(group: Group, event: np.void, a: int, b: int) -> bool:
    back = (event["i"] == b) & (event["j"] == a) & group.rules.consent
    return ((event["i"] == a) & (event["j"] == b)) | back


@inlined
def _weight(group: Group, history: History, i: int, j: int) -> float:
    return math.exp(log_weight(group, i, j) - history.shift)


@routine
def seek(group: Group, events: Array, cursor: int, target: int) -> None:
    """Take the network from just before event `cursor` to just before event `target`."""
    for place in range(np.uint64(min(cursor, target)), np.uint64(max(cursor, target))):
        if events[place]["changed"]:
            reverse_link(group, as_int(events[place]["i"]), as_int(events[place]["j"]))


@routine
def _reverse_and_weigh(
    group: Group, history: History, listed: int, a: int, b: int, c: int, d: int
) -> float:
    """Reverse (a, b), and return what that adds to the total weight.

    Only listed pairs that read (c, d) are weighed again; the others keep their `extra`.
    """
    pairs, extra, reads = history.pairs, history.extra, group.rules.meeting_reads
    for k in range(listed):
        if affects(reads, c, d, pairs[k, 0], pairs[k, 1]):
            extra[k] = -_weight(group, history, pairs[k, 0], pairs[k, 1])
    reverse_link(group, a, b)
    added = 0.0
    for k in range(listed):
        if affects(reads, c, d, pairs[k, 0], pairs[k, 1]):
            extra[k] += _weight(group, history, pairs[k, 0], pairs[k, 1])
        added += extra[k]
    return added


@routine
def _try_span(group: Group, history: History, a: int, b: int, first: int, last: int) -> float:
    """The likelihood ratio of events first to last - 1 with the link (a, b) reversed.

    The network goes in before `first`, and comes out before `last` with the link reversed.
    A change of (a, b) itself, which can only end the span, is not replayed.
    """
    events, proposed, rules = history.events, history.proposed, group.rules
    listed = list_affected(rules.meeting_reads, group.net.size, a, b, history.pairs)
    added = _reverse_and_weigh(group, history, listed, a, b, a, b)
    # Few events matter, and which is unpredictable, so they are picked out without a branch.
    touched, found = history.touched, 0
    for place in range(np.uint64(first), np.uint64(last)):
        event = events[place]
        near = (event["i"] == a) | (event["i"] == b) | (event["j"] == a) | (event["j"] == b)
        touched[np.uint64(found + 1)] = place
        found += near | (event["changed"] != 0) | (listed > 0) | (rules.utility_reads >= ANY)
    touched[0], ratio = found, 1.0
    reads = rules.utility_reads | (OWN + REVERSE) * is_constrained(group)
    gain_decides = not (is_constrained(group) or rules.consent)
    for k in range(1, found + 1):
        spot = np.uint64(touched[k])
        event = events[spot]
        i, j = as_int(event["i"]), as_int(event["j"])
        total = event["total"] + added
        draft = proposed[spot]
        _copy_values(event, draft)
        draft["total"] = total
        if listed:
            factor = event["total"] / total
            ratio *= factor if 1 / _WEIGHT_RATIO < factor < _WEIGHT_RATIO else 0.0
            if affects(rules.meeting_reads, a, b, i, j):
                draft["weight"] = _weight(group, history, i, j)
                ratio *= draft["weight"] / event["weight"]
        if affects(reads, a, b, i, j):
            value = gain(group, i, j)
            if value != event["gain"] or not gain_decides:
                ratio *= appraise(group, draft, i, j, value, event["linked"]) / event["chance"]
        if event["changed"] and not _is_pair(group, event, a, b):
            reverse_link(group, i, j)
            if rules.meeting_reads > OWN:
                reverse_link(group, a, b)
                added = _reverse_and_weigh(group, history, listed, a, b, i, j)
    proposed[last]["total"] = events[last]["total"] + added
    return ratio


@inlined
def _adopt(history: History) -> None:
    for place in history.touched[1 : history.touched[0] + 1]:
        _copy_values(history.proposed[place], history.events[place])


@routine
def _try_reversal(
    group: Group, history: History, a: int, b: int, first: int, following: int, threshold: float
) -> bool:
    """Reverse (a, b) from event `first` up to the pair's `following` event, if that is accepted.

    The network goes in before `first` and comes out before `following`.
    """
    last, step = min(following + 1, history.length), 0
    if following == history.length and history.held[a] >= 0:
        step = 1 - 2 * group.net.links[a, b]
        odds = naming_odds(history.held[a] - (step < 0), history.limit)
        threshold *= odds if step < 0 else 1 / odds
    if not _try_span(group, history, a, b, first, last) > threshold:
        reverse_link(group, a, b)
        return False
    _adopt(history)
    history.held[a] += step
    if following < history.length:
        history.events[following]["changed"] ^= 1
    else:
        history.events[last]["total"] = history.proposed[last]["total"]
    return True


@routine
def flip_outcomes(
    group: Group,
    history: History,
    start: Array,
    start_odds: Array,
    end: Array,
    following: Array,
    first_event: Array,
    rng: np.random.Generator,
) -> int:
    """Offer to reverse each outcome that the waves leave free, and each missing starting link.

    The network goes in at the start. Returns the event before which it is left.
    """
    events, count, n = history.events, history.length, group.net.size
    for cell in range(n * n):
        first_event[cell] = count
    for place in range(count - 1, -1, -1):
        i, j = events[place]["i"], events[place]["j"]
        cell = j * n + i if group.rules.consent and j < i else i * n + j
        following[place] = first_event[cell]
        first_event[cell] = place
    cursor = 0
    for cell in range(n * n):
        # Half are passed over: a flip that is always accepted would only alternate.
        free = first_event[cell] < count or end[cell] < 0
        if start_odds[cell] > 0 and free and rng.random() < 0.5:
            odds = 1 / start_odds[cell] if start[cell] else start_odds[cell]
            seek(group, events, cursor, 0)
            a, b, cursor = cell // n, cell % n, 0
            if start[cell] or has_room(group, a, b):
                cursor = first_event[cell]
                if _try_reversal(group, history, a, b, 0, cursor, rng.random() / odds):
                    start[cell] ^= 1
                    start[b * n + a] ^= group.rules.consent
    for place in range(count):
        event = events[place]
        a, b = as_int(event["i"]), as_int(event["j"])
        if (following[place] == count and end[a * n + b] >= 0) or not event["free"]:
            continue
        other = outcome_chance(group, event, 1 - event["linked"])
        odds = other / event["chance"]
        offered = min(0.9, _EAGERNESS * odds)
        if not rng.random() < offered:
            continue
        threshold = rng.random() * offered / (odds * min(0.9, _EAGERNESS / odds))
        seek(group, events, cursor, place + 1)
        cursor = following[place]
        if _try_reversal(group, history, a, b, place + 1, cursor, threshold):
            event["linked"] ^= 1
            event["changed"] ^= 1
            event["chance"] = other
    return cursor


@routine
def _try_shift(
    group: Group, history: History, cursor: int, source: int, target: int, threshold: float
) -> int:
    """Move the change at `source` to `target`, if that is accepted. Returns the new cursor."""
    events = history.events
    moved = history.proposed[history.length + 1]
    history.proposed[history.length + 1] = events[source]
    a, b = as_int(moved["i"]), as_int(moved["j"])
    later = target > source
    first, last = (source + 1, target + 1) if later else (target, source)
    old = moved["weight"] * moved["chance"] / moved["total"]
    seek(group, events, cursor, first)
    if not later:
        moved["total"] = events[target]["total"]
        moved["weight"] = _weight(group, history, a, b)
        appraise(group, moved, a, b, gain(group, a, b), moved["linked"])
    ratio = _try_span(group, history, a, b, first, last)
    if later:
        moved["total"] = history.proposed[last]["total"]
        moved["weight"] = _weight(group, history, a, b)
        appraise(group, moved, a, b, gain(group, a, b), moved["linked"])
    reverse_link(group, a, b)
    if not ratio * moved["weight"] * moved["chance"] / (moved["total"] * old) > threshold:
        return last
    _adopt(history)
    step = 1 if later else -1
    for place in range(source, target, step):
        events[place] = events[place + step]
    events[target] = moved
    if later:
        return last
    reverse_link(group, a, b)
    return last + 1


@routine
def shift_changes(group: Group, history: History, cursor: int, rng: np.random.Generator) -> None:
    """Offer to move changes, each to any place between its pair's neighbouring events."""
    events, count = history.events, history.length
    for _ in range((count + 1) // 2):
        source = int(rng.random() * count)
        if not events[source]["changed"]:
            continue
        a, b = events[source]["i"], events[source]["j"]
        low, high = source, source
        while low > 0 and not _is_pair(group, events[low - 1], a, b):
            low -= 1
        while high + 1 < count and not _is_pair(group, events[high + 1], a, b):
            high += 1
        target = low + int(rng.random() * (high - low + 1))
        if target != source:
            cursor = _try_shift(group, history, cursor, source, target, rng.random())
