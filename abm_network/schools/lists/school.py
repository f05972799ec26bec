"""Who is to be placed, in which cells, and into which groups."""

import dataclasses
import itertools
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from abm_network.data.formats.cells import BLANKS, cell_text
from abm_network.data.identity import ONLY_GROUP, Roster, group_key
from abm_network.data.labels import by_distinct, name_key, tidy
from abm_network.data.layout import Layout
from abm_network.data.population import Population, setting_name
from abm_network.data.positions import new_positions
from abm_network.data.setting import Classes, setting_values
from abm_network.data.succession import Succession, unlinked
from abm_network.errors import InputError, counted, did_you_mean, suggest
from abm_network.forecasting.loneliness import NEWCOMERS
from abm_network.forecasting.roster import POOLED, UNPLACED
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array
from abm_network.schools.forms.spelling import plain
from abm_network.schools.forms.vocabulary import names_feeders
from abm_network.schools.lists.keys import ListKeys

NOWHERE = -1
NAME = "name"


class HasLeftError(InputError):
    """A rule names someone who was at the school."""


def _name_key(name: str) -> str:
    """The same for "Brightwell, Ada" and "ada brightwell"."""
    return " ".join(sorted(plain(name).split()))


def names_in(agents: pd.DataFrame) -> Array:
    """Blank where there is none."""
    column = next((name for name in agents if name_key(str(name)) == NAME), None)
    values = agents[column].to_numpy() if column else np.full(len(agents), "", object)
    return by_distinct(values, cell_text)


@dataclasses.dataclass
class School:
    """A plan is an array with each agent's group: its place among the `names`."""

    pool: Succession  # each cell as one group
    names: list[str]  # the plan's groups cell by cell, and then present ones that close
    group_starts: Array  # of each cell
    placed_in: Array  # each agent's present group, or NOWHERE
    present: Array | None  # the groups as they are, with those who have none dealt in
    doubtful: Collection[tuple[int, int]] = ()  # choices that may have been misread
    has_feeders: bool = False  # whether the survey's classes are the schools that pupils come from
    is_published: bool = False
    # By id, the name of each who is only in the published lists. It is blank if those have none.
    leavers: Mapping[str, str] = dataclasses.field(default_factory=dict)
    lapsed: list[str] = dataclasses.field(default_factory=list)  # what rules said of leavers
    networks: Array | None = (
        None  # with a setting, each agent's group, of which a plan cuts no link
    )

    @property
    def agents(self) -> pd.DataFrame:
        return self.pool.after.agents

    @property
    def layout(self) -> Layout:
        return self.pool.after.layout

    @property
    def groups(self) -> int:
        return int(self.group_starts[-1])

    @cached_property
    def home(self) -> Array:
        """Each agent's present group, if it stays open."""
        return np.where(self.placed_in < self.groups, self.placed_in, NOWHERE)

    @property
    def placements(self) -> int:
        """The ways of putting one agent in one group. The solver's work grows with them."""
        return int(self.layout.sizes @ np.diff(self.group_starts))

    @cached_property
    def origins(self) -> Array:
        """Each agent's group in the survey. A newcomer's is blank."""
        return np.append(self.pool.before.agents["group"].to_numpy(object), "")[self.pool.places]

    @property
    def setting(self) -> str:
        """The covariate that a plan rewrites, or nothing if it rewrites the groups."""
        return setting_name(self.pool.before) or ""

    def is_class(self, name: str) -> bool:
        return name_key(name) in ("group", name_key(self.setting))

    def values(self, name: str) -> Array:
        """A covariate to balance. `group` is the class in the survey, and not the cell."""
        data = self.pool.after
        if (name := data.covariate_name(name)) in data.positions:
            raise InputError(
                f"balance: '{name}' is a place on the class list, which a plan changes."
            )
        if self.is_class(name):
            return np.append(Classes(self.pool.before).labels, NEWCOMERS)[self.pool.places]
        return data.covariate(name)

    def moves(self, plan: Array) -> int:
        """How many leave a group that stays open."""
        return int(((plan != self.home) & (self.home != NOWHERE)).sum())

    def groups_of(self, cell: int) -> range:
        return range(self.group_starts[cell], self.group_starts[cell + 1])

    def arranged(self, members: Array, groups: Array) -> Succession:
        """Some of the `parts` of a plan, one after another."""
        labels = np.array(self.names, object)[groups]
        if self.networks is None:
            return regrouped(self.pool, members, labels)
        networks, before = self.networks[members], self.pool.before
        succession = regrouped(self.pool, members, networks)
        values = setting_values(labels, networks, before.agents[self.setting])
        succession.after = succession.after.with_covariates({self.setting: values})
        return succession

    def parts(self, plan: Array) -> dict[int, Array]:
        """By number, the members of each network that can be played alone."""
        numbers = plan if self.networks is None else pd.factorize(self.networks)[0]
        return {int(number): np.flatnonzero(numbers == number) for number in np.unique(numbers)}

    @cached_property
    def roster(self) -> Roster:
        return Roster(self.agents["id"].to_numpy(object), self.origins)

    @cached_property
    def ids_repeat(self) -> bool:
        """In the survey's last wave, so that an id needs its group beside it."""
        return not Roster.of(self.pool.before.agents).ids_are_unique

    @cached_property
    def labels(self) -> Array:
        """What staff call each agent: their name if the data have one, and else their id."""
        ids = self.agents["id"].to_numpy(object)
        ids = (
            np.where(self.origins == "", ids, self.origins + "/" + ids) if self.ids_repeat else ids
        )
        names = names_in(self.agents)
        repeats = pd.Index(names).duplicated(keep=False)
        return np.where(names == "", ids, np.where(repeats, names + " (" + ids + ")", names))

    @cached_property
    def choices(self) -> tuple[Array, Array]:
        """Who named whom at the last wave, among all who are to be placed."""
        survey, places = self.pool.before, self.pool.places
        now, named = np.full(survey.layout.agents, NOWHERE), survey.links[0] > 0
        now[places[places >= 0]] = np.flatnonzero(places >= 0)
        senders, receivers = now[survey.layout.sender[named]], now[survey.layout.receiver[named]]
        stay = (senders != NOWHERE) & (receivers != NOWHERE)
        return senders[stay], receivers[stay]

    @cached_property
    def silent(self) -> Array:
        """Marks those who were in the survey, and gave no answer."""
        layout, links = self.pool.before.layout, self.pool.before.links[0]
        silent = (layout.sum_by_sender(links < 0) > 0) & (layout.sum_by_sender(links > 0) == 0)
        silent &= 2 * layout.sum_by_sender(links < 0) >= (layout.sizes - 1)[layout.agent_group]
        return np.asarray(np.append(silent, False)[self.pool.places])

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, texts in enumerate(zip(names_in(self.agents), self.labels, strict=True)):
            for key in set(map(_name_key, texts)) - {""} if texts[0] else ():
                rows.setdefault(key, []).append(row)
        return rows

    def rows_called(self, text: str) -> list[int]:
        return self.roster.rows_called(text) or self._by_name.get(_name_key(text), [])

    def _has_left(self, text: str) -> bool:
        before = self.pool.before.agents
        known = set(map(_name_key, [*self.leavers, *self.leavers.values(), *names_in(before)])) - {
            ""
        }
        return bool(Roster.of(before).rows_called(text)) or _name_key(text) in known

    def find(self, given: object) -> int:
        """An agent by id, by name, or where ids repeat as group/id."""
        rows = self.rows_called(text := cell_text(given))
        if len(rows) > 1 and self.roster.rows_called(text):
            raise InputError(
                f"the id '{text}' is in several groups. Write it as "
                f"'{self.origins[rows[0]]}/{text}'."
            )
        if len(rows) > 1:
            raise InputError(f"'{text}' may be {' or '.join(self.labels[rows])}. Write the id.")
        if rows:
            return int(rows[0])
        nearest = did_you_mean(text, [*self.agents["id"][:5000], *self.labels[:5000]])
        may_be_leavers_name = not (nearest or all(self.leavers.values()))
        if self._has_left(text) or may_be_leavers_name:
            raise HasLeftError(
                f"'{text}' was in the survey, but has left: the roster does not list them. Remove "
                "them from this rule, or add them to the roster."
            )
        hint = nearest or "Mend it, or add them to the roster."
        raise InputError(f"'{text}' is not among the agents to be placed. {hint}")

    def staying(self, given: Iterable[object], key: str) -> list[int]:
        """Once lists are published, a rule lapses as far as it names a leaver."""
        agents = []
        for each in given:
            try:
                agents.append(self.find(each))
            except HasLeftError:
                if not self.is_published:
                    raise
                self.lapsed.append(f"{cell_text(each)} has left, so `{key}` lapses for them")
        return agents

    def group_called(self, name: object) -> int:
        names = self.names[: self.groups]
        keys = list(map(group_key, names))
        if group_key(cell_text(name)) not in keys:
            raise InputError(
                f"the plan has no group '{name}'. {suggest(name, names)} To call the groups "
                "something else, list their names as `groups` under [plan]."
            )
        return keys.index(group_key(cell_text(name)))


def regrouped(succession: Succession, members: Array, labels: Array) -> Succession:
    after, places = succession.after, succession.places[members]
    after = unlinked(after, after.agents.iloc[members].assign(group=labels))
    before = succession.before
    positions = {name: new_positions(before, after, places, name) for name in after.positions}
    return Succession(before, after.with_covariates(positions) if positions else after, places)


def cells_of(data: Population, within: list[str]) -> Array:
    columns = [by_distinct(data.covariate(name), cell_text) for name in within]
    if setting_name(data) and len(data.groups) > 1:
        columns.insert(0, data.agents["group"].to_numpy(object))
    return np.array(
        ["/".join(levels) for levels in zip(*columns, strict=True)]
        or [ONLY_GROUP] * len(data.agents),
        object,
    )


def _names(cell: str, present: list[str], keys: ListKeys, cells: list[str]) -> list[str]:
    wanted = keys.groups
    if isinstance(wanted, list):
        if len(cells) > 1 or not wanted or len(set(map(group_key, wanted))) < len(wanted):
            raise InputError("groups: a list has distinct names, for one cell. Or give a number.")
        for name in wanted:
            if tidy(name) in {*BLANKS, POOLED}:
                raise InputError(f"groups: '{name}' cannot be the name of a group. Choose another.")
        spelt = {group_key(name): name for name in present}
        return [spelt.get(group_key(name), name) for name in wanted]
    if isinstance(wanted, dict):
        for name in wanted:
            if group_key(name) not in map(group_key, cells):
                raise InputError(f"groups: there is no cell '{name}'. {suggest(name, cells)}")
        wanted = next((n for name, n in wanted.items() if group_key(name) == group_key(cell)), None)
    if not (count := wanted or len(present)):
        where = f" in '{cell}'" if len(cells) > 1 else ""
        raise InputError(
            f"nobody{where} has a group yet. Say how many to make with `groups`, or name them."
        )
    limits.require_within(count, limits.GROUP_AGENTS, "groups", "Make fewer.")
    fresh = ((f"{cell}/" if len(cells) > 1 else "") + f"new {k}" for k in itertools.count(1))
    unused = (name for name in fresh if name not in present)
    return list(itertools.islice(itertools.chain(present, unused), count))


def lay_out(listed: Succession, keys: ListKeys, published: Array | None = None) -> School:
    """`listed` has everyone who is to be placed, in the groups that they have so far.

    Those are their `published` ones, if lists have been published.
    """
    last, cells = listed.before, cells_of(listed.after, keys.within)
    surveyed = Classes(last).labels
    old, labels = np.append(surveyed, UNPLACED)[listed.places], Classes(listed.after).labels
    labels = np.where([label.endswith(UNPLACED) for label in labels], old, labels)
    has_feeders = names_feeders(setting_name(last) or "") if keys.feeders is None else keys.feeders
    if has_feeders:
        feeders = np.isin(labels, surveyed) | (listed.places < 0)
        labels = np.where(feeders, UNPLACED, labels)
    labels = labels if published is None else published
    remedy = "Name a covariate under `within`, such as the school or the year, to plan each apart."
    largest = pd.Series(cells).value_counts().max()
    limits.require_within(largest, limits.GROUP_AGENTS, "Agents to be placed together", remedy)
    order = np.argsort(pd.factorize(cells)[0], kind="stable")
    pool, cells, labels = regrouped(listed, order, cells[order]), cells[order], labels[order]
    placed = pd.Series(cells[labels != UNPLACED], labels[labels != UNPLACED])
    shared = placed.groupby(level=0).nunique().loc[lambda counts: counts > 1].index
    if len(shared) and not isinstance(keys.groups, int | dict):
        raise InputError(
            f"within: group {shared[0]} has agents of several cells, so it is not clear whose it "
            "is. Give `groups` a number, or one for each cell, to make new groups there."
        )
    names, starts = [], [0]
    for cell in pool.after.groups:
        present = [name for name in placed.index[placed == cell].unique() if name not in shared]
        if not (placed == cell).any() and not has_feeders:
            present = list(pd.unique(surveyed[cells_of(last, keys.within) == cell]))
        if setting_name(last) and keys.groups:  # who sits alone may have their own id for a table
            present = [name for name in present if (labels == name).sum() != 1]
        names += _names(
            cell, [name for name in present if name not in names], keys, list(pool.after.groups)
        )
        if (count := len(names) - starts[-1]) > (agents := int((cells == cell).sum())):
            raise InputError(
                f"groups: {count} cannot be made of the {counted(agents, 'agent')} in '{cell}'."
            )
        starts.append(len(names))
    if starts[-1] == len(cells):
        raise InputError(
            f"groups: with {counted(len(cells), 'agent')} in {counted(starts[-1], 'group')}, "
            "everyone would be alone."
        )
    names += [name for name in placed.index.unique() if name not in names]
    now = pd.Index(names).get_indexer(pd.Index(labels))
    school = School(pool, names, np.array(starts), now.copy(), None)
    school.has_feeders, school.is_published = has_feeders, published is not None
    if setting_name(last):
        school.networks = listed.after.agents["group"].to_numpy(object)[order]
    if len(placed):
        for agent in np.flatnonzero(now == NOWHERE):
            cell = school.layout.agent_group[agent]
            used = now[school.layout.agents_of(cell)]
            used = used[used >= 0]
            has_groups = (placed == cells[agent]).any()
            choices = np.unique(used) if has_groups else np.array(school.groups_of(cell))
            now[agent] = choices[np.bincount(used, minlength=len(names))[choices].argmin()]
        school.present = now
    return school
