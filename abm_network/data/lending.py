"""Handing a population to a user's code, and seeing what that wrote to."""

from typing import Self

import numpy as np

from abm_network.data.contents import COPIES_MADE, HasChanged
from abm_network.data.population import Population
from abm_network.data.succession import Succession


class Loan:
    """`data` is a copy. Inside the block, the copies that are made of its links are watched."""

    def __init__(self, original: Population) -> None:
        self._original, self._copies = original, list[HasChanged]()
        self.data = original.replace(agents=original.agents.copy(), links=original.links.copy())

    def __enter__(self) -> Self:
        self._token = COPIES_MADE.set(self._copies)
        return self

    def __exit__(self, *error: object) -> None:
        COPIES_MADE.reset(self._token)

    def returned(self, data: Population) -> Population:
        """The original if nothing was changed, since all that was prepared for it still holds."""
        if data is not self.data:
            return data
        same_links = np.array_equal(data.links, self._original.links)
        if same_links and data.agents.equals(self._original.agents):
            return self._original
        return data.replace()  # without what it had cached

    def has_lost_links(self, data: Population) -> bool:
        """Whether a copy of the links was written to, and the links of `data` are still the old."""
        if not any(has_changed() for has_changed in self._copies):
            return False
        old = Succession.by_policy(self._original, data).carry(self._original.links[0])
        return np.array_equal(old, data.links[0])
