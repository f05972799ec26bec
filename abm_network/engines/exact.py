"""The exact law of the meeting game for groups of up to four, by listing every network."""

import itertools
from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from abm_network.data.population import Population
from abm_network.engines.network_model import NetworkModel
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.kernels.game.variables import SLICES
from abm_network.model.agent import NetworkAgent
from abm_network.model.choices.actor import rates_in
from abm_network.model.matchers import Matcher
from abm_network.model.overrides import overrides
from abm_network.model.resolved import resolved
from abm_network.model.traits import has_traits
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array

_NETWORK_ALONE = (
    "The exact law needs chances that depend on the network alone. Override `weights` and "
    "`link_chance` or `change_chances` only, let them change nothing, or simulate."
)


def all_networks(n: int) -> Array:
    """Every network of n agents. Bit k of a network's number is the k-th pair, in row order."""
    limits.require_within(
        n, limits.EXACT_AGENTS, "Agents in a group for the exact law", "Use `path` or `exchange`."
    )
    pairs = n * (n - 1)
    networks = np.zeros((2**pairs, n, n), np.int8)
    networks[:, ~np.eye(n, dtype=bool)] = (np.arange(2**pairs)[:, None] >> np.arange(pairs)) & 1
    return networks


def network_number(links: Array) -> Array:
    """The place in `all_networks` of one matrix, or of each in a stack."""
    bits = links[..., ~np.eye(links.shape[-1], dtype=bool)].astype(np.int64)
    return np.asarray(bits @ (1 << np.arange(bits.shape[-1])))


class ExactLaw:
    """The chance of every network of one small group, from the Mesa model's own rules.

    Parameters
    ----------
    data, game
        The agents with their links, and the model.
    parameters
        A value for each of ``game.parameter_names``.
    group
        The group's name. By default the first.

    Attributes
    ----------
    networks : array
        Every network, as (number, i, j). Each law below is indexed the same way.
    transition : sparse array
        The chance of going from one network to another in a round.

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=2)
    >>> game = an.Game(utility=an.Utility(direct=["const"]), rounds=76)
    >>> pair = data.select(data.agents.index < 2)
    >>> an.ExactLaw(pair, game, {"direct.const": 0}).stationary().round(2).tolist()
    [0.25, 0.25, 0.25, 0.25]
    """

    def __init__(
        self, data: Population, game: Game, parameters: Mapping[str, float], *, group: object = None
    ) -> None:
        hidden = [(game.matcher, Matcher, "draw")] + [
            (kind, NetworkAgent, name)
            for kind in game.agent_kinds
            for name in ("choose", "choose_change", "after_meeting", "step", "own_step")
        ]
        if game.model or any(overrides(*method) for method in hidden):
            raise InputError(_NETWORK_ALONE)
        if resolved(game).draws_traits and not has_traits(data):
            raise InputError(
                "The exact law is for given traits. Add the covariates 'drawn sociability' and "
                "'drawn appeal' with data.with_covariates."
            )
        model = NetworkModel(data, game, parameters, group=group, seed=0)
        self.networks = all_networks(model.net.size)
        self._start = int(network_number(model.links))
        variables, self._is_timed = resolved(game).variables, resolved(game).is_timed
        _ = next(resolved(game).choice.moves(model), None)  # an actor's weights are scaled here
        pairs = list(itertools.permutations(model.members, 2))
        bit = {pair: 1 << place for place, pair in enumerate(pairs)}

        def moves_from(number: int) -> list[tuple[float, int, int]]:
            links, moves = self.networks[number], []
            if model.undirected and (links != links.T).any():
                return [(1.0, number, self._start)]
            for a, b in pairs:
                model.set_link(a, b, links[a.index, b.index])
            speeds = rates_in(model, variables)[0] / (SLICES if self._is_timed else 1)
            for chance, a, b in resolved(game).choice.moves(model):
                mask = sum(bit[pair] for pair in model.choosers(a, b))
                moves.append((chance * speeds[a.index], number, number ^ mask))
            staying = 1 - sum(chance for chance, _, _ in moves)
            return [*moves, (staying if self._is_timed else max(staying, 0.0), number, number)]

        by_network = list(map(moves_from, range(len(self.networks))))
        for number in {0, self._start, len(by_network) - 1}:  # state or time would show by now
            model.round += 101
            if not np.allclose(moves_from(number), by_network[number], rtol=0, atol=1e-12):
                raise InputError(_NETWORK_ALONE)
        moves = itertools.chain.from_iterable(by_network)
        chances, origins, targets = zip(*moves, strict=True)
        self.transition = sparse.csr_array((chances, (origins, targets)), (len(self.networks),) * 2)

    def _point(self, start: Array | None) -> Array:
        law = np.zeros(len(self.networks))
        law[self._start if start is None else network_number(np.asarray(start))] = 1
        return law

    def after(self, rounds: int, *, start: Array | None = None) -> Array:
        """The law after a number of rounds, from `start` or the first wave.

        Parameters
        ----------
        rounds
            How many.
        start
            A link matrix. By default the first wave.

        Returns
        -------
        array
            The chance of each of `networks`.
        """
        if self._is_timed:  # a round is a slice of time, and `transition` less 1 has its rates
            return self.after_poisson(rounds, start=start)
        law = self._point(start)
        for _ in range(rounds):
            law = law @ self.transition
        return law

    def after_poisson(self, mean_rounds: float, *, start: Array | None = None) -> Array:
        """The law after a Poisson number of rounds.

        Parameters
        ----------
        mean_rounds
            Their mean number.
        start
            A link matrix. By default the first wave.

        Returns
        -------
        array
            The chance of each of `networks`.
        """
        generator = self.transition.T - sparse.eye_array(len(self.networks))
        return np.asarray(linalg.expm_multiply(mean_rounds * generator, self._point(start)))

    def stationary(self) -> Array:
        """The long-run law from the first wave."""
        law = self._point(None)
        for _ in range(1_000_000):
            previous, law = law, (law + law @ self.transition) / 2
            if np.abs(law - previous).sum() < 1e-14:
                return law
        raise InputError("The law does not settle: some networks are almost never left.")
