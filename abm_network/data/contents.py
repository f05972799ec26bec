"""What a Population holds, and looking things up in it."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from abm_network.data import identity
from abm_network.data.background import Background
from abm_network.data.formats.ordering import evident_orders
from abm_network.data.held import has_held, plain_column, split_item
from abm_network.data.identity import first_rows, forerunners
from abm_network.data.imputation import advice_on_blanks
from abm_network.data.labels import label_key, name_key, value_key
from abm_network.data.layout import Layout, layout_of
from abm_network.errors import InputError, counted, listing, suggest
from abm_network.runtime.arrays import Array
from abm_network.runtime.display import Printable

MISSING = -1
Data = TypeVar("Data", bound="Contents")
HasChanged = Callable[[], bool]  # whether a copy of some links has been written to
COPIES_MADE: ContextVar[list[HasChanged] | None] = ContextVar("copies of links", default=None)


def watch_copy(has_changed: HasChanged) -> None:
    if (copies := COPIES_MADE.get()) is not None:
        copies.append(has_changed)


class Note(NamedTuple):
    """Something that reading dropped, changed or assumed."""

    kind: str
    amount: int
    message: str
    column: str = ""  # if it matters only where this covariate is used


class PairCovariate(NamedTuple):
    """Values by pair of agents as first read, so that they survive any regrouping."""

    keys: Array  # sorted
    values: Array
    default: float  # NaN if unlisted pairs are unknown
    by_wave: tuple[Any, ...] = ()  # if it changes. The fields above are then the first wave's.

    @classmethod
    def constant(cls, value: float) -> "PairCovariate":
        return cls(np.empty(0, np.int64), np.empty(0), value)

    @classmethod
    def changing(cls, by_wave: Sequence["PairCovariate"]) -> "PairCovariate":
        return by_wave[0]._replace(by_wave=tuple(by_wave))

    def at(self, waves: Iterable[int]) -> "PairCovariate":
        chosen = tuple(self.by_wave[wave] for wave in waves) if self.by_wave else ()
        return self.changing(chosen) if chosen else self

    def unlisted(self) -> "PairCovariate":
        """As if no pair were listed."""
        return self.constant(float(np.nan_to_num(self.default)))

    @staticmethod
    def key(sender: Array, receiver: Array) -> Array:
        return (sender.astype(np.int64) << 32) + receiver

    def between(self, sender: Array, receiver: Array, default: Array | float) -> Array:
        wanted = self.key(sender, receiver)
        if not len(self.keys):
            return np.full(len(wanted), default)
        places = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == wanted, self.values[places], default)


def moved_labels(labels: pd.Index, first: Array) -> pd.Series:
    return pd.Series(labels[first], labels)[first != np.arange(len(first))]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Contents(Printable):
    """`Population` explains each field."""

    agents: pd.DataFrame  # its index is each agent's place when first read
    waves: tuple[str, ...]
    links: Array  # (wave, cell): 0, 1 or MISSING
    present: Array  # (wave, agent)
    changing: Mapping[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    pairs: Mapping[str, PairCovariate] = dataclasses.field(default_factory=dict)
    positions: tuple[str, ...] = ()
    unreadable: Mapping[str, str] = dataclasses.field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    synthetic: bool = False
    source: str = "the data"
    reading: Mapping[str, object] = dataclasses.field(default_factory=dict)
    fixed: Array | None = None
    nomination_limit: int | None = None
    elsewhere: Array | None = None
    recorded: tuple[str, ...] = ()
    _background: Background = dataclasses.field(default_factory=Background)

    def __post_init__(self) -> None:
        if self._background.first_labels is None:
            steady = self.agents.drop(columns=["id", "group", *self.changing, *self.positions])
            first = first_rows(self.agents["id"].to_numpy(object), self.present, steady)[0]
            labels = moved_labels(self.agents.index, first)
            known = dataclasses.replace(self._background, first_labels=labels)
            object.__setattr__(self, "_background", known)

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        heading = (
            f"{'Synthetic population' if self.synthetic else 'Population'} of {len(self.agents)} "
            f"agents in {counted(len(self.groups), 'group')}. Covariates: "
            f"{listing(self.covariates) or 'none'}"
        )
        counts = {"agents": self.present, "links": self.links > 0, "missing": self.links < 0}
        table = {name: marks.sum(axis=1) for name, marks in counts.items()}
        return heading, [pd.DataFrame(table, [f"wave {wave}" for wave in self.waves])]

    @cached_property
    def groups(self) -> tuple[str, ...]:
        """The groups' names, in order."""
        return tuple(self.agents["group"].unique())

    @cached_property
    def layout(self) -> Layout:
        return layout_of(np.bincount(pd.factorize(self.agents["group"])[0]))

    @cached_property
    def records(self) -> list[dict[str, Any]]:
        return [{str(k): v for k, v in row.items()} for row in self.agents.to_dict("records")]

    @property
    def covariates(self) -> list[str]:
        """The covariates' names."""
        return [name for name in self.agents.columns if name not in ("id", "group")]

    @cached_property
    def persons(self) -> Array:
        """A number for each row of `agents`. One who changed groups has a row for each."""
        apart = self.present.all()  # then no two rows can be one person's
        return np.arange(len(self.agents)) if apart else pd.factorize(person_labels(self))[0]

    def rows_at(self, wave: int) -> Array:
        """For each row of `agents`, the same person's row at a wave, or -1 if they were absent."""
        return identity.rows_at(self.persons, self.present[wave])

    def class_names(self, wave: int) -> dict[str, str]:
        """For each group at a wave, the name that its class first had."""
        names = np.array(self.groups, object)
        for earlier in range(wave % len(self.waves)):
            rows = np.where(self.present[earlier], self.rows_at(earlier + 1), -1)
            names = names[
                forerunners(self.layout.agent_group, rows, self.present[earlier : earlier + 2])
            ]
        return dict(zip(self.groups, names, strict=True))

    def wave_index(self, wave: object) -> int:
        """The place of a named wave; None stands for the last."""
        keys = [label_key(name) for name in self.waves]
        if wave is not None and label_key(str(wave)) not in keys:
            raise InputError(f"There is no wave '{wave}'. The waves are {listing(self.waves)}.")
        return len(keys) - 1 if wave is None else keys.index(label_key(str(wave)))

    def group_index(self, group: object) -> int:
        """The place of a named group; None stands for the first."""
        if group is None:
            return 0
        if str(group) in self.groups:
            return self.groups.index(str(group))
        keys = [label_key(name) for name in self.groups]
        if label_key(str(group)) not in keys:
            raise InputError(f"There is no group '{group}'. {suggest(group, self.groups)}")
        return keys.index(label_key(str(group)))

    def group_marks(self) -> Array:
        """A digest of each group's name and first members, which tells it from a namesake."""
        ids, marks = self.agents["id"].to_numpy(object), []
        for number, name in enumerate(self.groups):
            members = self.layout.agents_of(number)
            first = self.present[self.present[:, members].any(axis=1).argmax(), members]
            marks.append(
                hashlib.sha256(repr((name, sorted(ids[members][first]))).encode()).hexdigest()[:16]
            )
        return np.array(marks, object)

    def covariate_name(self, name: str) -> str:
        """The data's own spelling of a covariate."""
        for known in self.agents.columns:
            if name_key(known) == name_key(name):
                return str(known)
        raise InputError(
            f"{self.source} has no covariate '{name}'. {suggest(name, self.covariates)}"
        )

    def covariate(self, name: str, *, numeric: bool = False) -> Array:
        """A covariate's values at the first wave. A missing value is an error, never a zero.

        Parameters
        ----------
        name
            Letter case does not matter. ``culture[0]`` is an item of agents' recorded vectors.
        numeric
            Whether to refuse text.

        Returns
        -------
        array
            A value for each row of `agents`.
        """
        vector, item = split_item(name)
        if item is None or vector not in self.agents or not has_held(self.agents[vector]):
            vector, item = self.covariate_name(name), None
        if vector in self.unreadable:
            raise InputError(self.unreadable[vector])
        name, values = name if item is not None else vector, self.agents[vector]
        if has_held(values):
            values = plain_column(values, item, numeric)
        if values.isna().any():
            gaps = self.agents[values.isna()]
            raise InputError(
                f"{self.source}: '{name}' is missing for {counted(len(gaps), 'agent')}, such as id "
                f"{gaps['id'].iloc[0]} of group {gaps['group'].iloc[0]}. "
                + advice_on_blanks(
                    values, '"drop" or "impute" under [data] (in Python: data.complete)'
                )
            )
        if numeric and not pd.api.types.is_numeric_dtype(values):
            raise InputError(
                f"'{name}' holds text ({listing(values.unique(), 4)}), and a number is needed "
                f"here. Use same({name}), or name a level, as in both({name}, level) or "
                f"sender({name}, level)."
            )
        return values.to_numpy()

    def has_level(self, name: str, level: object) -> Array:
        """Which agents have this level of a covariate.

        Parameters
        ----------
        name, level
            A covariate, and one of its values.

        Returns
        -------
        array of bool
        """
        codes, levels = pd.factorize(self.covariate(name))
        key = value_key if levels.dtype.kind == "f" else label_key
        matches = [key(str(known)) == key(str(level)) for known in levels]
        return np.asarray(np.array(matches)[codes])

    def require_level(self, name: str, level: object) -> None:
        if not self.has_level(name, level).any():
            levels = [label_key(str(known)) for known in pd.unique(self.covariate(name))]
            raise InputError(f"No agent has {name} = '{level}'. {suggest(level, levels)}")

    def pair_name(self, name: str) -> str:
        for known in self.pairs:
            if name_key(known) == name_key(name):
                return known
        raise InputError(
            f"There is no pair covariate '{name}' under [data.pairs]. {suggest(name, self.pairs)}"
        )

    def pair_values(self, name: str) -> Array:
        """A pair covariate for each cell, NaN where it is unknown."""
        return by_cell(self, self.pairs[self.pair_name(name)])

    def matrix(self, group: object = None, *, wave: int = 0) -> Array:
        """A copy of a group's links at one wave. `Population.with_links` takes one back.

        Parameters
        ----------
        group
            Its name. By default the first.
        wave
            Counted from 0.

        Returns
        -------
        array
            1 for a link, 0 for none, and -1 if missing.
        """
        links = self.layout.matrix(self.links[wave], self.group_index(group))
        copy = links.copy()
        watch_copy(lambda: not np.array_equal(copy, links))
        return copy


def background(data: Contents) -> Background:
    """The package's one way to it. A public attribute would be promised for ever."""
    return data._background  # noqa: SLF001


def with_background(data: Data, **changes: Any) -> Data:
    return dataclasses.replace(data, _background=dataclasses.replace(background(data), **changes))


def person_labels(data: Contents) -> Array:
    """For each row, a number that is the person's in every part of the same survey."""
    return background(data).persons_of(data.agents.index.to_numpy())


def by_cell(data: Contents, covariate: PairCovariate) -> Array:
    layout, rows = data.layout, data.agents.index.to_numpy()
    values: Any = covariate.default
    # What was listed for two people still holds once they are in another group.
    for labels in [person_labels(data), rows] if len(background(data).first_labels) else [rows]:
        values = covariate.between(labels[layout.sender], labels[layout.receiver], values)
    return np.where(layout.off_diagonal, values, 0.0)


def known_order(data: Contents, name: str) -> list[str] | None:
    """The levels of a text that agents have, from the lowest. None if they have no order."""
    levels, column = pd.unique(data.covariate(name)), data.agents.get(name)
    declared = background(data).orders.get(name_key(name), ())
    if column is not None and getattr(column.dtype, "ordered", False):
        declared = tuple(column.cat.categories)
    if set(levels) <= set(declared):
        return [level for level in declared if level in set(levels)]
    by_text = {str(level): level for level in levels}
    orders = evident_orders(tuple(sorted(by_text)))
    return [by_text[text] for text in next(iter(orders))] if len(orders) == 1 else None
