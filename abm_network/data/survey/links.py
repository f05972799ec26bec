"""From records about pairs to the links of each wave, counting all that is dropped."""

import collections
from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.contents import MISSING
from abm_network.data.identity import NOBODY, Roster
from abm_network.data.labels import label_key
from abm_network.data.survey.agents import wave_numbers
from abm_network.data.survey.link_records import Records, require_known_ids
from abm_network.data.survey.link_values import Says, interpret
from abm_network.data.survey.nominees import EVERYONE
from abm_network.data.survey.sources import Reading
from abm_network.errors import InputError, did_you_mean, listing, suggest
from abm_network.runtime import limits
from abm_network.runtime.arrays import Array

# What is dropped: the key that rules it, and its description.
_DROPS = {
    "self-ties": ("self_ties", "name the agent themselves"),
    "repeats": ("repeats", "repeat an earlier one"),
    "unknown ids": ("outsiders", "name an id that is not among the agents"),
    "other groups": ("outsiders", "name someone in another group"),
    "absent agents": ("outsiders", "involve someone absent at that wave"),
}
_ABOUT_SETTING = (
    " To keep friendships across classes, let `group` name the year group, or remove it, "
    'and name the column of classes under [model], as in setting = "class".'
)


class _Assembler:
    """Writes the records of links into each wave's networks, and counts what it drops."""

    def __init__(self, reading: Reading, roster: Roster, waves: list[str], present: Array) -> None:
        self.reading, self.roster, self.waves = reading, roster, waves
        self.layout = roster.layout
        self.present = present.copy()
        self.counts: collections.Counter[str] = collections.Counter()
        self.fixed = np.zeros((len(waves), self.layout.cells), bool)
        self.named_outside = np.zeros(present.shape, bool)
        self.heard = np.zeros(present.shape, bool)
        self.elsewhere = np.zeros(present.shape, np.int64)

    def drop(self, kind: str, records: Records, dropped: Array) -> None:
        key, description = _DROPS[kind]
        if dropped.any() and getattr(self.reading.keys, key) == "refuse":
            at = int(dropped.argmax())
            source, target = records.source_text[at], records.target_text[at]
            hint = self._about_stranger(records, at) if kind == "unknown ids" else ""
            raise InputError(
                f"{records.table.where(records.rows[at])}: the link from '{source}' to '{target}' "
                f"is among those that {description} ({dropped.sum()} in all). {hint}"
                f'Mend them, or set {key} = "drop" under [data].'
                + _ABOUT_SETTING
                * (kind == "other groups")
            )
        self.counts[kind] += int(dropped.sum())

    def _about_stranger(self, records: Records, at: int) -> str:
        roster, source = self.roster, records.sources[at]
        stranger = (records.source_text if source == NOBODY else records.target_text)[at]
        group = records.table.source.group if records.groups is None else records.groups[at]
        group = group if source == NOBODY else roster.group_names[self.layout.agent_group[source]]
        if group is not None and roster.group_numbers(np.array([group], object))[0] == NOBODY:
            return f"No agent is in group {group}. {suggest(group, roster.group_names)} "
        if (agent := roster.find_anywhere(np.array([stranger], object))[0]) != NOBODY:
            their_group = roster.group_names[self.layout.agent_group[agent]]
            return f"'{stranger}' is in group {their_group}, not in group {group}. "
        if source == NOBODY and label_key(stranger) == "0":
            raise InputError(
                f"{records.table.where(records.rows[at])}: there is no agent '0'. If these links "
                "count from 0 and the agents from 1, every id is one off. Number them alike."
            )
        advice = f"{did_you_mean(stranger, roster.ids[:5000])} ".lstrip()
        return f"There is no agent '{stranger}'. {advice}If it is a code, see `codes`. "

    def place(self, records: Records) -> tuple[Records, Array, Array]:
        """Keep the records about two agents of one group, and note who is absent."""
        labels = (
            np.full(len(records.rows), self.waves[0]) if records.waves is None else records.waves
        )
        wave = wave_numbers(labels, self.waves)
        self.counts["other waves"] += int((wave < 0).sum())
        records, wave = records.subset(wave >= 0), wave[wave >= 0]
        require_known_ids(self.roster, records)
        says = interpret(self.reading, records)
        sources, targets, group = records.sources, records.targets, self.layout.agent_group
        whole = (targets == EVERYONE) & (sources != NOBODY)
        fixed = (says == Says.FIXED_LINK) | (says == Says.ABSENT)
        says[says == Says.FIXED_LINK] = Says.LINK
        # A matrix or a row for each pair answers by its zeros too. A fixed link is nobody's answer.
        spoke = (sources != NOBODY) & ~fixed
        self.heard[wave[spoke], sources[spoke]] = True
        if (whole & (says == Says.LINK)).any():
            raise InputError(
                f'{records.table.name}: an answer code cannot mean "link" or "weight".'
            )
        self.counts["answer codes"] += int((whole & (records.target_text != "")).sum())
        linked = says == Says.LINK
        unknown = (sources == NOBODY) | (targets == NOBODY)
        pair = ~unknown & ~whole
        itself = pair & (sources == targets)
        outside = pair & (group[sources] != group[np.maximum(targets, 0)])
        self.drop("self-ties", records, itself & linked)
        self.drop("unknown ids", records, unknown & linked)
        self.drop("other groups", records, outside & linked)
        self.named_outside[wave[outside & linked], sources[outside & linked]] = True
        inside = pair & ~itself & ~outside
        stray = linked & ~inside
        strays = {
            "wave": wave,
            "from": sources,
            "text": records.source_text,
            "to": records.target_text,
        }
        again = pd.DataFrame({k: v[stray] for k, v in strays.items()}).duplicated().to_numpy()
        self.counts["repeats"] += int(again.sum())
        spent = np.flatnonzero(stray)[~again & ((sources != NOBODY) & ~itself)[stray]]
        np.add.at(self.elsewhere, (wave[spent], sources[spent]), 1)
        fixed &= inside
        self.fixed[wave[fixed], self.layout.cell(sources[fixed], targets[fixed])] = True

        absent = says == Says.ABSENT
        self.present[wave[whole & absent], sources[whole & absent]] = False
        marks = np.zeros(self.present.shape, np.int64)
        np.add.at(marks, (wave[inside & absent], sources[inside & absent]), 1)
        others = self.layout.sizes[group] - 1
        self.present &= (marks < others) | (others == 0)
        keep = inside | (whole & (says == Says.UNKNOWN))
        return records.subset(keep), wave[keep], says[keep]

    def write(self, links: Array, records: Records, wave: Array, says: Array) -> None:
        whole = records.targets == EVERYONE
        silent = np.zeros(self.present.shape, bool)
        silent[wave[whole], records.sources[whole]] = True
        records, wave, says = records.subset(~whole), wave[~whole], says[~whole]
        there = self.present[wave, records.sources] & self.present[wave, records.targets]
        self.drop("absent agents", records, ~there & (says == Says.LINK))
        spent = ~there & (says == Says.LINK)
        np.add.at(self.elsewhere, (wave[spent], records.sources[spent]), 1)
        says = np.where(says == Says.ABSENT, Says.NO_LINK, says)
        cell = self.layout.cell(records.sources, records.targets)
        repeated = pd.Index(wave * self.layout.cells + cell).duplicated()
        if silent.any():
            links[silent[:, self.layout.sender] & (links == 0)] = MISSING
        links[wave[~repeated], cell[~repeated]] = says[~repeated]
        if (clash := repeated & (links[wave, cell] != says)).any():
            at = int(clash.argmax())
            raise InputError(
                f"{records.table.where(records.rows[at])}: the pair '{records.source_text[at]}', "
                f"'{records.target_text[at]}' is listed before with another value. Keep one row, "
                "or name the column that tells them apart with `wave` or `relation`."
            )
        self.drop("repeats", records, repeated & there & (says == Says.LINK))

    def mark_unlisted(self, all_records: list[Records]) -> None:
        """An agent whom no matrix of a wave lists is absent from it."""
        listed = np.zeros(self.present.shape, bool)
        by_matrix = np.zeros(len(self.waves), bool)
        for records in all_records:
            label = records.table.source.wave or self.waves[0]
            wave = wave_numbers(np.array([label], object), self.waves)[0]
            if records.covered is not None and wave >= 0:
                listed[wave, records.covered[records.covered != NOBODY]] = by_matrix[wave] = True
        self.present[by_matrix] &= listed[by_matrix]

    def silent(self, all_records: list[Records]) -> Array:
        """(wave, agent): who has no nomination, at the waves where that means no answer."""
        rule = self.reading.keys.blank_nominations
        rules = rule if isinstance(rule, dict) else dict.fromkeys(self.waves, rule or "nobody")
        numbers = wave_numbers(np.array(list(rules), object), self.waves)
        if (numbers < 0).any():
            raise InputError(f"blank_nominations: the waves are {listing(self.waves)}.")
        chosen = np.isin(
            range(len(self.waves)), numbers[[rule == "no answer" for rule in rules.values()]]
        )
        if chosen.any() and any(records.covered is not None for records in all_records):
            notice = "`blank_nominations` does not apply to a matrix. Use `answered`."
            self.reading.note("unused key", 1, notice)
            chosen[:] = False
        silent = self.present & ~self.heard & chosen[:, None]
        self.counts["no answer"] = int(silent.sum())
        return silent

    def report(self) -> None:
        labels = {kind: f"Dropped nominations that {text}" for kind, (_, text) in _DROPS.items()}
        labels |= {
            "answer codes": "Answer codes among the nominations",
            "other waves": "Entries left out because `waves` does not list their wave",
            "structural zeros": "Pairs whose code says that they cannot have a link",
            "structural ones": "Pairs whose code says that their link cannot end",
            "no answer": "Agents with no nomination, read as giving no answer",
        }
        for kind, count in self.counts.items():
            self.reading.note(kind, count, f"{labels[kind]}: {count}.")


def assemble_links(
    reading: Reading,
    roster: Roster,
    all_records: list[Records],
    waves: list[str],
    present: Array,
    answered: Array,
) -> dict[str, Any]:
    """The fields of a Population that the links decide."""
    layout = roster.layout
    cells, remedy = layout.cells * len(waves), "Use smaller groups, or fewer waves."
    limits.require_within(cells, limits.LINK_CELLS, "Pairs of agents over all waves", remedy)
    assembler = _Assembler(reading, roster, waves, present)
    assembler.mark_unlisted(all_records)
    placed = [assembler.place(records) for records in all_records]
    relations = list(dict.fromkeys(records.relation for records in all_records))
    if len(relations) > 1 and reading.keys.merge is None:
        raise InputError(
            f'There are several relations ({listing(relations)}). Set merge = "any" or "all" '
            "to say when they make a link."
        )
    links = np.zeros((len(waves), layout.cells), np.int8)
    decisive = 0 if reading.keys.merge == "all" else 1
    for number, relation in enumerate(relations):
        relation_links = np.zeros_like(links)
        for records, wave, says in placed:
            if records.relation == relation:
                assembler.write(relation_links, records, wave, says)
        settled = (links == decisive) | (relation_links == decisive)
        links = (
            np.where(settled, np.int8(decisive), np.minimum(links, relation_links))
            if number
            else relation_links
        )
    present, fixed = assembler.present, assembler.fixed
    answered = answered & ~assembler.silent(all_records)
    if not answered.all():
        links[~answered[:, layout.sender] & (links == 0) & ~fixed] = MISSING
    if (links == MISSING).any() or not present.all():
        links[~(present[:, layout.sender] & present[:, layout.receiver] & layout.off_diagonal)] = 0
    if fixed.any():
        fixed &= present[:, layout.sender] & present[:, layout.receiver]
        for kind, value in (("structural zeros", 0), ("structural ones", 1)):
            assembler.counts[kind] = int((fixed & (links == value)).sum())
    assembler.report()
    limit = reading.keys.nomination_limit
    if limit and (most := (layout.sum_by_sender(links > 0) + assembler.elsewhere).max()) > limit:
        raise InputError(
            f"nomination_limit = {limit}, but someone names {most}. Raise it, or remove it."
        )
    return {
        "links": links,
        "present": present,
        "fixed": fixed if fixed.any() else None,
        "nomination_limit": limit,
        "elsewhere": assembler.elsewhere if limit else None,
        "named_outside": tuple(map(np.flatnonzero, assembler.named_outside)),
    }
