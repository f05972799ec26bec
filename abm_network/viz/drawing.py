"""The SVG drawing of a network, shared by the viewer and the live app."""

import math
from collections.abc import Sequence

import numpy as np

from abm_network.runtime.arrays import Array

_HALF = 300


def frame(ids: Sequence[str], positions: Array, places: int, key: str) -> dict[str, object]:
    """What templates/drawing.html needs to put the agents in some of so many `places`."""
    radius = min(21.0, 150 / math.sqrt(places))
    points = (_HALF + positions * (_HALF - radius - 14)).round(1)
    drawn = {"ids": list(ids), "points": points.tolist(), "radius": round(radius, 1)}
    return {**drawn, "key": key, "labelled": radius > 11}


def link_list(links: Array) -> list[list[int]]:
    found: list[list[int]] = np.argwhere(links > 0).tolist()
    return found
