"""Next period's roster: who will be in which group, and what is known of them."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from abm_network.data.background import Gaps
from abm_network.data.formats.cells import cell_text, is_blank
from abm_network.data.formats.tables import Table
from abm_network.data.identity import ONLY_GROUP, Roster, group_key
from abm_network.data.imputation import advice_on_blanks
from abm_network.data.labels import by_distinct, label_key, name_key, value_key, whole
from abm_network.data.population import Population, setting_name
from abm_network.data.positions import new_positions
from abm_network.data.setting import class_numbers, setting_values, spans_classes
from abm_network.data.succession import Succession, unlinked
from abm_network.data.survey.covariates import read_covariate
from abm_network.data.survey.keys import DataKeys
from abm_network.data.survey.reader import File
from abm_network.data.survey.sources import Reading, required_labels
from abm_network.errors import GRAVE, USUAL, InputError, counted, listing, notify, suggest
from abm_network.runtime.arrays import Array

NEW_GROUP, NEXT_WAVE, UNPLACED = "new_group", "next", "(unplaced)"
_FEW_LEVELS = 5  # among so few, an unknown level is likelier a slip than a new kind of pupil
POOLED = "all"  # in tables, the name for all groups together
_IMPUTE = '"impute" under [data]'
_UNLIKE = 1.5  # times as large, or as small, as any group in the survey


def notify_sizes(sizes: Mapping[str, int], survey: Population) -> None:
    """Of the groups to come, those that the survey can say nothing about."""
    if setting_name(survey) and not spans_classes(
        survey
    ):  # a table of any size is in a usual class
        return
    if alone := [name for name, size in sizes.items() if size == 1]:
        notify(
            f"Only one agent is in the group {listing(alone)}, and counts as alone. If that is a "
            "mistake, mend the group's name in the roster, or `size`."
        )
    waves = [survey.at_waves(k) for k, there in enumerate(survey.present) if there.any()]
    seen = np.concatenate([np.bincount(class_numbers(wave)) for wave in waves])
    least, most = seen.min(), seen.max()
    if unlike := {
        k: n for k, n in sizes.items() if n > 1 and not least / _UNLIKE <= n <= most * _UNLIKE
    }:
        notify(
            f"The surveyed groups have {least} to {most} agents, but "
            f"{listing((f'{name} has {size}' for name, size in unlike.items()), 5)}. The model "
            "has not seen such groups, so doubt what it says of them.",
            GRAVE if max(unlike.values()) > 2 * most else USUAL,
        )


def observed_roster(history: Population, later: Population) -> Succession:
    """The agents of a later wave, without its links or what it found out about known agents."""
    return Succession.foreseen(history, -1, later.replace(links=np.zeros_like(later.links)))


def listed_roster(
    data: Population,
    roster: File,
    needed: Sequence[str],
    gaps: Gaps = "refuse",
    *,
    folder: Path = Path(),
    placed: bool = True,
    read: Collection[str] = (),
) -> Succession:
    """`needed` are the covariates that everyone must have, and `gaps` treats the blank ones.

    Those that code may `read` are taken too, if the roster has them. Unless all must be `placed`,
    a blank group becomes UNPLACED.
    """
    last, keys = data.at_waves(-1), DataKeys.checked({**data.reading, "agents": roster}, "roster")
    reading = Reading(keys, folder, agents=set(last.agents["id"].map(value_key)))
    source = next(reading.expand(keys.agents[0]))
    if not (table := reading.open(source, [keys.id], nodes=True)).find(keys.id):
        table = reading.open(source, ["id"], nodes=True)
    if source.wave and (column := table.find(keys.wave)):
        rows = by_distinct(table.codes(column), label_key) == label_key(source.wave)
        table = dataclasses.replace(table, cells=table.cells[rows], lines=table.lines[rows])
    setting = setting_name(data)
    if setting:
        ids, groups, origins = _listed_in_setting(reading, table, last)
    else:
        ids, groups, origins = _listed(reading, table if placed else _filled(reading, table), last)
    places = Roster.of(last.agents).find_in(ids, origins, last.source)
    _require_once(table, ids, places, origins)
    offered = [name for name in data.covariates if name in read and table.find(name)]
    used = list(dict.fromkeys(map(data.covariate_name, [*needed, *offered, *data.positions])))
    used = [name for name in used if name != setting]
    agents = _agents(reading, table, data, ids, places, used).assign(group=groups)
    if setting:
        agents[setting] = _new_setting(table, last.agents[setting], places, groups, placed)
    if (
        placed
        and not setting
        and origins is not None
        and (alike := agents.duplicated(["id", "group"], keep=False)).any()
    ):
        agents["id"] = np.where(alike, origins + "/" + ids, agents["id"])
        notify(f"Roster: {alike.sum()} agents share a group and an id, and are called group/id.")
    if not placed:
        # Each waits alone, or all their pairs would be laid out before any cell is known.
        groups = np.array(
            [f"{k}{g}" if g.endswith(UNPLACED) else g for k, g in enumerate(groups)], object
        )
        agents["group"] = groups
    order = np.argsort(pd.factorize(groups)[0], kind="stable")
    after = unlinked(last, agents.iloc[order], waves=(NEXT_WAVE,), notes=(), source=table.name)
    unlisted = [name for name in data.positions if not table.find(name)]
    after = after.with_covariates(
        {name: new_positions(last, after, places[order], name) for name in unlisted}
    )
    after = after if gaps == "refuse" else after.complete(used, rule=gaps)
    for name in used:
        if (blank := after.agents[name].isna()).any():
            row = int((agents.index == blank.idxmax()).argmax())
            raise InputError(
                f"{table.where(row)}: '{name}' is unknown for {counted(blank.sum(), 'agent')}, "
                f"such as this one. {advice_on_blanks(after.agents[name], _IMPUTE)}"
            )
    for note in (*reading.notes, *after.notes):
        if note.kind != "decoding":
            notify(f"Roster: {note.message}")
    joined, gone = int((places < 0).sum()), last.layout.agents - int((places >= 0).sum())
    if joined or gone:
        notify(
            f"Roster: it lists {counted(joined, 'newcomer')} since wave {last.waves[0]}, and lacks "
            f"{gone} of those who were there then."
        )
    return Succession(last, after, last.agents.index.get_indexer(after.agents.index))


def _filled(reading: Reading, table: Table) -> Table:
    named = [table.find(column) for column in (reading.keys.group[-1], "group", NEW_GROUP)]
    header, cells = list(table.header or []), table.cells.copy()
    if not any(named):
        header = [*header, "group"]
        cells = np.column_stack([cells, np.full(len(cells), "", object)])
    for place in map(header.index, list(filter(None, named)) or ["group"]):
        cells[is_blank(cells[:, place]), place] = UNPLACED
    return dataclasses.replace(table, header=header, cells=cells)


def _agents(
    reading: Reading, table: Table, data: Population, ids: Array, places: Array, used: list[str]
) -> pd.DataFrame:
    """A row for each of the roster's. Known agents keep their index, which pair covariates use."""
    last, agents = data.at_waves(-1), _earlier_records(data, ids, places)
    unknown = agents["id"].isna().to_numpy()
    for name in used:
        if column := table.find(name):
            agents[name] = _updated(reading, table, column, agents[name], last.agents[name])
        elif unknown.any() and name not in data.positions:
            row = int(unknown.argmax())
            raise InputError(
                f"{table.where(row)}: '{ids[row]}' is not in the survey, and {unknown.sum()} such "
                f"newcomers need '{name}'. Add that column, or mend the id."
            )
    fresh = data.agents.index.max() + 1 + np.arange(len(ids))
    agents["id"] = np.where(unknown, ids, agents["id"])
    return agents.set_axis(np.where(places < 0, fresh, last.agents.index[places]))


def _ids_and_groups(reading: Reading, table: Table) -> tuple[Array, Array | None]:
    keys = reading.keys
    if not len(table.cells):
        raise InputError(f"{table.name}: there are no rows under the header.")
    if (wave := table.find(keys.wave)) and len(set(table.codes(wave))) > 1:
        raise InputError(
            f"{table.name}: '{wave}' holds several waves. A roster has one row for each agent. "
            'Choose a wave, as in roster = { file = "pupils.csv", wave = "2" }.'
        )
    ids = required_labels(
        table, table.find(keys.id) or table.find("id") or table.require(keys.id, "id")
    )
    listed = reading.group_labels(table)
    if listed is None and (plain := table.find("group")):
        listed = required_labels(table, plain)
    return ids, listed


def _listed_in_setting(
    reading: Reading, table: Table, last: Population
) -> tuple[Array, Array, Array | None]:
    """As `_listed`, where ``new_group`` is a class. An agent who is given no group keeps theirs."""
    (ids, listed), known = _ids_and_groups(reading, table), Roster.of(last.agents)
    origins = None if known.ids_are_unique else listed
    places = known.find_in(ids, origins, table.name)
    if listed is not None:
        names = {group_key(name): name for name in last.groups}
        return (
            ids,
            by_distinct(listed, lambda name: names.setdefault(group_key(name), name)),
            origins,
        )
    if (places < 0).any() and len(last.groups) > 1:
        row = int((places < 0).argmax())
        raise InputError(
            f"{table.where(row)}: '{ids[row]}' is not in the survey, so the roster needs the "
            f"column '{listing(reading.keys.group)}' to say which group they join."
        )
    return ids, last.agents["group"].to_numpy(object)[places], None


def _new_setting(
    table: Table, known: pd.Series, places: Array, groups: Array, placed: bool
) -> Array:
    """Each row's class. Unless all must be `placed`, a blank is their old one, or UNPLACED."""
    column = table.find(NEW_GROUP) or table.find(str(known.name))
    if placed and not column:
        raise InputError(
            f"{table.name}: no column '{known.name}' or '{NEW_GROUP}' says where each agent goes. "
            f"It has {listing(table.header or [])}."
        )
    labels = np.append(by_distinct(known.to_numpy(), cell_text), UNPLACED)[places]
    if column:
        given = required_labels(table, column) if placed else table.column(column)
        labels = np.where(is_blank(given), labels, by_distinct(given, whole))
    return setting_values(labels, groups, known)


def _listed(reading: Reading, table: Table, last: Population) -> tuple[Array, Array, Array | None]:
    """Each row's id and next group, and its group so far where ids repeat."""
    keys, (ids, listed) = reading.keys, _ids_and_groups(reading, table)
    groups = required_labels(table, planned) if (planned := table.find(NEW_GROUP)) else listed
    if groups is None and last.groups != (ONLY_GROUP,):
        raise InputError(
            f"{table.name}: no column '{listing(keys.group)}' or '{NEW_GROUP}' gives the groups. "
            f"It has {listing(table.header or [])}."
        )
    names = {group_key(name): name for name in last.groups}
    groups = np.full(len(ids), ONLY_GROUP, object) if groups is None else groups
    groups = by_distinct(groups, lambda label: names.setdefault(group_key(label), label))
    if Roster.of(last.agents).ids_are_unique:
        return ids, groups, None
    if not planned:
        notify(
            "Roster: the survey's ids repeat between groups, so each row is taken to be the "
            "agent with that id in that group. To move agents, give `id`, `group` and "
            f"`{NEW_GROUP}`."
        )
    elif listed is None:
        raise InputError(
            f"{table.name}: ids repeat between groups, so add the column `group`, for each "
            "agent's group so far."
        )
    return ids, groups, listed


def _require_once(table: Table, ids: Array, places: Array, origins: Array | None) -> None:
    rows = pd.DataFrame(
        {"place": places, "id": np.where(places < 0, by_distinct(ids, label_key), "")}
    )
    rows["group"] = "" if origins is None else np.where(places >= 0, "", origins)
    if (again := rows.duplicated().to_numpy()).any():
        row = int(again.argmax())
        raise InputError(f"{table.where(row)}: '{ids[row]}' is listed twice. Keep one row.")


def _earlier_records(data: Population, ids: Array, places: Array) -> pd.DataFrame:
    """Each row's covariates at the last wave that has the agent. Newcomers' are blank."""
    last = data.at_waves(-1)
    records = last.agents.reset_index(drop=True).reindex(places).reset_index(drop=True)
    for wave in reversed(range(len(data.waves) - 1)):
        earlier, lacking = data.at_waves(wave), records["id"].isna().to_numpy()
        roster = Roster.of(earlier.agents)
        followed = data.rows_at(wave + 1)[data.present[wave]] >= 0
        if not (
            lacking.any()
            and roster.ids_are_unique
            and Roster.of(last.agents).ids_are_unique
            and followed.any()
        ):
            break  # beyond this, an id may be someone else's
        by_id = np.where(lacking, roster.find(ids, None, data.source), -1)
        more = earlier.agents.reset_index(drop=True).reindex(by_id).reset_index(drop=True)
        records = records.where(pd.Series(by_id < 0), more, axis=0)
    return records


def _updated(
    reading: Reading, table: Table, column: str, known: pd.Series, survey: pd.Series
) -> pd.Series:
    """The roster's values where it has them, read as the survey's were."""
    numeric = pd.api.types.is_numeric_dtype(survey)
    kind = {"numeric" if numeric else "categorical": [column]}
    typed = Reading(reading.keys.model_copy(update=kind), Path(), reading.notes)
    given = pd.Series(read_covariate(typed, column, [(table, column)])[0])
    if not numeric:
        levels = {
            label_key(str(level)): level for level in pd.concat([survey, known]).dropna().unique()
        }
        # A newcomer's name is always new.
        declared = name_key(column) in map(name_key, [*reading.keys.levels, "name"])
        strange = given.notna() & ~given.map(lambda level: label_key(str(level)) in levels)
        if strange.any() and not declared:
            row = int(strange.to_numpy().argmax())
            message = f"{table.where(row)}: nobody in the survey has {column} = '{given[row]}'. "
            message += suggest(given[row], levels.values())
            if len(levels) <= _FEW_LEVELS:
                raise InputError(f"{message} If it is meant, name every level under `levels`.")
            notify(f"Roster: {message} It is taken as a new level.")
        given = given.map(lambda level: levels.get(label_key(str(level)), level))
    changed = int((given.notna() & known.notna() & (given != known)).sum())
    reading.note(
        "updated",
        changed,
        f"'{column}' differs from the survey for {counted(changed, 'agent')}. The roster's value "
        "is used.",
    )
    return given.where(given.notna(), known)
