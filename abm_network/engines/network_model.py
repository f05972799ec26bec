"""The meeting game for one group, on Mesa."""

import copy
import math
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm_network.data.censoring import certain_links
from abm_network.data.contents import background
from abm_network.data.population import Population
from abm_network.engines.base import Clock
from abm_network.engines.design import build_design, term_tables
from abm_network.engines.statistics import compiled_utilities
from abm_network.errors import InputError, listing, notify
from abm_network.game import Game
from abm_network.kernels import numerics
from abm_network.kernels.constants import code_key
from abm_network.kernels.native.group import MAY_END, MAY_FORM, Design
from abm_network.model.agent import NetworkAgent
from abm_network.model.agent_states import Watched
from abm_network.model.behaviour import log_rate_of_steps
from abm_network.model.group_model import OWN_RULE, GroupModel, Seed, states_of
from abm_network.model.overrides import overrides
from abm_network.model.parameters import for_period, match_parameters, parameter_named
from abm_network.model.preparing import as_agents_read
from abm_network.model.ranges import require_in_range
from abm_network.model.resolved import resolved
from abm_network.model.starts import draw_start, starting_chances
from abm_network.model.terms.base import is_built_in, methods_of, played_function
from abm_network.model.terms.checks import compile_problem
from abm_network.model.traits import draw_traits, has_traits, with_traits
from abm_network.model.utility import Utility
from abm_network.runtime.arrays import Array

# Estimators build thousands of models on the same group.
_DESIGNS: weakref.WeakKeyDictionary[Population, tuple[Game, Design]] = weakref.WeakKeyDictionary()
_FOLLOWS_SIZE: weakref.WeakKeyDictionary[Game, dict[str, bool]] = weakref.WeakKeyDictionary()
_WORTH_COMPILING = 40  # agents
_LENGTH = "length of the period"  # where a model holds it, under a name that no subclass can use


class NetworkModel(GroupModel):
    """One group playing the meeting game. Each `step` is one meeting.

    Parameters
    ----------
    data, game
        The agents with their links, and the model.
    parameters
        A value for each of ``game.parameter_names``. They are this group's own: `vary` adds
        nothing.
    group
        The group's name. By default the first.
    seed, rng
        Either, as in Mesa. The compiled engine plays the same rounds from the same seed. Without
        one, every model differs.
    start
        A link matrix to start from. By default the first wave, with missing links drawn.

    Attributes
    ----------
    members : list of NetworkAgent
    round, rounds : int
        The rounds played in this period so far, and its length.
    last_meeting : Meeting
    datacollector : mesa.DataCollector
        Optional. If you set one, it collects after every round.
    running : bool
        Set it to False to end this group's period early.

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=2)
    >>> game = an.Game(utility=an.Utility(direct=["const"]), rounds=76)
    >>> model = an.NetworkModel(data, game, {"direct.const": -1})
    >>> model.step()
    >>> model.last_meeting.round
    1
    """

    def __init__(
        self,
        data: Population,
        game: Game,
        parameters: Mapping[str, float],
        *,
        group: object = None,
        seed: Seed = None,
        rng: Any = None,
        start: Array | None = None,
    ) -> None:
        super().__init__(seed, rng)
        self.game, self.undirected, self.settable = game, bool(game.undirected), game.settable
        parts = resolved(game)
        changeable = parts.conduct.changeable | parts.matchers_conduct.set_in_play
        self._watched = Watched(parts.settable, changeable, parts.words)
        if parts.clock_rates:
            name = data.groups[data.group_index(group)]
            parameters = for_period(parameters, 0, parts.clock_rates, name)
        self.parameters = match_parameters(parameters, parts.played, game.spread_names)
        require_in_range(parts.ranges, self.parameters)
        self.matcher, self.utility = copy.deepcopy(game.matcher), copy.deepcopy(game.utility)
        self.link_chances: list[float] = []
        for effect in game.effects:
            if not is_built_in(effect.term):  # this renews any compiled helper that has gone stale
                code_key(*methods_of(effect.term))
        self._tabled: tuple[Population, dict[str, float]] | None = None
        if start is None and (steps := [type(step).__name__ for step in parts.own_steps]):
            notify(
                f"A NetworkModel plays rounds alone, and leaves out the step {listing(steps)}. "
                "`simulate`, `forecast`, `live_app` and the commands take every step."
            )
        if start is None and not background(data).histories:
            data = game.prepare(data)
        self.survey = data.only(group)
        if start is None and resolved(game).draws_traits and not has_traits(data):
            self.survey = with_traits(self.survey, draw_traits(len(self.survey.agents), self.rng))
        first_wave = self.survey.at_waves(0)
        if start is None:
            start = _first_wave(data, first_wave, self.rng, game)
        start = np.asarray(start)
        n = len(first_wave.agents)
        if start.shape != (n, n) or not ((start == 0) | (start == 1)).all() or start.trace():
            raise InputError(f"start: give a {n} by {n} matrix of 0 and 1, with 0 on the diagonal.")
        self.populate(as_agents_read(resolved(game), first_wave), start, game.class_of)
        self._refresh()
        self._stepping = [a for a in self.members if overrides(a, NetworkAgent, "step")]

    @property
    def rounds(self) -> Any:
        """Outside a simulation it is the game's fixed number, or else one for each pair."""
        if "rounds" in self.__dict__:  # a subclass's own
            return self.__dict__["rounds"]
        return int(self.__dict__.get(_LENGTH, usual_rounds(self.game, len(self.survey.agents))))

    @rounds.setter
    def rounds(self, value: Any) -> None:
        self.__dict__["rounds"] = value

    def _follows_size(self, name: str) -> bool | None:
        """Found by constructing a smaller group, since a vector may be as long by chance."""
        known, size = _FOLLOWS_SIZE.setdefault(self.game, {}), self.net.size
        if (length := self._states.first_lengths.get(name)) is None:
            return None
        if name not in known and size > 1:
            fewer, start = self.data.select(np.arange(size) < size - 1), self.links[:-1, :-1]
            try:
                smaller = type(self)(fewer, self.game, self.parameters, seed=0, start=start)
                known[name] = states_of(smaller).first_lengths.get(name, length) != length
            except Exception:  # a user's constructor may count on the group's size
                known[name] = length >= size - 1
        return known.get(name, length == size)

    def _refresh(self) -> None:
        """Rebuild the terms' tables if a covariate or a parameter has changed."""
        data = self.data
        if self._tabled and self._tabled[0] is data and self._tabled[1] == self.parameters:
            return
        known = _DESIGNS.get(data)  # read once: another thread may be playing another game
        if known is None or known[0] is not self.game:
            known = _DESIGNS[data] = self.game, build_design(self.game, data)
        self._design = known[1]
        self._tabled = data, dict(self.parameters)
        self._theta = np.array([self.parameters[n] for n in self.game.term_parameters], float)
        tables, meeting = term_tables(self._design, self._theta), self._design.meeting_terms
        self._meeting_tables, self._utility_tables = tables[:meeting], tables[meeting:]

    @property
    def meeting_tables(self) -> list[Array]:
        self._refresh()
        return self._meeting_tables

    @property
    def utility_tables(self) -> list[Array]:
        self._refresh()
        return self._utility_tables

    def step(self) -> None:
        """Play one round."""
        if self.net.size < 2:
            raise InputError("A group of one has no pair to meet.")
        parts = resolved(self.game)
        parts.choice.play(self, parts.variables)
        for member in self._stepping:
            member.step()
        if rate := self.game.own_rate:
            log_rate = self.parameters[rate]
            if behaviours := parts.summed_behaviours:
                log_rate = log_rate_of_steps(self.members[0], behaviours)
            rounds_of_each = parts.choice.rounds_of_each(self.net.size)
            while self.rng.random() < numerics.step_chance(log_rate, rounds_of_each):
                self.members[int(self.rng.random() * self.net.size)].own_step()
        if collector := getattr(self, "datacollector", None):
            collector.collect(self)

    def may_change(self, agent: NetworkAgent, other: NetworkAgent) -> bool:
        """Whether a meeting of these two can change their link, under the game's constraints."""
        linked, most = agent.links_to(other), self.game.max_links
        holders = self.choosers(agent, other)
        if most and not linked and any(self.net.out_degree[i.index] >= most for i, _ in holders):
            return False
        if self.game.fixed_pairs:
            self._refresh()
        allowed, cell = self._design.allowed, agent.index * self.net.size + other.index
        return not len(allowed) or bool(allowed[cell] & (MAY_END if linked else MAY_FORM))

    def chance_of_link(self, agent: NetworkAgent, other: NetworkAgent) -> float:
        """The chance that a meeting of these two ends with the link in place."""
        if not self.may_change(agent, other):
            return float(agent.links_to(other))
        if self.game.random_links:
            return 0.5
        return math.prod(i.link_chance(j) for i, j in self.choosers(agent, other))

    def wanting(self, pairs: Array) -> Array:
        """For the marked pairs, the sender's chance of wanting the link. 0 if `choose` hides it."""
        chances = np.zeros(pairs.shape)
        for i, j in np.argwhere(pairs):
            if not overrides(self.members[i], NetworkAgent, "choose"):
                chances[i, j] = self.members[i].link_chance(self.members[j])
        return chances

    def follow_shocks(self) -> None:
        """Start keeping `link_shocks`, as if each link had been chosen just now."""
        if self.link_shocks is None:
            shock = np.vectorize(numerics.expected_shock, [float])
            self.link_shocks = shock(self.game.shock_code, self.wanting(self.links))

    def _has_own_utility(self) -> bool:
        valuing = "value", "gain", "term_values", "term_gains"
        return any(overrides(self.utility, Utility, name) for name in valuing) or any(
            overrides(kind, NetworkAgent, name)
            for kind in self.game.agent_kinds
            for name in ("utility", "gain")
        )

    def explain_gain(self, agent: NetworkAgent, other: NetworkAgent) -> dict[str, float]:
        """The gain from a link, term by term. What a subclass adds is under ``"own rule"``."""
        gains = self.utility.term_gains(agent, other)
        replaced = any(overrides(self.utility, Utility, name) for name in ("value", "gain"))
        if replaced or any(overrides(agent, NetworkAgent, name) for name in ("utility", "gain")):
            gains[OWN_RULE] = agent.gain(other) - sum(gains.values())
        return gains

    def explain_features(self, agent: NetworkAgent, other: NetworkAgent) -> dict[str, float]:
        """The same by parameter, for the terms that have several features."""
        design, n, gains = self._design, self.net.size, {}
        features = design.features.reshape(design.feature_count, n, n)
        for term, feature, parameter in design.columns[:-1]:
            effect = self.game.effects[term]
            if term >= design.meeting_terms and len(effect.features) > 1:
                change = played_function(effect.term, self.undirected, False)
                name = self.game.term_parameters[parameter].partition(".")[2]
                unit = change(self.net, features[feature], agent.index, other.index)
                gains[f"{effect.name}.{name}"] = float(self._theta[parameter] * unit)
        return gains

    def utility_parts(self) -> dict[str, Array]:
        names = [effect.name for effect in self.utility.effects]
        plain = not self._has_own_utility()
        compiles = not any(compile_problem(effect.term) for effect in self.utility.effects)
        if plain and self.net.size >= _WORTH_COMPILING and compiles:
            self._refresh()
            networks = self.links.astype(np.int8).reshape(1, -1)
            values = compiled_utilities(self.game, self._design, self._theta, networks)[0].T
            return dict(zip(names, values, strict=True))
        values = [self.utility.term_values(agent) for agent in self.members]
        parts = {name: np.array([by_term[name] for by_term in values]) for name in names}
        if not plain:
            parts[OWN_RULE] = np.array([agent.utility() for agent in self.members]) - sum(
                parts.values()
            )
        return parts

    def is_nash(self) -> bool:
        """Whether, without shocks, no meeting could change the network."""

        def wants(agent: NetworkAgent, other: NetworkAgent) -> float:
            if self.game.shocks == "none" and not self.game.random_links:
                return agent.link_chance(other)
            return numerics.link_chance(
                numerics.NO_SHOCKS, agent.gain(other), agent.links_to(other)
            )

        return all(
            math.prod(wants(*pair) for pair in self.choosers(agent, other)) == agent.links_to(other)
            for agent in self.members
            for other in self.members
            if agent is not other and self.may_change(agent, other)
        )

    def own_statistics(self, index: int, earlier: "NetworkModel") -> dict[str, float]:
        """One agent's, the matcher's and the utility's. `earlier` holds the period's start."""
        agent, before = self.members[index], earlier.members[index]
        supplied = {
            **agent.own_statistics(before),
            **self.matcher.own_statistics(agent, before),
            **self.utility.own_statistics(agent, before),
        }
        return {
            parameter_named(name, resolved(self.game).played): value
            for name, value in supplied.items()
        }


def usual_rounds(game: Game, size: int) -> int:
    if isinstance(game.rounds, int) and game.rounds:
        return game.rounds
    return int(size * resolved(game).choice.rounds_of_each(size))


def set_clock(model: NetworkModel, clock: Clock, group: int) -> None:
    model.round += int(clock.played[group])
    model.__dict__[_LENGTH] = clock.rounds[group]


def _first_wave(data: Population, group: Population, rng: np.random.Generator, game: Game) -> Array:
    if (certain_links(group) >= 0).all():
        return group.matrix()
    whole = data.at_waves(0)
    chances = whole.layout.matrix(
        starting_chances(data, game, 0, 0), whole.group_index(group.groups[0])
    )
    return group.layout.matrix(draw_start(chances.ravel(), group.layout, rng, game), 0)
