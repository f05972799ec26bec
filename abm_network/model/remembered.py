"""Features of the past. None of them takes an argument."""

import numpy as np

from abm_network.data.contents import background
from abm_network.data.history import History
from abm_network.data.population import Population
from abm_network.data.setting import Classes, are_classmates, class_numbers
from abm_network.errors import InputError
from abm_network.runtime.arrays import Array

STRANGERS, MEMORY, PARTED = "strangers", "was_linked", "parted"
_OF_PAIRS = MEMORY, "was_named", "unanswered", "linked_earlier"
_OF_AGENTS = "sender_standing", "receiver_standing", "new_sender", "new_receiver"
PAST = STRANGERS, "share_met", "outsider", PARTED, *_OF_PAIRS, *_OF_AGENTS


def past_values(name: str, data: Population) -> Array:
    """For each cell, a feature of `PAST`."""
    if not background(data).histories:
        raise InputError(
            f"'{name}' reads the survey's past, and so belongs in a model's lists. A policy must "
            "derive its data from scenario.data, as with `regroup` or `select`."
        )
    history: History = background(data).histories[0]
    layout, side = data.layout, "sender" if "sender" in name else "receiver"
    if name in _OF_PAIRS:
        return history.of_pairs(name, data)
    if name == f"new_{side}":
        return 1 - history.of_agents(f"known_{side}", data)[getattr(layout, side)]
    if name in _OF_AGENTS:
        return history.of_agents(name, data)[getattr(layout, side)]
    if name == PARTED:
        return np.asarray(history.of_pairs("shared", data) * ~Classes(data).shared)
    met = history.of_pairs("met", data)
    if name == STRANGERS:
        return np.asarray(1 - met)
    classes, known = class_numbers(data), layout.sum_by_sender(met * are_classmates(data))
    sizes = np.bincount(classes)
    shares = (np.bincount(classes, known) / np.maximum(sizes * (sizes - 1), 1))[classes]
    if name == "outsider":  # 1 for a lone newcomer, and 0 if all or none had met
        unmet = 1 - known / np.maximum(sizes - 1, 1)[classes]
        return np.asarray((unmet - 1 + shares).clip(0)[layout.sender])
    return np.asarray(shares[layout.sender])
