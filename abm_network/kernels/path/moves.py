"""Metropolis moves on one group's list of meetings. Each reverses one link over a span of it."""

from typing import NamedTuple

import numpy as np

from abm_network.kernels.compiling import as_int, inlined, routine
from abm_network.kernels.native.group import Group, has_room, reverse_link
from abm_network.kernels.network import INDEX
from abm_network.kernels.numerics import naming_odds
from abm_network.kernels.path.history import (
    CHANGES,
    History,
    adopt,
    appraise,
    is_change,
    pair_weight,
    seek,
    toggle_mark,
    toggle_meeting,
    try_span,
)
from abm_network.runtime.arrays import Array

# A flip is examined in full with this many times its own odds, and the rest are skipped.
# Where links draw meetings, those make a link likelier than its odds say, so it takes more.
_EAGERNESS, _EAGERNESS_FOR_MEETINGS = 2.0, 16.0
_MOST_OFFERED = 0.9  # a flip that is always accepted would only alternate
_TRIES_FOR_A_BLANK = 12


class Listing(NamedTuple):
    """What the moves need to know about one group's list of meetings."""

    length: int  # in slots
    shift: float  # weights are held relative to exp(shift)
    limit: int  # on nominations


@inlined
def _threshold(group: Group, odds: float, rng: np.random.Generator) -> float:
    """What the other meetings' ratio must pass for a flip with these odds. Mostly infinite."""
    eagerness = _EAGERNESS_FOR_MEETINGS if group.rules.meeting_reads else _EAGERNESS
    offered, uniform = min(_MOST_OFFERED, eagerness * odds), rng.random()
    if not uniform < offered:
        return np.inf
    return uniform / (odds * min(_MOST_OFFERED, eagerness / odds))


@routine
def _try_reversal(
    group: Group,
    history: History,
    listing: Listing,
    a: int,
    b: int,
    first: int,
    following: int,
    threshold: float,
) -> bool:
    """Reverse (a, b) from slot `first` up to the pair's `following` meeting, if that is accepted.

    The network goes in before `first` and comes out before `following`.
    """
    to_the_end, step = following == listing.length, 0
    if to_the_end and history.held[a] >= 0:
        step = 1 - 2 * group.net.links[a, b]
        odds = naming_odds(history.held[a] - (step < 0), listing.limit)
        threshold *= odds if step < 0 else 1 / odds
    ratio, added, count = try_span(
        group, history, listing.shift, a, b, first, following, 1 - to_the_end
    )
    if not ratio > threshold:
        reverse_link(group, a, b)
        return False
    adopt(history, count)
    history.held[a] += step
    if to_the_end:
        history.events[following]["total"] += added
    else:
        toggle_mark(history.marks, as_int(CHANGES), following)
    return True


@routine
def flip_outcomes(
    group: Group,
    history: History,
    listing: Listing,
    start: Array,
    start_odds: Array,
    end: Array,
    rng: np.random.Generator,
) -> int:
    """Offer to reverse each missing starting link, and each outcome that the waves leave free.

    The network goes in at the start. Returns the slot before which it is left.
    """
    events, marks, n, cursor = history.events, history.marks, group.net.size, as_int(0)
    for cell in range(n * n):
        if start_odds[cell] > 0 and (history.first_event[cell] < listing.length or end[cell] < 0):
            threshold = _threshold(
                group, 1 / start_odds[cell] if start[cell] else start_odds[cell], rng
            )
            if threshold == np.inf:
                continue
            seek(group, events, marks, cursor, as_int(0))
            a, b, cursor = cell // n, cell % n, as_int(0)
            if start[cell] or has_room(group, a, b):
                cursor = history.first_event[cell]
                if _try_reversal(group, history, listing, a, b, as_int(0), cursor, threshold):
                    start[cell] ^= 1
                    start[b * n + a] ^= group.rules.consent
    for slot in range(listing.length):
        event = events[slot]
        a, b, following = as_int(event["i"]), as_int(event["j"]), as_int(event["following"])
        free = event["free"] & ((following < listing.length) | (end[(a * n + b) & INDEX] < 0))
        other = 1 - event["chance"]
        threshold = _threshold(group, free * other / event["chance"], rng)
        if threshold == np.inf:
            continue
        seek(group, events, marks, cursor, slot + 1)
        cursor = following
        if _try_reversal(group, history, listing, a, b, slot + 1, cursor, threshold):
            event["linked"] ^= 1
            event["chance"] = other
            toggle_mark(marks, as_int(CHANGES), slot)
    return cursor


@routine
def _revalue(group: Group, events: Array, shift: float, moved: np.void, target: int) -> None:
    """Value a meeting as it would be in the blank slot `target`, where the network is."""
    a, b = as_int(moved["i"]), as_int(moved["j"])
    appraise(group, moved, a, b)
    if group.rules.meeting_reads:
        while events[target]["i"] == events[target]["j"]:
            target += 1
        moved["total"], moved["weight"] = events[target]["total"], pair_weight(group, shift, a, b)


@inlined
def _try_shift(
    group: Group, history: History, shift: float, source: int, target: int, threshold: float
) -> None:
    """Move the change at `source` to the blank `target`, if that is accepted.

    The network goes in between the two, by the earlier, and comes out after the later.
    """
    events, spare = history.events, len(history.drafts) - 1
    history.drafts[spare] = old = events[source]
    moved, a, b = history.drafts[spare], as_int(old["i"]), as_int(old["j"])
    if target < source:
        _revalue(group, events, shift, moved, target)
    first, last = min(source, target) + 1, max(source, target)
    ratio, added, count = try_span(group, history, shift, a, b, first, last, as_int(0))
    if target > source:
        _revalue(group, events, shift, moved, target)
        moved["total"] += added
        reverse_link(group, a, b)
    ratio *= moved["weight"] * moved["chance"] / moved["total"]
    if not ratio > threshold * old["weight"] * old["chance"] / old["total"]:
        return
    adopt(history, count)
    events[target], old["j"] = moved, a
    events[moved["following"]]["previous"] = target
    if moved["previous"] >= 0:
        events[moved["previous"]]["following"] = target
    for slot in (source, target):
        toggle_meeting(history.marks, slot, a, b)
        toggle_mark(history.marks, as_int(CHANGES), slot)


@routine
def shift_changes(
    group: Group, history: History, listing: Listing, cursor: int, rng: np.random.Generator
) -> None:
    """Offer to move each change to any blank slot between its pair's neighbouring meetings."""
    events, marks, changes, count = history.events, history.marks, history.changes, 0
    for slot in range(listing.length):
        changes[count & INDEX] = slot
        count += is_change(marks, slot)
    for left in range(count, 0, -1):  # in a random order, since the present one is what moves
        chosen = int(rng.random() * left)
        source, changes[chosen] = as_int(changes[chosen]), changes[left - 1]
        low, high = events[source]["previous"] + 1, events[source]["following"]
        for _ in range(_TRIES_FOR_A_BLANK):
            target = low + int(rng.random() * (high - low))
            if events[target]["i"] == events[target]["j"]:
                seek(group, events, marks, cursor, min(source, target) + 1)
                _try_shift(group, history, listing.shift, source, target, rng.random())
                cursor = max(source, target) + 1
                break
