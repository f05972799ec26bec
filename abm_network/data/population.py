"""The Population, and the ways to derive one from another."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self, TypeVar

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm_network.data.contents import (
    MISSING,
    Contents,
    Note,
    background,
    watch_copy,
    with_background,
)
from abm_network.data.imputation import blank_flag, imputed
from abm_network.data.layout import layout_of
from abm_network.data.positions import new_positions
from abm_network.data.rows import for_agents
from abm_network.errors import InputError, counted
from abm_network.runtime.arrays import Array


class Population(Contents):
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

    def replace(self, **changes: Any) -> Self:
        # With more waves the last one's marks go on, and with fewer they stop.
        if "links" in changes:
            rows = np.arange(len(changes["links"])).clip(max=len(self.links) - 1)
            changes = self._marks(rows) | changes
        return dataclasses.replace(self, **changes)

    def _marks(self, waves: Array | list[int]) -> dict[str, Any]:
        """All else that is kept wave by wave, for these waves."""
        marks = {"fixed": self.fixed, "elsewhere": self.elsewhere}
        return {
            **{name: None if mark is None else mark[waves] for name, mark in marks.items()},
            "pairs": {name: covariate.at(waves) for name, covariate in self.pairs.items()},
            "_background": self._background.at(waves),
        }

    def noted(self, kind: str, amount: int, message: str) -> Self:
        return self.replace(notes=(*self.notes, Note(kind, amount, message))) if amount else self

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
        edges = [(i, j) for i, j in ids[np.argwhere(data.matrix() > 0)].tolist()]
        graph.add_edges_from(edges)
        watch_copy(lambda: set(graph.edges) != set(edges))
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
            True or False for each row of `agents`, which reading has sorted by group. A Series
            is matched as for `with_covariates`.

        Returns
        -------
        Population
        """
        keep = np.asarray(for_agents(keep, self.agents, self._background.rows_read))
        if keep.dtype != bool or keep.shape != (len(self.agents),):
            raise InputError(
                f"select: give True or False for each of {counted(len(self.agents), 'agent')}."
            )
        if not keep.any():
            raise InputError(f"{self.source}: no agent is left to work with.")
        return self if np.all(keep) else arranged(self, np.flatnonzero(keep), self.agents["group"])

    def regroup(self, groups: Iterable[object]) -> Self:
        """Give each agent, in the order of `agents`, a new group.

        Links between agents who stay together are kept, and the others dropped. Class-list
        positions are computed again. In a policy, those who move take on what belongs to their
        new group, such as its school.

        Parameters
        ----------
        groups
            The name of each agent's new group. A Series is matched as for `with_covariates`.

        Returns
        -------
        Population
        """
        labels = pd.Series(
            [str(group) for group in for_agents(groups, self.agents, self._background.rows_read)]
        )
        if len(labels) != len(self.agents):
            raise InputError(
                f"A regrouping needs {counted(len(self.agents), 'group')}, one for each agent."
            )
        old, new = self.agents["group"].to_numpy(object), labels.to_numpy(object)
        ranks = pd.factorize(np.append(np.array(self.groups, object), new))[0][len(self.groups) :]
        order = np.argsort(ranks, kind="stable")
        origin = self._background.origin
        taken = origin.taken_on(self.agents, old, new) if origin else {}
        regrouped = arranged(self.with_covariates(taken), order, labels)
        return regrouped.with_covariates(
            {name: new_positions(self, regrouped, order, name) for name in self.positions}
        )

    def with_covariates(self, values: Mapping[str, ArrayLike]) -> Self:
        """Add or replace covariates, the same at every wave.

        Parameters
        ----------
        values
            By name, a value for each row of `agents`, which reading has sorted by group. A Series
            is matched to its own agents if it was made from `agents`, or from the data frame that
            was read, or is indexed by id. Once rows have moved, any other Series is refused.

        Returns
        -------
        Population
        """
        changing = {name: table for name, table in self.changing.items() if name not in values}
        columns = {
            k: for_agents(column, self.agents, self._background.rows_read)
            for k, column in values.items()
        }
        return self.replace(agents=self.agents.assign(**columns), changing=changing)

    def with_links(self, matrices: Mapping[Any, ArrayLike], *, wave: int = 0) -> Self:
        """Replace the links of some groups, to add or remove links.

        Parameters
        ----------
        matrices
            By the group's name, a matrix such as `matrix` gives.
        wave
            Counted from 0.

        Returns
        -------
        Population
        """
        if not isinstance(matrices, Mapping):
            raise InputError("with_links: give the matrices by group, as in {group: matrix}.")
        links = self.links.copy()
        for group, given in matrices.items():
            old, new = self.layout.matrix(links[wave], self.group_index(group)), np.asarray(given)
            is_sound = new.shape == old.shape and np.isin(new, (0, 1, MISSING)).all()
            if not is_sound or new.diagonal().any():
                raise InputError(
                    f"with_links: group {group} needs a {len(old)} by {len(old)} matrix of 0 and "
                    "1, with 0 on the diagonal."
                )
            old[:] = new
        return self.replace(links=links)

    def at_waves(self, *waves: int) -> Self:
        """These waves, with the agents present at all of them and the first one's covariates.

        Agents stay in their first group, whatever it is later called. Where one has moved, their
        links with those whom they left are missing. A game's `setting` is that of the last wave.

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
        # Classes are made before a period, and surveyed at its end.
        ending = setting_name(self)
        narrowed = self.with_covariates(
            {
                name: table.iloc[:, chosen[-1 if name == ending else 0]]
                for name, table in self.changing.items()
            }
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
                return arranged(narrowed, kept, self.agents["group"], rows[:, kept])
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
        commonest level for text, or the whole population's if the group has no value. In a column
        of flags, a blank becomes no.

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
        data = with_background(self, gaps=rule)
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
                message = (
                    f"{counted(count, 'agent was', 'agents were')} dropped because '{name}' is "
                    "missing."
                )
                data = data.select(~gaps).noted("dropped agents", count, message)
                continue
            no = blank_flag(table.stack(future_stack=True)[needed.ravel()])
            filled = table.apply(imputed, agents=data.agents) if no is None else table.fillna(no)
            changing = {**data.changing, name: filled} if name in data.changing else data.changing
            message = (
                f"'{name}' was imputed for {counted(count, 'agent')}, from the others in their "
                "group."
            )
            if no is not None:
                message = f"'{name}' is a column of flags, so its {count} blanks were read as {no}."
            data = data.replace(
                agents=data.agents.assign(**{name: filled.iloc[:, 0]}), changing=changing
            ).noted("imputed values", count, message)
        return data


AnyPopulation = TypeVar("AnyPopulation", bound=Population)


def setting_name(data: Population) -> str | None:
    """The covariate that a game has named as its `setting`."""
    setting = background(data).setting
    return setting.name if setting else None


def arranged(
    data: AnyPopulation, order: Array, groups: pd.Series, rows: Array | None = None
) -> AnyPopulation:
    """`rows` gives each wave its own rows of `agents`. Pairs then apart are missing."""
    agents = data.agents.iloc[order].assign(group=groups.to_numpy()[order])
    old, new = data.layout, layout_of(np.bincount(pd.factorize(agents["group"])[0]))
    links = np.full((len(data.waves), new.cells), 0 if rows is None else MISSING, np.int8)
    fixed = None if data.fixed is None else np.zeros(links.shape, bool)
    for wave, wave_rows in [(slice(None), order)] if rows is None else enumerate(rows):
        together, cells = old.cells_for(new, wave_rows)
        links[wave, together] = data.links[wave][..., cells]
        if fixed is not None and data.fixed is not None:
            fixed[wave, together] = data.fixed[wave][..., cells]
    rows, elsewhere = order[None] if rows is None else rows, None
    if data.elsewhere is not None:
        named = np.take_along_axis(data.elsewhere + old.sum_by_sender(data.links > 0), rows, 1)
        elsewhere = named - new.sum_by_sender(links > 0)
    return data.replace(
        agents=agents,
        links=links,
        present=np.take_along_axis(data.present, rows, 1),
        changing={name: table.iloc[order] for name, table in data.changing.items()},
        fixed=fixed,
        elsewhere=elsewhere,
    )
