"""Laying the school's decisions on a new list and new answers, and stopping before one is lost."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import pandas as pd

from abm_network.data.labels import name_key
from abm_network.errors import InputError, counted, listing, notify
from abm_network.schools.forms.matching import Key
from abm_network.schools.forms.pupil_list import ID, NAME, PupilList
from abm_network.schools.forms.record import EARLIER, MATCHES, PairEdits, Record, Row, Wave

_SAME_PUPILS, _SAME_ANSWERS = 0.5, 0.8  # the least shares of the earlier ones


class Update:
    """One import's changes to a wave of the `record`. With `force` it stops for nothing."""

    def __init__(self, record: Record, number: int, force: bool) -> None:
        if number > len(record.waves) + 1:
            raise InputError(f"There is no wave {number - 1} yet. Import that one first.")
        self.record, self.number, self.force = record, number, force
        self.is_new = number not in record.waves
        if self.is_new:
            # What the school knew of its pupils at the last survey holds until it says otherwise.
            kept = {"roles", "listed", "cells", "columns", "added", "removed"}
            earlier = record.waves.get(number - 1, Wave()).model_dump(include=kept)
            record.waves[number] = Wave.model_validate(earlier)
        self.study = ""  # unless it is the last wave, the study stays
        self.wave, self.lost, self.remarks = record.waves[number], list[str](), list[str]()

    def name_of(self, pupil: str) -> str:
        return str(self.record.known[pupil][NAME])

    def _stop(self, message: str) -> None:
        if not self.force:
            raise InputError(
                f"{message} Nothing has been changed. If the files are right, add --force. "
                f"A copy of what it replaces is then kept under {EARLIER}/."
            )

    def pupils(self, listed: PupilList, ids: Sequence[str]) -> pd.DataFrame:
        """Everyone on the list or added to it, with the school's own cells and columns."""
        wave, before = self.wave, self.wave.listed
        rows = listed.table.assign(**{ID: ids}).to_dict("records")
        wave.listed = {row[ID]: row for row in rows}
        self._tell_changes(before)
        self.record.known |= wave.listed
        self._follow_headings(listed.roles)
        wave.added = [pupil for pupil in wave.added if pupil not in wave.listed]
        everyone = wave.listed | {pupil: {ID: pupil} for pupil in wave.added}
        columns = list(dict.fromkeys([*listed.table, *wave.columns]))
        for pupil, cells in wave.cells.items():
            for column in list(cells):
                old, new = (table.get(pupil, {}).get(column) for table in (before, wave.listed))
                is_outdated = self.is_new and old != new and None not in (old, new)
                if pupil in everyone and column in columns and not is_outdated:
                    continue
                if not (self.is_new or pupil in wave.removed or pupil in wave.added):
                    self.lost.append(f"the {column} of {self.name_of(pupil)} ({cells[column]})")
                del cells[column]
        merged = [row | wave.cells.get(pupil, {}) for pupil, row in everyone.items()]
        if removed := [self.name_of(pupil) for pupil in wave.removed if pupil in everyone]:
            self.remarks.append(f"You have taken out {listing(removed, 30)}.")
        return pd.DataFrame(merged, columns=columns, dtype=object).fillna("")

    def _tell_changes(self, before: Mapping[str, Row]) -> None:
        now = self.wave.listed
        if not before:
            return
        if len(now.keys() & before.keys()) < _SAME_PUPILS * min(len(now), len(before)):
            self._stop(
                "Few pupils of this list were on the earlier one, so it seems to be of another "
                "year group. Give that an --out of its own."
            )
        changes = {
            "No longer on the list": [row[NAME] for k, row in before.items() if k not in now],
            "New on the list": [row[NAME] for k, row in now.items() if k not in before],
            "Taken for the same pupil": [
                f"{row[NAME]} and {now[pupil][NAME]}"
                for pupil, row in before.items()
                if pupil in now and row[NAME] != now[pupil][NAME]
            ],
        }
        self.remarks += [f"{what}: {listing(who, 30)}." for what, who in changes.items() if who]

    def _follow_headings(self, roles: dict[str, str]) -> None:
        """An export may call the class Form where the last one said Class."""
        renamed = {old: roles[role] for role, old in self.wave.roles.items() if role in roles}
        self.wave.roles = roles
        self.wave.cells = {
            pupil: {renamed.get(column, column): cell for column, cell in cells.items()}
            for pupil, cells in self.wave.cells.items()
        }

    def require_same_survey(self, form: pd.DataFrame) -> None:
        """A later export of one survey still has nearly all of its answers."""
        texts = [name_key(" ".join(row)) for row in form.to_numpy()]

        def share_kept(wave: Wave) -> float:
            typed: dict[int, list[str]] = {}
            for match in wave.written.get(MATCHES, []):
                typed.setdefault(match["row"], []).append(name_key(match["typed"]))
            kept = [_is_among(names, texts) for names in typed.values() if len(names) > 1]
            return sum(kept) / len(kept) if kept else float(wave is self.wave)

        if share_kept(self.wave) < _SAME_ANSWERS:
            self._stop(
                "Many of the earlier answers are not in this file, so it seems to be another "
                f"survey. To keep both, add --wave {len(self.record.waves) + 1}."
            )
        for number, wave in self.record.waves.items():
            if self.is_new and wave is not self.wave and share_kept(wave) == 1:
                self._stop(f"These are the answers of wave {number}. Leave out --wave.")

    def settled(self, keys: Sequence[Key], pupils: Iterable[str]) -> dict[Key, str]:
        """For the typed names with these `keys`. A question may have been reworded since."""
        present, settled = {*pupils, ""}, dict[Key, str]()
        earlier = dict(self.wave.settled)
        for key, chosen in earlier.items():
            who, turn, _, typed = key
            alike = [
                k for k in keys if (k[0], k[1], k[3]) == (who, turn, typed) and k not in earlier
            ]
            places = [key] if key in keys else alike
            if len(places) == 1 and chosen in present:
                settled[places[0]] = chosen
            else:
                meant = self.name_of(chosen) if chosen else "nobody"
                self.lost.append(f"that '{typed}', typed by '{who}', is {meant}")
        self.wave.settled = list(settled.items())
        return settled

    def keep_pairs(self, edits: PairEdits, pupils: Iterable[str], what: str) -> None:
        present = {*pupils, *self.wave.removed}
        for pair in [pair for pair in edits.added if not set(pair) <= present]:
            self.lost.append(what.format(*map(self.name_of, pair)))
            edits.added.remove(pair)

    def require_nothing_lost(self) -> None:
        if self.lost:
            told = (
                f"{counted(len(self.lost), 'decision')} of yours: {'; '.join(self._first_lost())}."
            )
            self._stop(f"These files have no place for {told}")
            notify(f"This import dropped {told}")

    def _first_lost(self) -> Iterator[str]:
        yield from self.lost[:20]
        if len(self.lost) > 20:
            yield "and more"


def _is_among(names: list[str], texts: list[str]) -> bool:
    return any(all(name in text for name in names) for text in texts)
