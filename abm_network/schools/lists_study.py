"""The command `lists`: from a study file to next year's classes, with no model."""

from collections.abc import Mapping
from pathlib import Path

from abm_network.data.formats.files import read_text
from abm_network.data.labels import name_key
from abm_network.data.notes import notify_notes
from abm_network.data.setting import with_setting
from abm_network.data.survey.reader import File
from abm_network.errors import blaming, listing, notify
from abm_network.runtime.execution import working
from abm_network.runtime.files import guarding_inputs, only_run_in, require_no_input, staged
from abm_network.schools.lists.describing import made_or_scored
from abm_network.schools.lists.keys import PlanKeys
from abm_network.schools.lists.making import Lister
from abm_network.schools.lists.result import ClassPlan
from abm_network.schools.pages.files import class_files
from abm_network.schools.section import LISTS, PLAN, PlanSection
from abm_network.study.bundled import find_study
from abm_network.study.keys import StudyKeys
from abm_network.study.reading import located, parse_study, read_study_data, require_known


def earlier_plans(lists: "File | None", out: str | Path | None) -> list[File]:
    """Where the plan may be from which edited `lists` were made: in `out`, or beside them."""
    own = Path(lists) if isinstance(lists, str | Path) and Path(lists).exists() else None
    folders = [] if lists is None else [out and Path(out), own and own.parent]
    files = [folder / name for folder in folders if folder for name in LISTS]
    return [file.absolute() for file in files if file.exists() and not (own and file.samefile(own))]


def folder_for(out: str | Path, score: "File | None") -> Path:
    """Scoring a school's own lists never replaces the plan that they came from."""
    holds_plan = any((Path(out) / name).exists() for name in LISTS)
    return Path(out) / "scored" if score is not None and holds_plan else Path(out)


def _read(path: Path, settings: Mapping[str, object], roster: "File | None") -> tuple[Lister, int]:
    """With the study's seed. Of [model] it reads only the `setting`, and it runs no user's code."""
    table = parse_study(read_text(path)[0], settings)
    require_known(table, [*StudyKeys.model_fields, PLAN])
    study = StudyKeys.checked({"model": {}} | {key: table[key] for key in table if key != PLAN})
    with blaming(f"[{PLAN}]"):
        keys = PlanKeys.checked(table.get(PLAN, {}))
    if roster is not None:
        keys = keys.model_copy(update={"roster": located(roster, path.parent)})
    data, gaps = read_study_data(study.data, path.parent)
    if gaps != "refuse":
        data = data.complete([k for k in keys.in_rules if name_key(k) != "group"], rule=gaps)
    with blaming("[model]"):
        data = with_setting(data, study.model.get("setting"))
    notify_notes(data.notes, keys.in_rules)
    with blaming(f"[{PLAN}]"):
        return Lister(data, keys, path.parent, gaps), study.seed


def _write(files: Mapping[str, bytes], folder: Path) -> None:
    with only_run_in(folder), staged(folder) as stage:
        for name, content in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(content)
    others = sorted({*PlanSection.outputs, "report.html"} - set(files))
    if stale := [name for name in others if (folder / name).exists()]:
        notify(f"In {folder}, {listing(stale)} came from an earlier run, not from this one.")


def lists_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    roster: "File | None" = None,
    score: "File | None" = None,
    settings: Mapping[str, object] | None = None,
    progress: bool = False,
) -> ClassPlan:
    """Do what ``abm-network lists`` does. The study needs only ``[data]``.

    Parameters
    ----------
    study, out
        As for `run_study`.
    roster
        In place of the one under ``[plan]``.
    score
        Class lists to check, in place of a search. If `out` holds a plan, that stays, and the
        outputs go to its subfolder ``scored``.
    settings, progress
        As for `run_study`.

    Returns
    -------
    ClassPlan
    """
    path, folder = find_study(study), None if out is None else folder_for(out, score)
    with guarding_inputs():
        with blaming(str(study)):
            lister, seed = _read(path, settings or {}, roster)
        edited = None
        if score is not None:
            edited = lister.edited(located(score, path.parent), earlier_plans(score, out))
        require_no_input(folder / name for name in PlanSection.outputs if folder)
        with working(seed, 1, progress=progress) as work:
            result, board = made_or_scored(lister, edited, work)
        if folder:
            _write(class_files(result, board), folder)
    return result
