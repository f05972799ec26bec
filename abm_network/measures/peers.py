"""Peer effects: the linear-in-means model, and achievement on a simulated network."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from abm_network.data.layout import Layout
from abm_network.data.population import Population
from abm_network.data.succession import Succession
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import InputError, listing, notify
from abm_network.measures import linear
from abm_network.measures.base import Reader, ratio
from abm_network.model.parameters import match_parameters
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream

ENDOGENOUS, HAS_FRIENDS = "friends.outcome", "friends.const"
INTERCEPT, _OUTCOME = "const", "outcome"
WEAK_INSTRUMENTS = 10
_FAR = 2.0  # sds between a covariate's mean and its zero
_STABLE, _SLOW_SERIES = 0.999, 0.9

Trait = tuple[str, str | None]  # a covariate, and its level if it is text


@dataclasses.dataclass(frozen=True)
class PeerEffects:
    """``y = a_group + X beta + gamma G y + G X delta + e``, with G row-normalised.

    Parameters
    ----------
    traits, outcome
        The columns of X, and y's name if the coefficients were estimated.
    table : DataFrame
        ``own.<trait>`` is beta, ``friends.<trait>`` delta, and ``friends.outcome`` gamma.
        ``friends.const`` is the effect of having any friend.
    first_stage_f : float
        The clustered F statistic of the instruments. Below 10 they are weak.
    covariance, clusters
        Of the estimates, if known, and the groups that it rests on. Each replicate of a simulation
        then draws its own coefficients.
    """

    traits: tuple[Trait, ...]
    table: pd.DataFrame
    first_stage_f: float = np.nan
    outcome: str | None = None
    covariance: Array | None = None
    clusters: int = 0
    # By group, the means of the outcome and of each regressor, which give any draw's a_group.
    _means: pd.DataFrame | None = dataclasses.field(default=None, repr=False)
    # Each group's part in the estimates' error. Draws from these are the same in any coding of X.
    _influences: Array | None = dataclasses.field(default=None, repr=False)

    @classmethod
    def given(
        cls, data: Population, covariates: Sequence[str], coefficients: Mapping[str, float]
    ) -> "PeerEffects":
        """Peer effects at known coefficients, such as published ones.

        Parameters
        ----------
        data, covariates
            As for `peer_effects`.
        coefficients
            By the names in `table`. ``const`` is the intercept, which all groups share.

        Returns
        -------
        PeerEffects
        """
        traits = _traits(data, covariates)
        names = [*_names(traits), *([INTERCEPT] if INTERCEPT in coefficients else [])]
        values = match_parameters({HAS_FRIENDS: 0.0, **coefficients}, names)
        columns = _trait_values(data, traits).T
        far = [
            name
            for (name, _), column in zip(traits, columns, strict=True)
            if abs(column.mean()) > _FAR * column.std()
        ]
        if far and INTERCEPT not in coefficients:
            notify(
                f"Peer effects: with no intercept, achievement depends on where {listing(far)} has "
                f"its zero. Give `{INTERCEPT}` among the coefficients, or centre the column."
            )
        estimates, unknown = np.array(list(values.values())), np.diag([np.nan] * len(names))
        return cls(traits, linear.coefficient_table(names, estimates, unknown, 2))

    def drawn(self, replicate: tuple[int, int] | None) -> "pd.Series[float]":
        """From the law behind the table's intervals, less the draws that have no equilibrium."""
        estimates = self.table["estimate"]
        if replicate is None or self.covariance is None or np.isnan(self.covariance).any():
            return estimates
        rng, freedom = stream(replicate[0], "peers", replicate[1]), max(self.clusters - 1, 1)
        while True:
            if self._influences is None:
                noise = rng.multivariate_normal(
                    0 * estimates, self.covariance, check_valid="ignore"
                )
            else:
                noise = rng.standard_normal(len(self._influences)) @ self._influences
            draw = estimates + noise * np.sqrt(freedom / rng.chisquare(freedom))
            if abs(draw[ENDOGENOUS]) < _STABLE:
                return draw

    def _constants(self, estimates: "pd.Series[float]", groups: Array) -> tuple[Array, float]:
        """Each group's a_group, or the mean for one unseen, and the effect of any friend."""
        if (means := self._means) is None:
            return np.full(len(groups), estimates.get(INTERCEPT, 0.0)), estimates.get(
                HAS_FRIENDS, 0.0
            )
        effects = means[_OUTCOME] - means[estimates.index] @ estimates
        has_friends = estimates.get(HAS_FRIENDS)
        if has_friends is None:  # Nobody was alone, so one who is fares as with average friends.
            of_friends = estimates[estimates.index.str.startswith("friends.")]
            has_friends = -float(means[of_friends.index].mean() @ of_friends)
            effects -= has_friends
        return effects.reindex(groups).fillna(effects.mean()).to_numpy(), has_friends

    def expected(
        self,
        data: Population,
        traits: Array,
        networks: Array,
        replicate: tuple[int, int] | None = None,
        groups: Array | None = None,
    ) -> Array:
        """(snapshot, agent): (I - gamma G)^-1 (a_group + X beta + G X delta).

        `groups` names the one whose effect each agent has, if that is not their present one.
        """
        estimates = self.drawn(replicate)
        groups = data.agents["group"].to_numpy() if groups is None else groups
        effects, has_friends = self._constants(estimates, groups)
        personal, friends = (
            estimates[_names(self.traits)[k : k + len(self.traits)]].to_numpy()
            for k in (0, len(self.traits))
        )
        peers = _peer_matrix(data.layout, networks)
        own, context = effects + traits @ personal, traits @ friends + has_friends
        term = np.tile(own, len(networks)) + peers @ np.tile(context, len(networks))
        if abs(estimates[ENDOGENOUS]) > _SLOW_SERIES:
            system = sparse.eye_array(len(term)) - estimates[ENDOGENOUS] * peers
            return spsolve(system.tocsc(), term).reshape(len(networks), -1)
        total = term.copy()
        while np.abs(term).max() > 1e-12 * np.abs(total).max():  # a geometric series in gamma G
            term = estimates[ENDOGENOUS] * (peers @ term)
            total += term
        return np.asarray(total.reshape(len(networks), -1))

    def require_stable(self) -> None:
        gamma = self.table["estimate"][ENDOGENOUS]
        if not abs(gamma) < _STABLE:
            raise InputError(
                f"The effect of friends' outcomes is {gamma:.2f}. Achievement is only "
                "defined between "
                "-1 and 1, so it cannot be simulated. Weak instruments are the usual cause."
            )
        if self.table.loc[ENDOGENOUS, ["q2.5", "q97.5"]].abs().max() >= 1:
            notify(
                "Peer effects: the interval for friends' outcomes reaches past -1 or 1, where "
                "achievement is not defined. Its intervals leave out such values, and are too "
                "narrow."
            )


def _traits(data: Population, covariates: Sequence[str]) -> tuple[Trait, ...]:
    if not covariates:
        raise InputError("Peer effects need at least one covariate, to give instruments.")
    traits: list[Trait] = []
    for name in covariates:
        values = data.covariate(name)
        numeric = values.dtype.kind in "fi"
        traits += (
            [(name, None)] if numeric else [(name, level) for level in sorted(set(values))[1:]]
        )
    return tuple(traits)


def _names(traits: Sequence[Trait]) -> list[str]:
    labels = [name if level is None else f"{name}={level}" for name, level in traits]
    sides = [f"{side}.{label}" for side in ("own", "friends") for label in labels]
    return [*sides, HAS_FRIENDS, ENDOGENOUS]


def _trait_values(data: Population, traits: Sequence[Trait]) -> Array:
    columns = [
        data.covariate(name) if level is None else data.has_level(name, level)
        for name, level in traits
    ]
    return np.column_stack(columns).astype(float)


def _peer_matrix(layout: Layout, networks: Array) -> "sparse.csr_array":
    """The row-normalised networks of all snapshots, down one diagonal."""
    snapshot, cell = np.divmod(np.flatnonzero(networks > 0), layout.cells)
    size = len(networks) * layout.agents
    degrees = np.bincount(snapshot * layout.agents + layout.sender[cell], minlength=size)
    weights = np.repeat(1 / np.maximum(degrees, 1), degrees)
    targets = snapshot * layout.agents + layout.receiver[cell]
    return sparse.csr_array((weights, targets, np.append(0, degrees.cumsum())), (size, size))


def peer_effects(data: Population, outcome: str, covariates: Sequence[str]) -> PeerEffects:
    """Estimate the linear-in-means model by 2SLS, with G^2 X as instruments for G y.

    G and X are from the first wave. An outcome that changes over waves is taken at the last.
    Errors are clustered by group. Weak instruments raise a `Notice`.

    Parameters
    ----------
    data
        The survey.
    outcome, covariates
        The names of y, and of the columns of X.

    Returns
    -------
    PeerEffects
    """
    if (name := data.covariate_name(outcome)) in data.changing:
        later = data.rows_at(-1)
        both = data.present[0] & (later >= 0)
        values = data.changing[name].iloc[later[both], -1].to_numpy()
        data = data.select(both).with_covariates({(outcome := f"last {name}"): values})
    elif (data.rows_at(-1)[data.present[0]] < 0).all():
        notify(
            f"Peer effects: nobody can be followed to wave {data.waves[-1]}, so '{name}' is taken "
            f"at wave {data.waves[0]}. Give each agent one id, of their own, at all waves."
        )
    data = data.at_waves(0)
    if missing := int((data.links < 0).sum()):
        notify(f"Peer effects: {missing} missing links were taken as no link.")
    traits, groups = _traits(data, covariates), data.layout.agent_group
    y, x = data.covariate(outcome, numeric=True).astype(float), _trait_values(data, traits)
    peers = _peer_matrix(data.layout, data.links)
    context = peers @ np.column_stack([x, np.ones(len(y))])
    names = _names(traits)
    if np.abs(linear.demeaned(context[:, -1:], groups)).max() < 1e-9:  # everyone has a friend
        context = context[:, :-1]
        names.remove(HAS_FRIENDS)
    means = pd.DataFrame(np.column_stack([x, context, peers @ y, y]), columns=[*names, _OUTCOME])
    means = means.groupby(data.agents["group"].to_numpy()).mean()
    exogenous = linear.demeaned(np.column_stack([x, context]), groups)
    columns = np.column_stack([exogenous, linear.demeaned((peers @ y)[:, None], groups)])
    if tangled := linear.dependencies(columns):
        raise InputError(
            f"Peer effects: {listing(names[k] for k in tangled[0])} cannot be told apart within "
            "groups. Remove a covariate."
        )
    instruments = np.column_stack([exogenous, linear.demeaned(peers @ context, groups)])
    instruments = np.delete(
        instruments, [tangle[-1] for tangle in linear.dependencies(instruments)], axis=1
    )
    excluded = slice(exogenous.shape[1], None)
    if not instruments[:, excluded].size:
        raise InputError(
            "Peer effects: friends of friends add nothing to friends, so there is no instrument."
        )
    first = np.linalg.lstsq(instruments, columns)[0]
    fitted = instruments @ first
    y = linear.demeaned(y[:, None], groups)[:, 0]
    count = data.layout.groups
    estimates = np.linalg.lstsq(fitted, y)[0]
    influences = linear.influences(fitted, y - columns @ estimates, groups, count)
    covariance = influences.T @ influences
    noise = linear.clustered_covariance(instruments, (columns - fitted)[:, -1], groups, count)
    strength = first[excluded, -1]
    f = np.nan
    if count > len(strength) and np.isfinite(noise).all():
        f = strength @ np.linalg.pinv(noise[excluded, excluded]) @ strength / len(strength)
    if not f >= WEAK_INSTRUMENTS:
        doubt = (
            f"are weak (first-stage F = {f:.1f}, below 10)"
            if f == f
            else "cannot be judged with so few groups"
        )
        notify(
            f"Peer effects: the instruments {doubt}. Do not rely on the estimates or "
            "on achievement."
        )
    table = linear.coefficient_table(names, estimates, covariance, count)
    return PeerEffects(traits, table, float(f), outcome, covariance, count, means, influences)


def achievement(
    data: Population,
    known: Array,
    peers: PeerEffects,
    gap: tuple[str, str] | None,
    surveyed: Population,
) -> Reader:
    """Mean achievement, or its absolute gap between a level and the rest within groups.

    Whoever has moved keeps the effect of the group in which they were `surveyed`.
    """
    traits, layout = _trait_values(data, peers.traits), data.layout
    places = Succession.by_policy(surveyed, data).places
    groups = np.where(places < 0, data.agents["group"], surveyed.agents["group"].to_numpy()[places])

    def expected(trajectory: Trajectory) -> Array:
        if "achievement" not in trajectory.memo:
            values = peers.expected(data, traits, trajectory.networks, trajectory.replicate, groups)
            trajectory.memo["achievement"] = (
                values if (trajectory.networks >= 0).all() else values * np.nan
            )
        return trajectory.memo["achievement"]

    if gap is None:
        return lambda trajectory: expected(trajectory).mean(axis=1)
    inside = data.has_level(*gap)
    counts = np.bincount(layout.agent_group, inside)
    others = (layout.sizes - counts).clip(1)[layout.agent_group]
    contrast = np.where(inside, 1 / counts.clip(1)[layout.agent_group], -1 / others)
    weights = layout.sizes * ((counts > 0) & (counts < layout.sizes))

    def read(trajectory: Trajectory) -> Array:
        gaps = np.add.reduceat(expected(trajectory) * contrast, layout.agent_starts[:-1], axis=1)
        return ratio(np.abs(gaps) @ weights, weights.sum())

    return read
