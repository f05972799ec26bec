"""The SVG drawing of a network, shared by the viewer and the live app."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abm_network.data.population import Population, setting_name
from abm_network.data.setting import Classes
from abm_network.runtime.arrays import Array
from abm_network.viz.positions import place_by_class

_HALF, _MARGIN = 300, 14
_LETTERS = 6  # that fit in an agent's circle
_MOST_STEERED = 80  # agents: among more there is no room to pass between them
_BENDS = np.array([0, *(side * step for step in range(8, 137, 8) for side in (1, -1))])


def _shared_start(texts: Sequence[str]) -> str:
    columns = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in columns)


def short_labels(ids: Sequence[str]) -> list[str]:
    """As much of each id as fits and tells it from the others. Failing that, a number."""
    start = len(re.sub(r"[^\W_]*$", "", shared := _shared_start(ids)))
    end = len(re.sub(r"^[^\W_]*", "", _shared_start([name[::-1] for name in ids])[::-1]))
    ways = [
        list(ids),
        [name[start : len(name) - end] for name in ids],
        ["…" + name[len(shared) : len(name) - end] for name in ids],
        [name if len(name) <= _LETTERS else name[: _LETTERS - 1] + "…" for name in ids],
        [name if len(name) <= _LETTERS else "…" + name[1 - _LETTERS :] for name in ids],
        ["".join(word[0] for word in re.findall(r"[^\W_]+", name)) for name in ids],
    ]
    for labels in ways:
        if len(set(labels)) == len(set(ids)) and all(0 < len(text) <= _LETTERS for text in labels):
            return labels
    return [f"#{number + 1}" for number in range(len(ids))]


def _bends(points: Array, radius: float) -> Array:
    """(from, to): how far the middle of a line must lie to one side, to pass no other agent."""
    bends = np.zeros((len(points), len(points)), int)
    places = points @ [1, 1j]
    for i in range(len(points) - 1):
        chords = places[i + 1 :] - places[i]
        lengths = np.abs(chords)[:, None, None]
        seen = (places - places[i]) / chords[
            :, None, None
        ]  # (chord, 1, agent), the chord as 0 to 1
        along, bend = seen.real, _BENDS[:, None]
        slopes = 4 * bend * (1 - 2 * along) / lengths
        gaps = np.abs(seen.imag * lengths - 4 * bend * along * (1 - along)) / np.hypot(1, slopes)
        overlap = ((radius + 5 - gaps).clip(0) * (along > 1e-6) * (along < 1 - 1e-6)).sum(axis=2)
        middles = places[i] + chords[:, None] * (0.5 + 1j * _BENDS / lengths[:, 0])
        outside = np.maximum(abs(middles.real - _HALF), abs(middles.imag - _HALF)) > _HALF - 4
        costs = (
            overlap + np.abs(_BENDS) / 100 + 1000 * (outside | (np.abs(_BENDS) > lengths[:, 0] / 2))
        )
        bends[i, i + 1 :] = _BENDS[costs.argmin(axis=1)]
    return bends - bends.T


def frame(
    ids: Sequence[str], positions: Array, places: int, key: str, labels: Sequence[str] = ()
) -> dict[str, Any]:
    """What templates/drawing.html needs to put the agents in some of so many `places`."""
    radius = min(21.0, 105 / math.sqrt(places) + 1.5)
    points = (_HALF + positions * (_HALF - radius - _MARGIN)).round(1)
    labels = list(labels) or short_labels(ids)
    return {
        "ids": list(ids),
        "labels": labels,
        "names": [
            name if label.replace("…", "") in name else f"{name} ({label})"
            for name, label in zip(ids, labels, strict=True)
        ],
        "points": points.tolist(),
        "bends": _bends(points, radius).tolist() if len(ids) <= _MOST_STEERED else None,
        "radius": round(radius, 1),
        "key": key,
        "labelled": radius > 10,
    }


def frame_by_class(
    data: Population, closeness: Array, ids: Sequence[str], key: str, labels: Sequence[str] = ()
) -> dict[str, Any]:
    """As `frame`, for one group whose setting divides it into regions."""
    positions, regions = place_by_class(closeness, classes := Classes(data).labels)
    # Agents are as small as if the whole picture were as crowded as the fullest region.
    crowd = max((classes == region.name).sum() / region.radius**2 for region in regions)
    drawn = frame(ids, positions, round(1.2 * crowd), key, labels)
    scale = _HALF - drawn["radius"] - _MARGIN
    shown = [
        (f"{setting_name(data)} {name}", _HALF + x * scale, _HALF + y * scale, radius * scale)
        for name, x, y, radius in regions
    ]
    return drawn | {"regions": [(name, *np.round(place, 1).tolist()) for name, *place in shown]}


def route(drawn: Mapping[str, Any], i: int, j: int) -> str:
    """The path from the rim of one agent to the rim of another. The viewer's script has a twin."""
    start, end = (complex(*drawn["points"][k]) for k in (i, j))
    bend = drawn["bends"][i][j] if drawn["bends"] else 0
    pull = (start + end) / 2 + 2j * bend * (end - start) / abs(end - start)
    start, end = (at + drawn["radius"] * (pull - at) / abs(pull - at) for at in (start, end))
    return "M{} Q{} {}".format(*(f"{at.real:.1f},{at.imag:.1f}" for at in (start, pull, end)))


def link_list(links: Array) -> list[list[int]]:
    pairs: list[list[int]] = np.argwhere(links > 0).tolist()
    return pairs
