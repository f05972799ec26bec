"""`import_form`: from a list of pupils and a form's answers to a study that is ready to plan."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm_network.errors import InputError, counted, listing, notify
from abm_network.runtime.display import Printable
from abm_network.runtime.files import (
    csv_bytes,
    guarding_inputs,
    require_no_input,
)
from abm_network.schools.forms.decisions import Update
from abm_network.schools.forms.edits import take_edits
from abm_network.schools.forms.folder import TABLES, of_all_waves, replace_files, study_files
from abm_network.schools.forms.identity import ids_for
from abm_network.schools.forms.matching import (
    AVOIDED,
    CHECK,
    FRIENDS,
    NOBODY,
    SURE,
    UNKNOWN,
    Matching,
)
from abm_network.schools.forms.pupil_list import (
    ANSWERED,
    ID,
    NAME,
    PRESENT,
    PupilList,
    read_list,
)
from abm_network.schools.forms.questions import Questions, find_questions, require_list_first
from abm_network.schools.forms.record import (
    APART,
    GIVEN,
    LINKS,
    MATCHES,
    PUPILS,
    RECORD,
    STUDY,
    Pair,
    PairEdits,
    Record,
    Wave,
)
from abm_network.schools.forms.shapes import by_question
from abm_network.schools.forms.sheets import open_sheet
from abm_network.schools.forms.study_text import study_text
from abm_network.schools.forms.tables import MATCH_COLUMNS, match_table, named_pairs, open_matches

OPEN = "open.csv"


@dataclasses.dataclass(frozen=True, repr=False)
class ImportedForm(Printable):
    """What `import_form` returns.

    Parameters
    ----------
    folder
        It holds the study, and can be given to `plan_study`.
    matches
        As ``matches.csv``: each typed name, and the pupil whom it was taken for.
    remarks
        What was taken for what, and what is left to do.
    """

    folder: Path
    matches: pd.DataFrame
    remarks: tuple[str, ...]

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        return " ".join(self.remarks), []


def import_form(
    pupils: str | Path,
    answers: str | Path | None = None,
    out: str | Path = "out/form",
    *,
    wave: int = 1,
    force: bool = False,
    forename: str | None = None,
    surname: str | None = None,
    setting: str | None = None,
    sex: str | None = None,
    who: Sequence[str] = (),
    own_class: str | None = None,
    friends: Sequence[str] = (),
    apart: Sequence[str] = (),
    ticks: Sequence[str] = (),
    limit: int | None = None,
    list_sheet: str | None = None,
    answers_sheet: str | None = None,
) -> ImportedForm:
    """Do what ``abm-network import`` does. Run again, it keeps what you changed in `out`.

    The columns are found by themselves. Name one only where that fails, by any part of its heading.

    Parameters
    ----------
    pupils, answers
        The school's list of pupils, and the export of the form. Without `answers` it uses those
        that the folder has, if any.
    out
        The folder for the study.
    wave
        Which survey this is. 2 adds a later one to the folder, under the same ids.
    force
        Whether to go on where the files seem to be other ones, or a decision would be dropped.
    forename, surname, setting, sex
        The list's columns. `setting` is that of the class. If one column has the whole name, give
        it as `forename`.
    who, own_class
        The form's columns for the name of the pupil who answered, and for their class.
    friends, apart
        The form's columns for friends, and for those whom a pupil would rather not be with.
    ticks
        Where the form has a column for each pupil, the answers that choose one, if they are not
        plain ticks or ranks.
    limit
        The most friends that a pupil could name. 0 means that there was no limit.
    list_sheet, answers_sheet
        The sheet to read, if a workbook has several.

    Returns
    -------
    ImportedForm
    """
    folder = Path(out)
    if wave < 1:
        raise InputError(f"wave: give 1 or more, not {wave}.")
    flags: dict[str, Any] = {"who": who, "own_class": own_class, "friends": friends, "apart": apart}
    flags |= {"ticks": ticks, "limit": limit, "sheet": answers_sheet}
    record = Record.of(folder)
    take_edits(record, folder)
    update = Update(record, wave, force)
    if answers is None and (answers := _stored_answers(update.wave, folder)):
        flags = update.wave.flags | {k: v for k, v in flags.items() if v not in (None, ())}
    update.wave.flags, given = flags, {"list": pupils, "answers": answers}
    with guarding_inputs():
        sheet = open_sheet(pupils, list_sheet, "--list-sheet")
        form = open_sheet(answers, flags["sheet"], "--answers-sheet") if answers else pd.DataFrame()
        require_no_input(folder / name for name in (*TABLES, APART, OPEN, STUDY))
    if not force:
        require_list_first(sheet, form)
    listed = read_list(sheet, form, forename, surname, setting, sex)
    for other in (other for other in record.waves.values() if other is not update.wave):
        listed = listed.headed_as(other.roles)
    everyone = update.pupils(listed, ids_for(listed, record.known))
    matching, remarks = _matched(update, listed, everyone, form)
    files, told = _tables(update, listed, everyone, matching)
    update.require_nothing_lost()
    files |= study_files(update, folder)
    for kind, path in ((kind, Path(path)) for kind, path in given.items() if path):
        update.wave.files[kind] = f"{GIVEN}/{kind}-{wave}{path.suffix}"
        files[update.wave.files[kind]] = path.read_bytes()
    replace_files(folder, files | {RECORD: record.model_dump_json().encode()})
    matches = pd.DataFrame(update.wave.written[MATCHES], columns=MATCH_COLUMNS)
    return ImportedForm(folder, matches, (*listed.remarks, *update.remarks, *remarks, *told))


def _stored_answers(wave: Wave, folder: Path) -> Path | None:
    if (name := wave.files.get("answers")) and (folder / name).exists():
        return folder / name
    if wave.written.get(MATCHES):
        raise InputError(f"{folder} has no copy of its answers. Give that file after the list.")
    return None


def _matched(
    update: Update, listed: PupilList, everyone: pd.DataFrame, form: pd.DataFrame
) -> tuple[Matching, list[str]]:
    directory, flags = listed.directory(everyone), update.wave.flags
    questions, remarks = Questions([], None, [], [], []), []
    if len(form):
        form, unclear = by_question(form, directory, flags["ticks"])
        named = (flags[name] for name in ("who", "own_class", "friends", "apart"))
        questions = find_questions(form, directory, *named)
        questions.require_clear(unclear)
        update.require_same_survey(form)
        remarks = questions.remarks()
    traits = everyone[[name for name in (listed.setting, listed.sex) if name]]
    matching = Matching(form, questions, directory, traits, {})
    if settled := update.settled(matching.keys, everyone[ID]):
        places = {pupil: place for place, pupil in enumerate(everyone[ID])} | {"": NOBODY}
        known = {key: places[chosen] for key, chosen in settled.items()}
        matching = Matching(form, questions, directory, traits, known)
    if len(form) and not matching.counts.sum():
        raise InputError("Nobody on the list named a friend. Check the two files, and --friends.")
    return matching, remarks


def _tables(
    update: Update, listed: PupilList, everyone: pd.DataFrame, matching: Matching
) -> tuple[dict[str, bytes], list[str]]:
    """The folder's tables and its study, with remarks. The record learns what they hold."""
    record, wave, ids = update.record, update.wave, everyone[ID].to_numpy()
    limit = matching.limit if wave.flags["limit"] is None else wave.flags["limit"] or None

    def edited(pairs: list[Pair], edits: PairEdits, what: str) -> list[Pair]:
        update.keep_pairs(edits, ids, what)
        return [pair for pair in edits.applied(pairs) if not set(wave.removed) & set(pair)]

    links, beyond = named_pairs(matching, ids, FRIENDS, limit)
    links = edited(links, wave.links, "that {} chose {}")
    answered = {ids[pupil] for pupil in matching.rows.values()} | {pair[0] for pair in links}
    staying = everyone[~everyone[ID].isin(wave.removed)]
    staying = staying.assign(**{ANSWERED: staying[ID].isin(answered).astype(int)})
    staying = _with_newcomers(staying, listed.setting, links)
    wave.limit, wave.written = (
        limit,
        {
            PUPILS: staying.astype(str).to_dict("records"),
            LINKS: [{"source": i, "target": j} for i, j in links],
            MATCHES: match_table(matching, everyone, listed.setting).to_dict("records"),
        },
    )
    files = {name: csv_bytes(of_all_waves(record, name)) for name in TABLES}
    if update.number == len(record.waves):  # the plan rests on the last survey
        avoided = named_pairs(matching, ids, AVOIDED, None)[0]
        record.written_apart = edited(avoided, record.apart, "that {} and {} are kept apart")
        files[OPEN] = csv_bytes(open_matches(matching, ids))
        update.study = study_text(listed, staying, record)
    files[APART] = csv_bytes(pd.DataFrame(record.written_apart, columns=TABLES[LINKS]))
    if not matching.answerers:
        return files, ["There are no answers yet. To add them, give their file after the list."]
    return files, list(_counted(matching, staying, listed.setting, limit, beyond))


def _with_newcomers(pupils: pd.DataFrame, setting: str | None, links: list[Pair]) -> pd.DataFrame:
    """Whoever has no class is new. They are to be placed, and were not there to be chosen."""
    if not setting or all(pupils[setting]):
        return pupils
    is_new = pupils[setting] == ""
    if len(known := pupils[is_new & (pupils[ID].isin(np.ravel(links)) | (pupils[ANSWERED] > 0))]):
        raise InputError(
            f"{known[NAME].iloc[0]} has no {setting}, but took part or was named. Fill it in. NA, "
            "N/A, a full stop and the word new count as a blank."
        )
    notify(
        f"{counted(is_new.sum(), 'pupil has', 'pupils have')} no {setting}, and will be placed as "
        "new to the school."
    )
    return pupils.assign(**{PRESENT: (~is_new).astype(int)})


def _counted(
    matching: Matching, pupils: pd.DataFrame, setting: str | None, limit: int | None, beyond: int
) -> Iterator[str]:
    statuses = Counter(match.status for match in matching.matches)
    replaced = sum(match.pupil != NOBODY for match in matching.answerers.values()) - len(
        matching.rows
    )
    yield (
        f"{counted(pupils[ANSWERED].sum(), 'pupil')} answered, and {(pupils[ANSWERED] == 0).sum()} "
        "did not."
        + (f" Answers that the same pupil's later one replaced: {replaced}." if replaced else "")
    )
    if not setting:
        yield "The list has no column of classes, so all are taken as one. --class names it."
    elif len(
        silent := pupils[pupils[setting] != ""]
        .groupby(setting)[ANSWERED]
        .max()
        .loc[lambda most: most == 0]
    ):
        notify(
            f"Nobody in {listing(silent.index)} answered. If they are not to be placed, take "
            "them off the list."
        )
    if matching.fillers:
        words = listing((f"'{word}'" for word, _ in matching.fillers.most_common()), 8)
        yield f"{matching.fillers.total()} cells named nobody: {words}."
    yield (
        f"The form had room for {limit} friends."
        if limit
        else "The form seems to have had no limit on friends. --limit sets one."
    )
    if beyond:
        notify(
            f"{beyond} names beyond that limit were left out of links.csv. To keep them, raise "
            "--limit."
        )
    yield (
        f"Of {statuses.total()} typed names, {statuses[SURE]} are sure, {statuses[CHECK]} "
        "are first "
        f"guesses to check, and {statuses[UNKNOWN]} fit nobody."
    )
    if statuses.total() > statuses[SURE]:
        yield (
            "Those stand first in matches.csv. In a spreadsheet, write sure as the status of each "
            "guess that is right, and change the id or the name of the others. Then run this "
            "command again."
        )
