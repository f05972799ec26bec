"""Agents in groups, with their links at each wave."""

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm_network.data.following import forerunners, same_persons
from abm_network.data.labels import label_key, name_key, value_key
from abm_network.data.layout import Layout
from abm_network.errors import InputError, listing, suggest
from abm_network.runtime.arrays import Array
from abm_network.runtime.display import Printable

MISSING = -1
Gaps = Literal["refuse", "drop", "impute"]  # what to do about a missing covariate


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

    @staticmethod
    def key(sender: Array, receiver: Array) -> Array:
        return (sender.astype(np.int64) << 32) + receiver

    def between(self, sender: Array, receiver: Array) -> Array:
        wanted = self.key(sender, receiver)
        if not len(self.keys):
            return np.full(len(wanted), self.default)
        places = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == wanted, self.values[places], self.default)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Population(Printable):
    """Agents in groups, with their links at each wave. Make one with `read_data`.

    Methods return a new population and leave this one as it is.

    Parameters
    ----------
    agents
        ``id``, ``group`` and the covariates at the first wave, group by group.
    waves
        The waves' names. Methods count waves from 0.
    links
        For each wave, every group's matrix by rows, with -1 for a missing link. See
        `matrix`.
    present
        For each wave, which agents were there.
    changing, pairs, positions
        Covariates that differ between waves, those of pairs, and the names of class-list
        positions.
    unreadable, notes
        Why some columns cannot be used, and what reading dropped, changed or assumed.
    synthetic, source
        Whether the agents are invented, and what errors call the data.
    reading
        The keys by which the agents' table was read. A roster is read by them too.
    fixed
        Like `links`: True where a link cannot change. None if all can.
    nomination_limit, elsewhere
        The most that anyone could name, and for each wave how many of each agent's nominations
        went outside their group as it stands here.
    recorded
        Covariates that hold agents' own attributes from a simulated wave. They replace what a
        constructor sets.

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=2)
    >>> data.at_waves(0).only("c001").waves
    ('1',)
    """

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

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        heading = (
            f"{'Synthetic population' if self.synthetic else 'Population'} of {len(self.agents)} "
            f"agents in {len(self.groups)} groups. Covariates: {listing(self.covariates) or 'none'}"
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
        return Layout(np.bincount(pd.factorize(self.agents["group"])[0]))

    @cached_property
    def records(self) -> list[dict[str, Any]]:
        return [{str(k): v for k, v in row.items()} for row in self.agents.to_dict("records")]

    @property
    def covariates(self) -> list[str]:
        """The covariates' names."""
        return [name for name in self.agents.columns if name not in ("id", "group")]

    def replace(self, **changes: Any) -> Self:
        # With more waves the last one's marks go on, and with fewer they stop.
        if "links" in changes:
            rows = np.arange(len(changes["links"])).clip(max=len(self.links) - 1)
            changes = self._marks(rows) | changes
        return dataclasses.replace(self, **changes)

    def _marks(self, waves: Array | list[int]) -> dict[str, Array | None]:
        marks = {"fixed": self.fixed, "elsewhere": self.elsewhere}
        return {name: None if own is None else own[waves] for name, own in marks.items()}

    @cached_property
    def persons(self) -> Array:
        """A number for each row of `agents`. One who changed groups has a row for each."""
        steady = [name for name in self.covariates if name not in {*self.changing, *self.positions}]
        return same_persons(self.agents["id"].to_numpy(object), self.present, self.agents[steady])

    def rows_at(self, wave: int) -> Array:
        """For each row of `agents`, the same person's row at a wave, or -1 if they were absent."""
        rows = np.full(len(self.agents), -1)
        rows[self.persons[self.present[wave]]] = np.flatnonzero(self.present[wave])
        return rows[self.persons]

    def class_names(self, wave: int) -> dict[str, str]:
        """For each group at a wave, the name that its class first had."""
        names = np.array(self.groups, object)
        for earlier in range(wave % len(self.waves)):
            rows = np.where(self.present[earlier], self.rows_at(earlier + 1), -1)
            names = names[
                forerunners(self.layout.agent_group, rows, self.present[earlier : earlier + 2])
            ]
        return dict(zip(self.groups, names, strict=True))

    def noted(self, kind: str, amount: int, message: str) -> Self:
        return self.replace(notes=(*self.notes, Note(kind, amount, message))) if amount else self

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
            own = self.layout.agents_of(number)
            first = self.present[self.present[:, own].any(axis=1).argmax(), own]
            marks.append(
                hashlib.sha256(repr((name, sorted(ids[own][first]))).encode()).hexdigest()[:16]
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
            Letter case does not matter.
        numeric
            Whether to refuse text.

        Returns
        -------
        array
            A value for each row of `agents`.
        """
        name = self.covariate_name(name)
        if name in self.unreadable:
            raise InputError(self.unreadable[name])
        values = self.agents[name]
        if values.isna().any():
            gaps = self.agents[values.isna()]
            raise InputError(
                f"{self.source}: '{name}' is missing for {len(gaps)} agents, such as id "
                f"{gaps['id'].iloc[0]} of group {gaps['group'].iloc[0]}. Fill it in, or set "
                'missing_covariates = "drop" or "impute" under [data] (in Python: data.complete).'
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
        origin, layout = self.agents.index.to_numpy(), self.layout
        covariate = self.pairs[self.pair_name(name)]
        values = covariate.between(origin[layout.sender], origin[layout.receiver])
        return np.where(layout.off_diagonal, values, 0.0)

    def matrix(self, group: object = None, *, wave: int = 0) -> Array:
        """A group's links at one wave.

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
        return self.layout.matrix(self.links[wave], self.group_index(group)).copy()

    def to_networkx(self, group: object = None, *, wave: int = 0) -> "nx.DiGraph[str]":
        """A group's known links as a graph whose nodes carry the covariates.

        Parameters
        ----------
        group, wave
            As for `matrix`.

        Returns
        -------
        networkx.DiGraph
        """
        data = self.only(group).at_waves(wave)
        graph: nx.DiGraph[str] = nx.DiGraph(synthetic=self.synthetic)
        ids = data.agents["id"].to_numpy()
        graph.add_nodes_from(
            zip(ids, data.agents.drop(columns="id").to_dict("records"), strict=True)
        )
        graph.add_edges_from(ids[np.argwhere(data.matrix() > 0)].tolist())
        return graph

    def only(self, group: object) -> Self:
        """One group alone.

        Parameters
        ----------
        group
            Its name, or None for the first.

        Returns
        -------
        Population
        """
        return self.select(self.layout.agent_group == self.group_index(group))

    def select(self, keep: ArrayLike) -> Self:
        """Keep the agents marked True, and the links among them.

        Parameters
        ----------
        keep
            True or False for each row of `agents`.

        Returns
        -------
        Population
        """
        keep = np.asarray(keep)
        if keep.dtype != bool or keep.shape != (len(self.agents),):
            raise InputError(f"select: give True or False for each of {len(self.agents)} agents.")
        if not keep.any():
            raise InputError(f"{self.source}: no agent is left to work with.")
        return self if np.all(keep) else self._arranged(np.flatnonzero(keep), self.agents["group"])

    def regroup(self, groups: Iterable[object]) -> Self:
        """Give each agent, in the order of `agents`, a new group.

        Links between agents who stay together are kept, and the others dropped. Class-list
        positions are computed again.

        Parameters
        ----------
        groups
            The name of each agent's new group.

        Returns
        -------
        Population
        """
        labels = pd.Series([str(group) for group in groups])
        if len(labels) != len(self.agents):
            raise InputError(f"A regrouping needs {len(self.agents)} groups, one for each agent.")
        rank = {name: place for place, name in enumerate(dict.fromkeys([*self.groups, *labels]))}
        order = np.argsort(labels.map(rank).to_numpy(), kind="stable")
        regrouped = self._arranged(order, labels)
        return regrouped.with_covariates(
            {name: new_positions(self, regrouped, order, name) for name in self.positions}
        )

    def _arranged(self, order: Array, groups: pd.Series, rows: Array | None = None) -> Self:
        """`rows` gives each wave its own rows of `agents`. Pairs then apart are missing."""
        agents = self.agents.iloc[order].assign(group=groups.to_numpy()[order])
        old, new = self.layout, Layout(np.bincount(pd.factorize(agents["group"])[0]))
        links = np.full((len(self.waves), new.cells), 0 if rows is None else MISSING, np.int8)
        fixed = None if self.fixed is None else np.zeros(links.shape, bool)
        for wave, own in [(slice(None), order)] if rows is None else enumerate(rows):
            together, cells = old.cells_for(new, own)
            links[wave, together] = self.links[wave][..., cells]
            if fixed is not None and self.fixed is not None:
                fixed[wave, together] = self.fixed[wave][..., cells]
        rows, elsewhere = order[None] if rows is None else rows, None
        if self.elsewhere is not None:
            named = np.take_along_axis(self.elsewhere + old.sum_by_sender(self.links > 0), rows, 1)
            elsewhere = named - new.sum_by_sender(links > 0)
        return self.replace(
            agents=agents,
            links=links,
            present=np.take_along_axis(self.present, rows, 1),
            changing={name: table.iloc[order] for name, table in self.changing.items()},
            fixed=fixed,
            elsewhere=elsewhere,
        )

    def with_covariates(self, values: Mapping[str, ArrayLike]) -> Self:
        """Add or replace covariates, the same at every wave.

        Parameters
        ----------
        values
            By name, a value for each row of `agents`.

        Returns
        -------
        Population
        """
        changing = {name: table for name, table in self.changing.items() if name not in values}
        return self.replace(agents=self.agents.assign(**values), changing=changing)

    def at_waves(self, *waves: int) -> Self:
        """These waves, with the agents present at all of them and the first one's covariates.

        Agents stay in their first group, whatever it is later called. Where one has moved, their
        links with those whom they left are missing.

        Parameters
        ----------
        *waves
            Counted from 0.

        Returns
        -------
        Population
        """
        chosen = list(waves)
        if chosen == list(range(len(self.waves))) and self.present.all() and not self.changing:
            return self
        narrowed = self.with_covariates(
            {name: table.iloc[:, chosen[0]] for name, table in self.changing.items()}
        ).replace(
            waves=tuple(self.waves[wave] for wave in chosen),
            links=self.links[chosen],
            present=self.present[chosen],
            **self._marks(chosen),
        )
        stayed = narrowed.present.all(axis=0)
        if len(chosen) > 1:
            rows = np.array([self.rows_at(wave) for wave in chosen])
            kept = np.flatnonzero(narrowed.present[0] & (rows >= 0).all(axis=0))
            if len(kept) > stayed.sum():
                return narrowed._arranged(kept, self.agents["group"], rows[:, kept])
        return narrowed.select(stayed)

    def before(self, wave: int) -> Self:
        """The survey as it stood before a wave, with all who were present at some time until then.

        Parameters
        ----------
        wave
            Counted from 0, or back from -1.

        Returns
        -------
        Population
        """
        waves, present = self.waves[:wave], self.present[:wave]
        if not waves:
            raise InputError(f"There is no wave before wave {self.waves[0]}.")
        changing = {name: table.iloc[:, :wave] for name, table in self.changing.items()}
        earlier = self.replace(
            waves=waves, links=self.links[:wave], present=present, changing=changing
        )
        return earlier.select(present.any(axis=0))

    def wave_index(self, wave: object) -> int:
        """The place of a named wave; None stands for the last."""
        keys = [label_key(name) for name in self.waves]
        if wave is not None and label_key(str(wave)) not in keys:
            raise InputError(f"There is no wave '{wave}'. The waves are {listing(self.waves)}.")
        return len(keys) - 1 if wave is None else keys.index(label_key(str(wave)))

    def with_waves(self, links: Array) -> Self:
        """Replace the links by complete waves, numbered from 1."""
        return self.replace(
            waves=tuple(str(wave + 1) for wave in range(len(links))),
            links=np.asarray(links, np.int8),
            present=np.ones((len(links), len(self.agents)), bool),
            changing={},
            nomination_limit=None,
            elsewhere=None,
        )

    def undirected(self, rule: Literal["both", "either"]) -> Self:
        """Link two agents if `both`, or `either`, named the other."""
        if self.nomination_limit:
            raise InputError(
                "`nomination_limit` is for directed links. Remove it, or `undirected`."
            )
        back = self.links[:, self.layout.reverse]
        decisive = 0 if rule == "both" else 1
        links = np.where(
            (self.links == decisive) | (back == decisive), decisive, np.minimum(self.links, back)
        ).astype(np.int8)
        one_way = int(((self.links > 0) & (back <= 0)).sum())
        who = "both named each other" if rule == "both" else "either named the other"
        fate = "dropped" if rule == "both" else "made mutual"
        message = f"Links were made undirected: two agents are linked if {who}. {one_way} one-way"
        return self.replace(links=links).noted(
            "undirected", one_way, f"{message} nominations were {fate}."
        )

    def complete(self, covariates: Iterable[str], *, rule: Literal["drop", "impute"]) -> Self:
        """Deal with missing values of these covariates, and add a note that counts them.

        ``"drop"`` removes the agent. ``"impute"`` takes the group's median for a number and its
        commonest level for text, or the whole population's if the group has no value.

        Parameters
        ----------
        covariates
            Their names.
        rule
            What to do where one is missing.

        Returns
        -------
        Population
        """
        if rule not in ("drop", "impute"):
            raise InputError(f'The rule is "drop" or "impute", not {rule!r}.')
        data = self
        for name in dict.fromkeys(map(self.covariate_name, covariates)):
            table = data.changing.get(name, data.agents[[name]])
            needed = (
                data.present.T if name in data.changing else data.present.T.any(1, keepdims=True)
            )
            gaps = (table.isna().to_numpy() & needed).any(axis=1)
            count = int(gaps.sum())
            if not count or name in data.unreadable:
                continue
            if rule == "drop":
                message = f"{count} agents were dropped because '{name}' is missing."
                data = data.select(~gaps).noted("dropped agents", count, message)
                continue
            filled = table.apply(imputed, groups=data.agents["group"])
            changing = {**data.changing, name: filled} if name in data.changing else data.changing
            message = f"'{name}' was imputed for {count} agents, from the others in their group."
            data = data.replace(
                agents=data.agents.assign(**{name: filled.iloc[:, 0]}), changing=changing
            ).noted("imputed values", count, message)
        return data


def _typical(values: pd.Series) -> object:
    known = values.dropna()
    if known.empty:
        return np.nan
    if pd.api.types.is_numeric_dtype(known):
        return known.quantile(0.5, interpolation="lower")  # a value that someone really has
    return known.mode().iloc[0]


def imputed(values: pd.Series, groups: pd.Series) -> pd.Series:
    by_group = groups.map({name: _typical(part) for name, part in values.groupby(groups)})
    return values.where(values.notna(), by_group).fillna(_typical(values)).astype(values.dtype)


def new_positions(old: Population, new: Population, order: Array, name: str) -> Array:
    """Merge the class lists by relative place, and deal out the group's own numbers again.

    `order` has each new agent's old place. Newcomers, with -1, go last.
    """
    numbers = old.covariate(name, numeric=True).astype(float)
    ranks = pd.Series(numbers).groupby(old.layout.agent_group).rank(method="first").to_numpy()
    relative = np.append((ranks - 0.5) / old.layout.sizes[old.layout.agent_group], 1)[order]
    lists = {group: np.sort(numbers[old.layout.agents_of(g)]) for g, group in enumerate(old.groups)}
    steps = np.concatenate([np.diff(own) for own in lists.values()])
    spacing = steps.mean() if len(steps) else 1.0
    result = np.empty(len(order))
    for index, group in enumerate(new.groups):
        members, size = new.layout.agents_of(index), new.layout.sizes[index]
        own = lists.get(group, np.empty(0))
        dealt = own if len(own) == size else np.round(1 + spacing * np.arange(size))
        result[members][np.argsort(relative[members], kind="stable")] = dealt
    return result
