"""The agents' states as a script recorded them. Each becomes a column only when it is read."""

from collections.abc import Iterator, Mapping

import numpy as np

from abm_network.compiler.images import Image, Unpacker, text_of
from abm_network.compiler.slots import Slots
from abm_network.compiler.support import values as tags
from abm_network.model.carrying import as_stored, hold, is_container, peers_of
from abm_network.model.group_model import states_of
from abm_network.runtime.arrays import Array


class RecordedStates(Mapping[str, Array]):
    """By name, a (row, agent) table like that of `GroupModel.states`."""

    def __init__(self, slots: Slots, image: Image) -> None:
        self.slots, self.image, self._columns = slots, image, dict[str, Array]()

    def __iter__(self) -> Iterator[str]:
        return iter(self.slots.moving)

    def __len__(self) -> int:
        return len(self.slots.moving)

    def __contains__(self, name: object) -> bool:
        return name in self.slots.moving

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise KeyError(name)
        if name not in self._columns:
            self._columns[name] = self._column(name)
        return self._columns[name]

    def __reduce__(self) -> tuple[object, ...]:
        return dict, (dict(self),)

    def _column(self, name: str) -> Array:
        data = self.slots.data
        kinds, numbers = np.moveaxis(self.image.table[:, self.slots.places[name]], -1, 0)
        is_covariate = name in data.agents and name not in data.recorded
        plain = kinds < tags.NONE if is_covariate else (kinds < tags.PLACE) & ~np.isnan(numbers)
        column = np.where(plain, numbers, np.nan)
        if (plain | (kinds == tags.UNSET)).all():
            return column
        column, is_text = column.astype(object), kinds == tags.TEXT
        codes, places = np.unique(numbers[is_text], return_inverse=True)
        column[is_text] = np.array(list(map(text_of, codes.tolist())), object)[places]
        others = ~plain & ~is_text
        layout, peers = data.layout, peers_of(data) if others.any() else []
        by_group = np.add.reduceat(others, layout.agent_starts[:-1], axis=1)
        grows = self._follows_size(name) if (kinds >= tags.LIST).any() else False
        for row, group in np.argwhere(by_group).tolist():
            members = layout.agents_of(group)
            unpacker = Unpacker(self.image.stream[self.image.starts[row, group] :], peers[members])
            for agent in members.start + np.flatnonzero(others[row, members]):
                value = unpacker.value(kinds[row, agent], numbers[row, agent])
                is_plain = is_covariate and not is_container(value)
                column[row, agent] = (
                    as_stored(value) if is_plain else hold(value, unpacker.peers, grows)
                )
        return column

    def _follows_size(self, name: str) -> bool | None:
        models = self.slots.models
        if not models:
            return None
        return states_of(max(models, key=lambda model: model.net.size)).follows_size(name)
