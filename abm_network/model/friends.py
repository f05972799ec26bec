"""An agent's friends: a list, and one of Mesa's agent sets too."""

import random
import weakref
from collections.abc import Callable, Iterable
from typing import Any

from mesa.agent import AgentSet


class Friends(list[Any], AgentSet):
    """A copy: changing it changes no link."""

    __le__ = AgentSet.__le__
    __lt__ = AgentSet.__lt__
    __ge__ = AgentSet.__ge__
    __gt__ = AgentSet.__gt__

    def __init__(self, agents: Iterable[Any], random: random.Random) -> None:
        list.__init__(self, agents)
        self.random = random

    def __reduce__(self) -> tuple[Any, ...]:
        return Friends, (list(self), self.random)

    @property
    def _agents(self) -> "weakref.WeakKeyDictionary[Any, None]":
        """Where `AgentSet` looks for the members."""
        return weakref.WeakKeyDictionary(dict.fromkeys(self))

    @_agents.setter
    def _agents(self, agents: Iterable[Any]) -> None:
        self[:] = list(agents)

    def _from_iterable(self, agents: Iterable[Any]) -> "Friends":
        return Friends(dict.fromkeys(agents), self.random)

    def add(self, agent: Any) -> None:
        if agent not in self:
            self.append(agent)

    def discard(self, agent: Any) -> None:
        self[:] = [member for member in self if member is not agent]

    def shuffle(self, inplace: bool = False) -> "Friends":
        shuffled = self if inplace else Friends(self, self.random)
        self.random.shuffle(shuffled)
        return shuffled

    def sort(  # type: ignore[override]
        self,
        key: Callable[[Any], Any] | str,
        ascending: bool = False,
        inplace: bool = False,
        *,
        reverse: bool = False,
    ) -> AgentSet:
        """Returns what Mesa's does. Given a function, it also sorts in place as a list does."""
        result = AgentSet.sort(self, key, ascending, inplace)
        if callable(key) and not inplace:
            list.sort(self, key=key, reverse=reverse)
        return result
