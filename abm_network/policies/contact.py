"""The policy under which chosen pairs meet more."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pydantic

from abm_network.data.contents import PairCovariate
from abm_network.data.formats.source import Source
from abm_network.data.identity import NOBODY, Roster
from abm_network.data.population import Population
from abm_network.data.survey.keys import DataKeys
from abm_network.data.survey.sources import Reading, required_labels
from abm_network.errors import InputError, blaming, counted, notify
from abm_network.inference.extension import with_meeting
from abm_network.model.features import Factor, Feature
from abm_network.policies.base import Roles, Scenario, TimedPolicy, roles_in
from abm_network.policies.behaviour import meeting_game, with_larger_game

_ENDS = "source", "target"
_FILE_NAME = re.compile(r".*\.[A-Za-z]\w*", re.DOTALL)  # no feature ends so


def names_a_table(pairs: object) -> bool:
    return not isinstance(pairs, str) or bool(_FILE_NAME.fullmatch(pairs))


def _feature_or_table(pairs: Any) -> str | Source:
    if names_a_table(pairs):
        return Source.checked(pairs)
    return Feature.parse(pairs).text


class Contact(TimedPolicy):
    """Chosen pairs meet more often while they are not linked, as in mixed work groups.

    A group has as many meetings as before, so the others meet a little less.

    Parameters
    ----------
    pairs
        A feature that is 1 for the chosen pairs and 0 for the rest, such as ``"differs(race)"``.
        Or a file or data frame with the ids ``source`` and ``target``, and ``group`` if ids
        repeat. Each row then counts in both directions.
    factor
        How many times as often as before they meet, against any other pair.
    begins, ends
        When it is in force, in periods from the start. By default throughout.
    """

    pairs: Annotated[str | Source, pydantic.BeforeValidator(_feature_or_table)]
    factor: Annotated[float, pydantic.Field(ge=1e-6, le=1e6)]

    def covariates(self) -> Sequence[str]:
        return Feature.parse(self.pairs).covariates if isinstance(self.pairs, str) else ()

    def _change(self, scenario: Scenario) -> Scenario:
        game, data = meeting_game(scenario), scenario.data
        names = (f"contact {number}" for number in itertools.count(1))
        name = next(k for k in names if f"meeting.{k}" not in scenario.parameters)
        if isinstance(self.pairs, str):
            chosen = Feature.parse(self.pairs)
        else:
            scenario = scenario.replace(
                data=data.replace(pairs={**data.pairs, name: self._table.marks(data)})
            )
            chosen = Feature(name, (Factor("pair", (name,)),))
        # A meeting can end a link too, so more meetings of any kind would only hurry things on.
        feature = dataclasses.replace(
            chosen, text=name, network_factors=("unlinked",), is_imposed=True
        )
        scenario = with_larger_game(scenario, with_meeting(game, feature))
        with blaming("pairs"):
            _require_some_pairs(chosen, scenario.data)
        weights = {f"meeting.{name}": math.log(self.factor)}
        return scenario.replace(parameters=scenario.parameters.assign(**weights))

    @functools.cached_property
    def _table(self) -> "_PairTable":
        assert isinstance(self.pairs, Source)
        return _PairTable(self.pairs)


class _PairTable:
    def __init__(self, source: Source) -> None:
        reading = Reading(DataKeys(agents=[source]), Path())
        self.table = reading.open(next(reading.expand(source)), _ENDS, nodes=True)
        self.groups = reading.group_labels(self.table)

    def marks(self, data: Population) -> PairCovariate:
        """1 for its pairs, in both directions."""
        table, groups, roster, ends = self.table, self.groups, Roster.of(data.agents), []
        for column in _ENDS:
            ids = required_labels(table, table.require(column))
            ends.append(places := roster.find_in(ids, groups, table.name))
            if (unknown := places == NOBODY).any():
                row = int(unknown.argmax())
                raise InputError(
                    f"{table.where(row)}: '{ids[row]}' is not among the agents simulated. Mend "
                    "it, or delete the row."
                )
        if (alone := ends[0] == ends[1]).any():
            raise InputError(f"{table.where(int(alone.argmax()))}: a pair needs two agents.")
        homes = data.layout.agent_group
        if apart := int((homes[ends[0]] != homes[ends[1]]).sum()):
            notify(
                f"{table.name} lists {counted(apart, 'pair')} from different groups. They meet "
                "only if a policy puts them together."
            )
        first, second = (data.agents.index.to_numpy()[places] for places in ends)
        keys = np.unique([PairCovariate.key(first, second), PairCovariate.key(second, first)])
        return PairCovariate(keys, np.ones(len(keys)), 0.0)


def _require_some_pairs(chosen: Feature, data: Population) -> None:
    values = np.nan if chosen.trait else chosen.values(data)[data.layout.off_diagonal]
    if not np.isin(values, (0, 1)).all():
        raise InputError(
            f"'{chosen.text}' is not 0 or 1 for every pair. Use a feature such as differs(x) or "
            "both(x, level), or a table of pairs."
        )
    if not np.any(values):
        notify("A contact policy picks no pair in the groups as they then are.")


@roles_in.register
def _roles_in_contact(policy: Contact) -> Roles:
    return Roles(Feature.parse(policy.pairs).subjects if isinstance(policy.pairs, str) else ())
