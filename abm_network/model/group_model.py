"""What the Mesa models of both games share: one group's agents, its network, and a log."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import mesa
import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from abm_network.data.population import Population
from abm_network.errors import InputError
from abm_network.kernels.network import Network, toggle
from abm_network.model.agent_states import AgentStates, Watched
from abm_network.model.carrying import (
    Place,
    is_container,
    is_scalar,
)
from abm_network.model.friends import Friends
from abm_network.runtime.arrays import Array

OWN_RULE = "own rule"
NOBODY = -1
Seed = int | np.random.Generator | None
_FIXED_ROLL = (
    "A group keeps its members for the period. Choose them beforehand with `select` or a policy, "
    "or drop an agent's links with `model.set_link`."
)


@dataclasses.dataclass(frozen=True)
class Meeting:
    """What happened in one round. A chance is None where a subclass's own rule hides it."""

    round: int
    i: int
    j: int
    meeting_chance: float | None
    gains: Mapping[str, float]
    link_chance: float | None
    was_linked: bool
    linked: bool
    partner_gains: Mapping[str, float] | None = None  # if links need consent
    # For each who decides, the gains of the terms that have several features, by parameter.
    feature_gains: Sequence[Mapping[str, float]] = ()
    free: bool = True  # whether the link could change


class Option(NamedTuple):
    """One thing that an actor could do in their turn."""

    other: int  # whose link would change, or else the actor
    step: int  # 1 makes the link or raises the behaviour, -1 ends or lowers it, and 0 does nothing
    chance: float | None
    gains: Mapping[str, float]  # the parts of its log odds against doing nothing
    is_taken: bool


@dataclasses.dataclass(frozen=True)
class Turn(Meeting):
    """A round of actor-oriented choice. `j` is `i` if no link changed, and both may be NOBODY.

    `meeting_chance` is the chance that this agent had this turn.
    """

    variable: str | None = None  # the behaviour that was at stake, if it was not the links
    options: Sequence[Option] = ()  # the likeliest, and the one taken


def seed_of_random(rng: np.random.Generator) -> int:
    """For Mesa's second generator, `random`. It leaves the stream of `rng` as it is."""
    return int(rng.spawn(1)[0].integers(2**32))


class _NamedById:
    """NetworkX would say of an agent's `index` only that there is no such node."""

    def __contains__(self, node: object) -> bool:
        is_node = nx.Graph.__contains__(self, node)
        if not is_node and isinstance(node, Place | Member):
            raise InputError(
                "The nodes of model.graph are the agents' ids. Give NetworkX `agent.id`, and not "
                "the agent or its `index`. For distances, `model.distances(agent)` is quicker."
            )
        return bool(is_node)


class _Graph(_NamedById, nx.Graph):
    pass


class _DiGraph(_NamedById, nx.DiGraph):
    pass


class Member(mesa.Agent):
    """An agent whose covariates are its attributes. ``covariates`` holds them all by name."""

    def __init__(self, model: "GroupModel", index: int, covariates: Mapping[str, object]) -> None:
        if hasattr(model, "members") and states_of(model).is_complete:
            raise InputError(f"An agent cannot join a run. {_FIXED_ROLL}")
        super().__init__(model)
        self.index = Place(index)
        self.covariates = dict(covariates)
        if "pos" in covariates:  # Mesa's place in a space gives way to the data's column
            self.__dict__.pop("pos", None)
        for name in getattr(model, "settable", ()):  # a class's value for its state is a default
            if name in covariates and is_scalar(getattr(type(self), name, None)):
                self.__dict__[name] = covariates[name]

    def remove(self) -> None:
        raise InputError(f"An agent cannot leave a run. {_FIXED_ROLL}")

    def __getattr__(self, name: str) -> Any:
        covariates = vars(self).get("covariates", {})
        if name not in covariates:
            raise AttributeError(
                f"{type(self).__name__} has no attribute '{name}'. Its covariates are: "
                + ", ".join(covariates)
            )
        return covariates[name]

    def __setattr__(self, name: str, value: object) -> None:
        attributes = vars(self)
        if (
            name in attributes.get("covariates", ())
            and (name == "pos" or not is_container(value))
            and name not in attributes
            and not hasattr(type(self), name)
        ):
            if name == "pos" and not np.isscalar(value):
                raise InputError(
                    "`pos` is a covariate here. To use a Mesa space, rename that column."
                )
            self.covariates[name] = value
        else:
            if name in attributes.get("covariates", ()) and is_scalar(
                getattr(type(self), name, None)
            ):
                self.covariates[name] = value
            super().__setattr__(name, value)

    @property
    def friends(self) -> Friends:
        """The agents that this one links to, as a list and an ``AgentSet``."""
        model = self.model
        return Friends([model.members[j] for j in model.net.friends(self.index)], model.random)

    def links_to(self, other: "Member") -> bool:
        return bool(self.model.net.links[self.index, other.index])

    def utility(self) -> float:
        raise NotImplementedError


def keeps_as_covariate(agent: Member, name: str) -> bool:
    """Whether the attribute is the covariate of that name, and stays so if it is set."""
    has_default = is_scalar(getattr(type(agent), name, None))
    is_same = name in agent.covariates and getattr(agent, name) is agent.covariates[name]
    return is_same and (has_default or name not in vars(agent))


AnyMember = TypeVar("AnyMember", bound=Member)


class GroupModel(mesa.Model):
    """What agents and matchers see of the model that plays them."""

    meeting_chance: float | None = None  # of the pair last drawn, if the matcher tells
    first_mean_weight: float | None = (
        None  # of the pairs' meeting weights, once an actor has chosen
    )
    undirected = False
    settable: frozenset[str] = frozenset()  # the attributes that agents' own methods may set
    _watched = Watched()
    explains = True  # whether `last_meeting` holds the gains, which costs time
    link_shocks: Array | None = None  # each link's expected shock, if they are followed

    def __init__(self, seed: Seed, rng: Any = None) -> None:
        if seed is not None and rng is not None:
            raise InputError("Give `seed` or `rng`, not both.")
        seed = rng if seed is None else seed
        if not isinstance(seed, int | float | np.number | None):
            seed = np.random.default_rng(seed)
        self._numbers = itertools.count(1)
        if isinstance(seed, np.random.Generator):
            super().__init__(rng=(number := seed_of_random(seed)))
            self.rng = seed
            self.random.seed(number)  # as compiled code does. Mesa 4 derives another seed.
        else:
            super().__init__(rng=None if seed is None else int(seed))
        self.round = 0
        self.last_meeting: Meeting | None = None
        self.link_changes: list[tuple[int, int]] = []

    def populate(
        self,
        data: Population,
        links: Array,
        class_of: Callable[[Mapping[str, object]], type[Member]],
    ) -> None:
        self.net = Network(links)
        self.members: list[Any] = []
        self._states = AgentStates(data, self.members, self._watched, self._follows_size)
        for index, covariates in enumerate(self._states.first_records):
            self.members.append(class_of(covariates)(self, index, covariates))
        self._states.complete()

    def _follows_size(self, name: str) -> bool | None:
        """Whether an attribute has a place for each member. None if no constructor made it."""
        return None

    def register_agent(self, agent: mesa.Agent) -> None:
        # Mesa 3.3 counts in a table of its own, which would keep every model alive.
        if getattr(mesa.Agent, "_ids", {}).pop(self, None):
            agent.unique_id = next(self._numbers)
        super().register_agent(agent)

    @property
    def data(self) -> Population:
        """The group at the start, with its covariates as they are now."""
        return self._states.data()

    def states(self) -> dict[str, list[Any]]:
        """The covariates that have changed, and the agents' own attributes, as columns."""
        return self._states.columns()

    @property
    def described(self) -> Population:
        """`data`, with the agents' own attributes as covariates too."""
        return self._states.described(self.states() if self.settable else {})

    @property
    def links(self) -> Array:
        """The link matrix, read-only. Change it with `set_link`."""
        links = self.net.links
        links.flags.writeable = False
        return links

    def distances(self, agent: AnyMember) -> dict[AnyMember, int]:
        """The fewest links from `agent` to each of those whom it can reach, nearest first."""
        lengths, reached = {agent: 0}, [agent]
        for nearer in reached:
            for friend in nearer.friends:
                if friend not in lengths:
                    lengths[friend] = lengths[nearer] + 1
                    reached.append(friend)
        return lengths

    @property
    def graph(self) -> "nx.Graph[str]":
        """A NetworkX copy of the network as it is. Each node carries its covariates and agent."""
        graph: nx.Graph[str] = _Graph() if self.undirected else _DiGraph()
        ids = [agent.covariates["id"] for agent in self.members]
        graph.add_nodes_from((ids[a.index], {**a.covariates, "agent": a}) for a in self.members)
        graph.add_edges_from((ids[i], ids[j]) for i, j in np.argwhere(self.links))
        return graph

    def choosers(self, agent: AnyMember, other: AnyMember) -> list[tuple[AnyMember, AnyMember]]:
        """Who decides about whom when `agent` meets `other`: both, if links need consent."""
        if agent is other:
            raise InputError("An agent cannot link to itself.")
        return [(agent, other), (other, agent)] if self.undirected else [(agent, other)]

    def _directions(self, agent: Member, other: Member) -> list[tuple[int, int]]:
        return [(i.index, j.index) for i, j in self.choosers(agent, other)]

    def set_link(self, agent: Member, other: Member, linked: bool) -> None:
        """Make or drop a link, in both directions if links are undirected."""
        for i, j in self._directions(agent, other):
            if self.net.links[i, j] != bool(linked):
                toggle(self.net, i, j)
                self.link_changes.append((i, j))
                if self.link_shocks is not None:
                    self.link_shocks[i, j] = 0

    def link_effect(self, agent: Member, other: Member, quantity: Callable[[], ArrayLike]) -> Array:
        """`quantity()` with the link, less `quantity()` without it."""
        before = np.array(quantity())
        for i, j in self._directions(agent, other):
            toggle(self.net, i, j)
        try:
            after = np.array(quantity())
        finally:
            for i, j in self._directions(agent, other):
                toggle(self.net, i, j)
        return before - after if agent.links_to(other) else after - before

    def utility_parts(self) -> dict[str, Array]:
        """Every agent's utility, by where it comes from."""
        raise NotImplementedError

    @property
    def meeting_tables(self) -> list[Array]:
        """For each meeting term, its features summed with their coefficients."""
        raise NotImplementedError


def states_of(model: GroupModel) -> AgentStates:
    """The package's one way to them. A public attribute would be promised for ever."""
    return model._states  # noqa: SLF001
