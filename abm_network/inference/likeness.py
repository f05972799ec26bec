"""The covariates on which a game compares two agents."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from abm_network.data.contents import background
from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.errors import GRAVE, MINOR, InputError, notify, suggest
from abm_network.game import Game
from abm_network.inference.checks.data import separations
from abm_network.measures.base import BuiltIn
from abm_network.measures.segregation import homophily
from abm_network.model.any_game import AnyGame
from abm_network.model.constraints import fixed_cells
from abm_network.model.features import Factor, Feature, factors_in
from abm_network.model.siena.covariates import has_gaps
from abm_network.model.terms.base import Effect, features_of
from abm_network.periods.horizon import first_period
from abm_network.runtime.arrays import Array


@dataclasses.dataclass(frozen=True)
class Likeness:
    """Homophily on one covariate: how much likelier a link is for alike pairs, in points."""

    covariate: str
    factor: Factor
    scale: float
    comparison: str
    label: str  # of the covariate, for people

    def closeness(self, data: Population) -> Array:
        signed = self.factor.values(data) * (-1 if self.factor.function == "absdiff" else 1)
        return _without_noise(signed, abs(self.scale) / 100)

    def side_of(self, game: Game) -> dict[str, bool]:
        """Whether meetings, and preferences, have a feature that compares agents on it."""

        def compares(effects: Sequence[Effect]) -> bool:
            subjects = [name_key(f.subject or "") for f in factors_in(features_of(effects))]
            return name_key(self.covariate) in subjects

        sides = compares(game.meeting_effects), compares(game.utility_effects)
        return dict(zip(("meetings", "preferences"), sides, strict=True))

    def alike(self, closeness: Array) -> tuple[float, str]:
        """The closeness above which pairs are alike, and those pairs in words."""
        name, middle = self.label, float(np.median(closeness))
        if middle == closeness.max():
            middle = closeness[closeness < middle].max(initial=-np.inf)
        if self.factor.function == "pair" and len(np.unique(closeness)) <= 2:
            return middle, f"pupils who share {name}"
        if self.factor.function == "pair":
            return middle, f"pupils whose {name} is above that of a typical pair"
        if not closeness[closeness > middle].any() or self.factor.function == "same":
            return middle, f"pupils of the same {name}"
        return middle, f"pupils who are closer in {name} than a typical pair"

    @property
    def measure(self) -> BuiltIn:
        feature = Feature(self.covariate, (self.factor,))
        return BuiltIn(f"homophily on {self.covariate}", homophily, ([feature], 0, self.scale))


def _without_noise(values: Array, step: float) -> Array:
    """Equal gaps must tie in any unit, though 0.3 - 0.2 is not quite 0.2 - 0.1."""
    return np.asarray(np.round(values / step, 6) * step)


def _comparison(name: str, of_pairs: bool, closeness: Array, step: float) -> str:
    """Those who are one `step` more alike, in words."""
    if len(np.unique(closeness)) == 2:
        words = "with the higher" if closeness.min() else "who share"
        return f"Pairs {words if of_pairs else 'with the same'} {name}"
    amount = f"{float(f'{step:.2g}'):g} (one standard deviation)"
    if of_pairs:
        return f"Pairs whose {name} is higher by {amount}"
    return f"Pairs whose gap in {name} is smaller by {amount}"


def likenesses(game: AnyGame, data: Population) -> list[Likeness]:
    """One for each covariate on which the game's features compare two agents."""
    by_covariate: dict[str, Likeness] = {}
    data = first_period(data)
    for factor in factors_in(game.features):
        if factor.subject is None or name_key(factor.subject) in by_covariate:
            continue
        name, compared = factor.arguments[0], Factor(str(factor.likeness), factor.arguments[:1])
        if factor.function == compared.function != "same":
            compared = factor
        elif has_gaps(factor, data):
            continue
        values = compared.values(data)[data.layout.off_diagonal]
        if not len(values) or values.min() == values.max():
            continue
        step = np.ptp(values) if len(np.unique(values)) == 2 else values.std()
        sign = -1 if compared.function == "absdiff" else 1
        label, of_pairs = background(data).wording(name), compared.function == "pair"
        words = _comparison(label, of_pairs, _without_noise(sign * values, step), step)
        by_covariate[name_key(factor.subject)] = Likeness(
            factor.subject, compared, 100 * sign * step, words, label
        )
    return list(by_covariate.values())


def chosen_likenesses(
    game: Game, data: Population, covariates: Sequence[str] | None
) -> list[Likeness]:
    known = {name_key(likeness.covariate): likeness for likeness in likenesses(game, data)}
    for name in covariates or ():
        if name_key(name) not in known:
            raise InputError(
                f"split: no feature compares agents on '{name}'. {suggest(name, known)}"
            )
    chosen = [known[name_key(name)] for name in covariates] if covariates else list(known.values())
    if game.links_only:
        notify(
            f"No split: where links only {game.links_only}, meetings and preferences cannot be "
            "told apart.",
            MINOR,
        )
        return []
    separated, period = separations(data, game), first_period(data)
    for doubt in separated.values():
        notify(doubt.message, GRAVE)
    free = period.layout.off_diagonal & ~fixed_cells(game, period)
    return [
        likeness
        for likeness in chosen
        if name_key(likeness.covariate) not in separated
        and len(np.unique(likeness.factor.values(period)[free])) > 1
    ]
