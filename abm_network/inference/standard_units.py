"""Fitting in standard units, so that no covariate's unit, zero or coding moves an estimate.

Each factor of a feature is measured from its mean over pairs, in units of two sds. One that has two
values keeps their gap as its unit, and `differs` becomes `same`. The default priors are put on the
coefficients of those features, and the draws are then turned back into the user's own units.
"""

import dataclasses
import itertools
import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from abm_network.data.labels import label_key
from abm_network.data.population import Population
from abm_network.game import Game
from abm_network.inference.posterior import COLUMNS, Posterior, summarise_draws, summarise_normal
from abm_network.model.features import Factor, Feature, factors_in
from abm_network.model.parameters import spread_name
from abm_network.model.resolved import resolved
from abm_network.periods.horizon import over_pairs
from abm_network.runtime.arrays import Array

_CENTRED = "sender", "receiver", "share", "pair"
_FAR = 2.0  # sds between a covariate's mean and its zero

Product = tuple[object, ...]  # names a list, and a product of factors whatever their coding


def _standard(factor: Factor, data: Population) -> Factor:
    if factor.function == "differs":
        return dataclasses.replace(factor, zero=1.0, unit=-1.0)
    if factor.function not in ("absdiff", *_CENTRED):
        return factor
    values = over_pairs(factor, data)
    if not len(values) or not (gap := float(np.ptp(values))) > 1e-12 * np.abs(values).max():
        return factor
    has_two = np.isin(values, (values.min(), values.max())).all()
    unit = 1.0 if factor.function == "share" else gap if has_two else 2 * float(values.std())
    if factor.function in _CENTRED:
        return dataclasses.replace(factor, zero=float(values.mean()), unit=unit)
    if has_two:  # it says no more than `differs`
        return dataclasses.replace(factor, zero=float(values.max()), unit=-gap)
    return dataclasses.replace(factor, unit=unit)


def _product(name: str, feature: Feature, factors: Collection[Factor]) -> Product:
    keys = [
        ("same" if f.function == "differs" else f.function, f.number, *map(label_key, f.arguments))
        for f in factors
        if f.function != "const"
    ]
    return name.partition(".")[0], feature.network_factors, *sorted(keys)


def _expansion(name: str, feature: Feature, factors: list[Factor]) -> dict[Product, float]:
    """The feature as written, as a sum of products of these standard `factors`."""
    weights: dict[Product, float] = {}
    for kept in itertools.product(*([True, False] if f.zero else [True] for f in factors)):
        product = _product(name, feature, list(itertools.compress(factors, kept)))
        weight = math.prod(f.unit if k else f.zero for f, k in zip(factors, kept, strict=True))
        weights[product] = weights.get(product, 0.0) + weight
    weights.pop(("meeting", ()), None)  # a constant drops out of the chances of meeting
    return weights


class StandardUnits:
    """A `game` that plays as the given one does, with other coefficients.

    The features of the `unscaled` parameters stay as they are written. Centring one feature moves
    the coefficients of others, such as the constant, and the `unmoved` parameters refuse that.
    """

    def __init__(
        self, game: Game, data: Population, unscaled: Collection[str], unmoved: Collection[str]
    ) -> None:
        own = resolved(game).read_by_name
        standard = {factor: _standard(factor, data) for factor in factors_in(game.features)}
        features, takers = {}, dict[Product, str]()
        # By the user's parameter, its weight in each standard one.
        self._weights: dict[str, dict[str, float]] = {}
        for name, (_, feature) in sorted(resolved(game).multiplied.items(), key=_simplest_first):
            factors, whole = (
                [standard[f] for f in feature.factors],
                _product(name, feature, feature.factors),
            )
            lower = set(_expansion(name, feature, factors)) - {whole}
            if name in (*unscaled, *own):
                factors = list(feature.factors)
            elif whole in takers or lower - takers.keys() or (lower and name in game.varying):
                factors = [dataclasses.replace(f, zero=0.0, unit=abs(f.unit)) for f in factors]
            if name not in (*unmoved, *own) and factors == [standard[f] for f in feature.factors]:
                takers.setdefault(whole, name)
            if tuple(factors) != feature.factors:
                features[name] = dataclasses.replace(feature, factors=tuple(factors))
                named = takers | {whole: name}
                parts = _expansion(name, feature, factors)
                self._weights[name] = {named[product]: parts[product] for product in parts}
        for name in set(game.varying) & set(self._weights):
            self._weights[spread_name(name)] = {spread_name(name): abs(self._weights[name][name])}
        self.game = game.replace(_standardised=features) if features else game

    def _matrix(self, names: list[str]) -> Array:
        """It turns the user's coefficients into the standard ones."""
        matrix = np.eye(len(names))
        for name in set(names) & set(self._weights):
            for standard, weight in self._weights[name].items():
                matrix[names.index(standard), names.index(name)] = weight
        return matrix

    def _inverse(self, names: list[str]) -> Array:
        """By substitution, which keeps its zeros exact, and so leaves other parameters alone."""
        matrix = self._matrix(names)
        scales = np.diag(1 / np.diag(matrix))
        step, inverse = np.eye(len(names)) - scales @ matrix, scales
        np.fill_diagonal(step, 0)
        for _ in self._weights:
            inverse = scales + step @ inverse
        return inverse

    def standard_values(self, values: Mapping[str, float]) -> dict[str, float]:
        """Of those that are given. Any others count as 0."""
        names = list(dict.fromkeys([*values, *self.game.parameter_names]))
        standard = self._matrix(names) @ [values.get(name, 0.0) for name in names]
        return dict(zip(values, standard.tolist(), strict=False))

    def as_written(self, posterior: Posterior) -> Posterior:
        """In the units of the features as the user wrote them."""
        if not self._weights:
            return posterior
        groups, table = dict(posterior.groups), posterior.summary(extended=True)
        names = list(table.index)
        inverse = self._inverse(names)
        for group in groups.keys() & {"posterior", "warmup_posterior"}:
            draws = _stacked(groups[group], names) @ inverse.T
            by_name = {name: (("chain", "draw"), draws[..., k]) for k, name in enumerate(names)}
            groups[group] = groups[group].assign(by_name)
        if "normal" in groups:
            covariance = inverse @ groups["normal"]["covariance"].to_numpy() @ inverse.T
            groups["normal"] = groups["normal"].copy(data={"covariance": covariance})
        if "deviations" in groups:
            signs = dict(zip(names, np.where(np.diag(inverse) < 0, -1, 1).tolist(), strict=True))
            groups["deviations"] = groups["deviations"].map(
                lambda draws_by_group: draws_by_group * signs[str(draws_by_group.name)]
            )
        table = _summary(table, inverse, groups)
        columns = {column: ("parameter", table[column].to_numpy(float)) for column in table}
        return Posterior(groups | {"estimates": groups["estimates"].assign(columns)})


def _stacked(draws: xr.Dataset, names: list[str]) -> Array:
    return np.stack([draws[name].to_numpy() for name in names], axis=-1)


def _summary(table: pd.DataFrame, inverse: Array, groups: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """The standard `table` turned by `inverse`. The `groups` have been turned already."""
    changed, is_markov = (inverse != np.eye(len(table))).any(axis=1), table["r_hat"].notna().any()
    if "normal" in groups:
        sds = np.sqrt(np.diag(groups["normal"]["covariance"]))
        summary = summarise_normal(inverse @ table["mean"], sds, bayesian="prior_sd" in table)
    else:
        draws = _stacked(groups["posterior"], list(table.index))
        summary = summarise_draws(draws, chains=bool(is_markov))
    for column in summary if is_markov else COLUMNS[:5]:
        table.loc[changed, column] = summary[column].to_numpy()[changed]
    for column in table.columns.intersection(["prior_mean", "reference"]):
        table[column] = np.where(table[column].isna(), np.nan, inverse @ table[column].fillna(0))
    if "prior_sd" in table:
        table["prior_sd"] = np.sqrt(inverse**2 @ table["prior_sd"] ** 2)
    return table


def _simplest_first(item: tuple[str, tuple[object, Feature]]) -> int:
    return sum(factor.function != "const" for factor in item[1][1].factors)


def far_zeros(game: Game, data: Population, free: Collection[str]) -> Iterator[str]:
    """Notices of covariates whose zero is far from their values, and still matters in this game."""
    far = {
        name: factor
        for name, (_, feature) in resolved(game).multiplied.items()
        for factor in feature.factors
        if factor.function in ("sender", "receiver") and not (factor.zero or factor.arguments[1:])
    }
    far |= {
        predictor.parameter: Factor("sender", (predictor.name,))
        for predictor in resolved(game).predictors
        if not (predictor.level or predictor.less_mean)
    }
    for name, factor in far.items():
        values = over_pairs(factor, data) if name in free else np.empty(0)
        if len(values) and abs(values.mean()) > _FAR * values.std() > 0:
            covariate = factor.arguments[0]
            yield (
                f"The estimate of {name} depends on where {covariate} has its zero, which is far "
                f"from its values. Write centred({covariate}) in place of {covariate} there."
            )
