"""How a replicate begins under a policy: the groups' own values, the settling, and the shocks."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from abm_network.data.succession import Succession
from abm_network.engines.base import Engine
from abm_network.engines.choice import EngineName, make_engine
from abm_network.model.game import Game
from abm_network.model.parameters import SETTLING
from abm_network.policies.base import Scenario
from abm_network.runtime.arrays import Array
from abm_network.runtime.work import stream
from abm_network.simulation.period import Settler
from abm_network.simulation.replicates import Replicates


@dataclasses.dataclass
class Opening:
    """`before` is the base case, and `after` the policy's. `settling` has a row a replicate."""

    before: Scenario
    after: Scenario
    usual: pd.DataFrame  # each replicate's parameters in the base case
    replicates: Replicates
    settling: pd.DataFrame | None
    ahead: bool
    seed: int
    engine: EngineName

    def __post_init__(self) -> None:
        base, game = self.before.game, self.after.game
        assert isinstance(base, Game) and isinstance(game, Game)
        self.base, self.game, self.settler = base, game, None
        if self.settling is not None and self.succession.strangers.any():
            self.settler = Settler(self.succession, base.replace(random_links=game.random_links))

    @cached_property
    def succession(self) -> Succession:
        return Succession.by_policy(self.before.data, self.after.data)

    @cached_property
    def _old_engine(self) -> Engine:
        return make_engine(self.before.data, self.base, self.engine)

    def _known(self, replicate: int, game: Game) -> tuple[dict[str, Array], np.random.Generator]:
        rng = stream(self.seed, "groups", replicate)
        return self.replicates.deviations(
            replicate, game, self.before.data, rng, ahead=self.ahead
        ), rng

    def deviations(self, replicate: int) -> dict[str, Array]:
        if not self.game.vary:
            return {}
        known, rng = self._known(replicate, self.game)
        return {name: self.succession.inherit(own, rng) for name, own in known.items()}

    def settling_values(self, values: Mapping[str, float], replicate: int) -> dict[str, float]:
        """A policy's change of taste holds from the start."""
        assert self.settler and self.settling is not None
        own, usual = dict(self.settling.iloc[replicate]), self.usual.iloc[replicate]
        for name in self.settler.game.parameter_names:
            own[SETTLING + name] += values.get(name, usual[name]) - usual[name]
        return own

    def network(self, values: Mapping[str, float], replicate: int) -> Array:
        """Once strangers have settled."""
        links = self.after.data.links[0]
        if self.settler is None:
            return links
        rng = stream(self.seed, "settling", replicate)
        return self.settler(self.settling_values(values, replicate), links, rng)

    def kept_shocks(self, replicate: int) -> Array:
        """Of the links that the policy kept, as chosen in their old groups before it."""
        usual = dict(zip(self.usual.columns, self.usual.to_numpy()[replicate], strict=True))
        values = self.base.by_group(usual, self._known(replicate, self.base)[0])
        shocks = self._old_engine.link_shocks(values, self.before.data.links[0])
        return self.succession.carry(shocks) * (self.after.data.links[0] > 0)
