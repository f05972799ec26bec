"""The covariates on which a game compares two agents."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.errors import GRAVE, MINOR, InputError, notify, suggest
from abm_network.inference.data_checks import separations
from abm_network.measures.base import BuiltIn
from abm_network.measures.segregation import homophily
from abm_network.model.constraints import fixed_cells
from abm_network.model.features import Factor, Feature
from abm_network.model.game import Game
from abm_network.policies.simulation import first_period


@dataclasses.dataclass(frozen=True)
class Likeness:
    """Homophily on one covariate: how much likelier a link is for alike pairs, in points."""

    covariate: str
    factor: Factor
    scale: float
    comparison: str

    @property
    def measure(self) -> BuiltIn:
        feature = Feature(self.covariate, (self.factor,))
        return BuiltIn(f"homophily on {self.covariate}", homophily, ([feature], 0, self.scale))


def likenesses(game: Game, data: Population) -> list[Likeness]:
    """One for each covariate on which the game's features compare two agents."""
    found: dict[str, Likeness] = {}
    data = first_period(data)
    for factor in (factor for feature in game.features for factor in feature.factors):
        if factor.subject is None or name_key(factor.subject) in found:
            continue
        name = factor.arguments[0]
        own = factor if factor.function in ("absdiff", "pair") else Factor("same", (name,))
        values = own.values(data)[data.layout.off_diagonal]
        if not len(values) or values.min() == values.max():
            continue
        step = np.ptp(values) if len(np.unique(values)) == 2 else values.std()
        comparison = {
            "same": f"Pairs with the same {name}",
            "absdiff": f"Pairs who are {step:.2g} closer in {name}",
            "pair": f"Pairs with {name} higher by {step:.2g}",
        }[own.function]
        sign = -1 if own.function == "absdiff" else 1
        found[name_key(factor.subject)] = Likeness(
            factor.subject, own, 100 * sign * step, comparison
        )
    return list(found.values())


def chosen_likenesses(
    game: Game, data: Population, covariates: Sequence[str] | None
) -> list[Likeness]:
    known = {name_key(own.covariate): own for own in likenesses(game, data)}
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
        own
        for own in chosen
        if name_key(own.covariate) not in separated
        and len(np.unique(own.factor.values(period)[free])) > 1
    ]
