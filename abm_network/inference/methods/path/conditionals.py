"""The two conditional laws of the `path` sampler: paths given parameters, and the reverse."""

import dataclasses
import math

import numpy as np

from abm_network.data.censoring import certain_links, named_elsewhere
from abm_network.data.layout import Layout
from abm_network.engines.design import build_design, kernel_arguments
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.inference.observed import ObservedPeriod, group_names, varying_columns
from abm_network.inference.priors import Prior
from abm_network.kernels.native.group import MAY_END, MAY_FORM
from abm_network.kernels.native.memory import generator_addresses
from abm_network.kernels.path import likelihood as path_likelihood
from abm_network.kernels.path import sampler as paths
from abm_network.kernels.path.history import new_history
from abm_network.kernels.path.sampler import Paths
from abm_network.model.constraints import FREE
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array


class PathProblem:
    """All groups of all periods, end to end."""

    def __init__(
        self, game: Game, periods: list[ObservedPeriod], prior: Prior, repeats: int
    ) -> None:
        self.game, self.prior, self.repeats = game, prior, repeats
        self.common = prior.part(slice(len(prior.names) - len(game.varying)))  # without the sds
        self.varying, self.groups = varying_columns(game, self.common.names), group_names(periods)
        self.group = self.groups.get_indexer([name for period in periods for name in period.names])
        self.design = build_design(game, *(period.data for period in periods))
        self.layout = Layout(self.design.sizes)
        self.chances = np.concatenate([period.chances for period in periods])
        self.period = np.concatenate(
            [np.full(period.data.layout.groups, period.number) for period in periods]
        )
        rounds = [period.rounds for period in periods if period.rounds is not None]
        self.rounds = np.concatenate(rounds) * (self.layout.sizes > 1) if rounds else None
        unknown = (self.chances > 0) & (self.chances < 1)
        odds = np.where(unknown, self.chances / np.where(unknown, 1 - self.chances, 1), 0.0)
        # With consent a pair is one link, and the cell above the diagonal stands for it.
        self.unknown = unknown
        self.counted = (self.layout.sender < self.layout.receiver) | (not game.undirected)
        end = np.concatenate([certain_links(period.data)[1] for period in periods])
        elsewhere = np.concatenate([named_elsewhere(period.data)[1] for period in periods])
        limit = periods[0].data.nomination_limit or 0
        self.waves = paths.Waves(odds * self.counted, end, self.rounds is None, limit, elsewhere)
        self.require_room(self.layout.pair_counts if self.rounds is None else self.rounds)

    @staticmethod
    def require_room(events: Array) -> None:
        remedy = "Use fewer rounds, smaller groups, or a tighter prior on log_rate."
        limits.require_within(
            events.max(), limits.PATH_EVENTS, "Rounds in one group for `path`", remedy
        )

    def rates(self, theta: Array) -> Array:
        """Each group's mean number of rounds, or zeros if the number is fixed."""
        if self.rounds is not None:
            return np.zeros(self.layout.groups)
        columns = self.design.parameter_count + self.period
        log_rates = theta[columns] if theta.ndim == 1 else theta[np.arange(len(theta)), columns]
        return np.asarray(
            np.exp(np.maximum(np.minimum(log_rates, 100), -100)) * self.layout.pair_counts
        )

    def _simplest_ends(self) -> tuple[Array, Array]:
        """A start and an end with few changes between them, within any cap on links."""
        seen, most = self.waves.end, self.game.max_links
        start = np.where(self.unknown, seen > 0, self.chances == 1)
        if not most:
            return start, np.where(seen < 0, start, seen > 0)
        allowed = self.design.allowed if len(self.design.allowed) else np.array(FREE)

        def crowded(links: Array) -> Array:
            over = (self.layout.sum_by_sender(links) > most)[self.layout.sender]
            return over | over[self.layout.reverse] if self.game.undirected else over

        start &= ~(self.unknown & crowded(start) & (allowed & MAY_FORM > 0))
        end = np.where(seen < 0, start, seen > 0)
        return start, end & ~((seen < 0) & crowded(end) & (allowed & MAY_END > 0))

    def shortest_paths(self, rng: np.random.Generator) -> Paths:
        """Only the changes that were seen, in a random order. Under a cap, links end first."""
        (start, end), changes, gaps = self._simplest_ends(), [], []
        for group in range(self.layout.groups):
            cells = self.layout.cells_of(group)
            changed = np.flatnonzero((start[cells] != end[cells]) & self.counted[cells])
            shares, changed = rng.dirichlet(np.ones(len(changed) + 1)), rng.permutation(changed)
            if self.game.max_links:
                changed = changed[np.argsort(end[cells][changed], kind="stable")]
            changes.append(np.append(changed, 0))
            if self.rounds is not None and self.rounds[group] < len(changed):
                raise InputError(
                    f"rounds: under these constraints a group needs {len(changed)}. Set more."
                )
            spare = None if self.rounds is None else self.rounds[group] - len(changed)
            gaps.append(shares if spare is None else rng.multinomial(spare, shares))
        offsets = np.cumsum([0, *map(len, gaps)])
        changed, waits = np.concatenate(changes), np.concatenate(gaps).astype(float)
        return Paths(start.astype(np.int8), offsets, changed, waits)


@dataclasses.dataclass
class PathChain:
    """One chain's paths and scratch memory. Calling it gives the parameters' log posterior."""

    problem: PathProblem
    paths: Paths
    offsets: Array | None = None  # (group, varying)

    def __post_init__(self) -> None:
        problem = self.problem
        needs = "log_weight", "gain", "statistics"
        _, self.rules, self.work = kernel_arguments(problem.game, problem.design, *needs)
        self.history = new_history(problem.design, self.rules, 0)
        self.rows = self._new_rows(problem.layout.cells)
        self._build_rows()

    @property
    def changes(self) -> Array:
        """The number of changes on the paths of each period."""
        return np.bincount(self.problem.period, np.diff(self.paths.offsets) - 1)

    def _new_rows(self, capacity: int) -> path_likelihood.Rows:
        design, consent = self.problem.design, self.rules.consent
        marked = bool(consent or len(design.allowed) or self.rules.max_links)
        columns = design.parameter_count * (1 + consent) + marked
        remedy = "Use fewer features or smaller groups, or narrow a term's `reads`."
        limits.require_within(
            capacity * columns, limits.FEATURE_CELLS, "Statistics along the paths", remedy
        )
        capacity += 8 - capacity % 16  # rows that start a power of two apart fight over the cache
        return path_likelihood.Rows(
            np.empty(self.problem.layout.groups + 1, np.int64),
            np.empty((columns, capacity + 16)),
            np.empty(capacity + 16, np.uint32),
            np.empty(capacity + 16, np.uint32),
            np.empty(0, np.int64),
        )

    def _build_rows(self) -> None:
        design, current = self.problem.design, self.history.first_event
        while True:
            self.rows = self.rows._replace(taken=np.empty(len(self.paths.gaps), np.int64))
            if path_likelihood.build_rows(
                design, self.rules, self.work, self.paths, current, self.rows
            ):
                break
            self.rows = self._new_rows(2 * len(self.rows.first))
        longest = max(np.diff(self.rows.offsets).max(), np.diff(self.paths.offsets).max()) + 1
        self.scratch = np.empty((7, longest))

    def update_paths(self, free: Array, repeats: int, rng: np.random.Generator) -> None:
        problem, old = self.problem, self.paths
        theta, design = problem.common.complete(free), problem.design
        rates = problem.rates(theta)
        if self.offsets is not None:
            design = design._replace(offsets=self.offsets[problem.group] @ problem.varying.T)
            rates = problem.rates(theta + design.offsets)
        problem.require_room(rates)
        meetings = (
            rates + 10 * np.sqrt(rates) + 50 if problem.rounds is None else problem.rounds + 2
        )
        room = 2 * np.diff(old.offsets) + (repeats if problem.rounds is None else 1) * meetings
        if len(self.history.events) < 2 * room.max() + 100:
            self.history = new_history(problem.design, self.rules, math.ceil(3 * room.max()) + 100)
        total = math.ceil(room.sum())
        new = Paths(
            old.start.copy(), np.empty_like(old.offsets), np.empty(total, np.int64), np.empty(total)
        )
        setting = design, self.rules, self.work, self.history, problem.waves
        paths.update_paths(*setting, theta, rates, repeats, generator_addresses(rng), old, new)
        self.paths = new._replace(
            changes=new.changes[: new.offsets[-1]], gaps=new.gaps[: new.offsets[-1]]
        )
        self._build_rows()

    def likelihood(self, theta: Array) -> tuple[float, Array]:
        """The log likelihood and its gradient. Both arrays may have a row for each path."""
        problem, count = self.problem, self.problem.design.parameter_count
        thetas = theta.reshape(-1, theta.shape[-1])
        gradient, by_rate = np.zeros((len(thetas), count)), np.zeros(problem.layout.groups)
        model = problem.design.meeting_parameters, self.rules.shocks, self.rules.consent
        value = path_likelihood.log_likelihood(
            *model,
            self.paths,
            self.rows,
            thetas,
            problem.rates(theta),
            self.scratch,
            gradient,
            by_rate,
        )
        whole = np.zeros(thetas.shape)
        whole[:, :count] = gradient
        if problem.rounds is None:
            places = np.arange(len(by_rate)) % len(whole), count + problem.period
            np.add.at(whole, places, by_rate)
        if not (math.isfinite(value) and np.isfinite(whole).all()):
            return -np.inf, np.full(theta.shape, np.nan)
        return value, whole.reshape(theta.shape)

    def __call__(self, free: Array) -> tuple[float, Array]:
        prior = self.problem.common
        value, gradient = self.likelihood(prior.complete(free))
        return value + prior.log_density(free), gradient[prior.free] + prior.slope(free)

    def sizes(self) -> Array:
        """The root mean square of what each parameter multiplies."""
        used = self.rows.statistics[: self.problem.design.parameter_count, : self.rows.offsets[-1]]
        sizes = np.ones(len(self.problem.common.names))
        sizes[: len(used)] = [np.sqrt(row @ row / max(len(row), 1)) for row in used]
        return sizes

    def rough_scale(self) -> Array:
        """A first guess at each free parameter's spread."""
        prior = self.problem.common
        return np.diag(
            1 / np.sqrt(self.sizes()[prior.free] ** 2 * len(self.paths.gaps) + prior.sd**-2)
        )
