"""From a study file to its outputs."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from abm_network.engines.choice import resolve_engine
from abm_network.errors import (
    GRAVE,
    USUAL,
    InputError,
    by_weight,
    collecting_notices,
    gravest_first,
    listing,
    notify,
    weight_of,
)
from abm_network.game import Game
from abm_network.inference.checks.fit import predictive_check
from abm_network.inference.posterior import Posterior
from abm_network.runtime.checkpoints import Checkpoint
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.files import (
    csv_bytes,
    guarding_inputs,
    is_input,
    only_run_in,
    require_no_input,
    staged,
)
from abm_network.runtime.sections import Section, added_sections
from abm_network.runtime.work import Work
from abm_network.study.stored_fit import POSTERIOR, fitted
from abm_network.study.study import DATA, Study
from abm_network.viz.report.answers import answers
from abm_network.viz.report.findings import Findings
from abm_network.viz.report.outputs import OUTPUTS, contents
from abm_network.viz.report.page import FIGURES, report_and_figures

CHECKPOINT, REPORT = "checkpoint.npz", "report.html"


@dataclasses.dataclass(kw_only=True, repr=False)
class StudyFindings(Findings):
    """What `run_study` returns."""

    study: Study
    folder: Path | None = None  # where its files were written

    @property
    def plan(self) -> Any:
        """The class lists, from `plan_study`."""
        return self.chapter.result if self.chapter else None

    def headline(self) -> list[str]:
        """The sentences of the first answer."""
        return [answer.text for answer in next(iter(answers(self).values()), [])]


Plan = tuple[Study, Callable[[StudyFindings, Work], None]]


def carry_out(
    plan: Callable[[], Plan],
    out: str | Path | None,
    jobs: int | None,
    client: "Cluster | None",
    resume: bool,
    progress: bool,
) -> StudyFindings:
    """`plan` gives a checked study, and the step that follows its estimation."""
    folder = None if out is None else Path(out)
    with collecting_notices() as notices, guarding_inputs(), contextlib.ExitStack() as held:
        with gravest_first():
            loaded, step = plan()
        if folder:
            require_no_input(folder / name for name in _outputs(loaded))
            held.enter_context(only_run_in(folder))
        checkpoint = _open_checkpoint(folder, loaded, resume)
        try:
            with working(loaded.keys.seed, jobs, client, progress, checkpoint) as work:
                findings = estimated(loaded, work, fitted(loaded, work, folder, resume, progress))
                step(findings, work)
            findings.folder = folder
            if folder and findings.chapter:
                findings.folder = findings.chapter.folder_within(folder)
            findings.notices, findings.grave = (
                by_weight(notices),
                min(map(weight_of, notices), default=USUAL) <= GRAVE,
            )
            if folder:
                _write_outputs(findings, folder)
        except BaseException:
            with contextlib.suppress(InputError):  # the first error is the one to show
                checkpoint.save()
            raise
    return findings


def estimated(study: Study, work: Work, fit: Posterior | None) -> StudyFindings:
    """The findings so far: the study's `fit`, if it asks for one, and the check of that fit."""
    data, game, estimation = study.data, study.game, study.estimation
    findings = StudyFindings(
        study=study,
        title=study.title,
        seed=study.keys.seed,
        study_text=study.text,
        data=data,
        game=game,
        parameters=study.parameters,
        posterior=study.posterior,
        policies=study.policies,
        peers=study.peers,
        regression=study.regression,
    )
    if estimation and fit:
        findings.posterior = fit
        if isinstance(game, Game) and (replicates := study.keys.fit.replicates):
            engine = resolve_engine(game, getattr(study.estimator, "engine", "auto"))
            fitted, doubted = (estimation.data, game, findings.posterior), estimation.data_in_doubt
            findings.fit, findings.distributions = predictive_check(
                *fitted, study.fit_statistics, replicates, engine, work, doubted
            )
    elif study.posterior:
        for notice in study.posterior.notices:
            notify(f"From the stored posterior: {notice}")
    return findings


def _outputs(study: Study) -> list[str]:
    parts = {
        "estimator": study.estimator,
        "estimates": study.estimator or study.posterior,
        "likenesses": study.likenesses,
        "simulates": study.simulates,
        "policies": study.policies,
        "peers": study.keys.peers,
        "regression": study.keys.regression,
        "backtest": study.command == "run" and study.keys.fit.backtest,
        study.command: True,
    }
    wanted = (name for name, (writers, *_) in OUTPUTS.items() if any(map(parts.get, writers)))
    return [REPORT, CHECKPOINT, *wanted, *added_sections().get(study.command, Section).outputs]


def _open_checkpoint(folder: Path | None, study: Study, resume: bool) -> Checkpoint:
    if folder is None:
        if resume:
            raise InputError("`resume` needs `out`, the folder that holds the checkpoint.")
        return Checkpoint()
    with staged(folder):  # an unwritable folder should fail now, not after the work
        pass
    checkpoint, exists = (
        Checkpoint(folder / CHECKPOINT, study.identity()),
        (folder / CHECKPOINT).exists(),
    )
    if resume and not exists and not (folder / POSTERIOR).exists():
        notify(f"There is no checkpoint in {folder}, so the run starts from the beginning.")
    elif exists and not (resume and checkpoint.load(study.identity_in_version_1())):
        # Forgetting --resume, or a --set, must not cost hours of work.
        names = (f"earlier-checkpoint{f'-{k}' if k > 1 else ''}.npz" for k in itertools.count(1))
        name = next(candidate for candidate in names if not (folder / candidate).exists())
        (folder / CHECKPOINT).replace(folder / name)
        why = "The study has changed, so the stages after its fit start again. " if resume else ""
        notify(
            f"{why}An unfinished run's checkpoint was renamed {name}. Rename it back to use "
            f"--resume."
        )
    if DATA not in checkpoint.identity:
        notify(
            "The checkpoint is from an earlier release, which read these data a little otherwise, "
            "so it cannot be compared with them. If you have changed them, leave out --resume."
        )
    return checkpoint


def _write_outputs(findings: StudyFindings, out: Path) -> None:
    folder = findings.folder or out
    page, figures = report_and_figures(findings)
    files = contents(findings) | {REPORT: page.encode()} | figures
    if findings.chapter:
        files |= findings.chapter.files()
    if is_input(folder / "posterior.nc"):  # it is there already
        files.pop("posterior.nc", None)
    with staged(folder) as stage:
        for name, content in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(
                content if isinstance(content, bytes) else csv_bytes(content)
            )
    if findings.chapter is None or findings.chapter.is_finished:
        (folder / CHECKPOINT).unlink(missing_ok=True)
    added = [name for section in added_sections().values() for name in section.outputs]
    drawn = [f"{FIGURES}/{path.name}" for path in (folder / FIGURES).glob("*.pdf")]
    others = sorted({*OUTPUTS, *added, *drawn} - set(files))
    if stale := [
        other for other in others if (folder / other).exists() and not is_input(folder / other)
    ]:
        notify(f"In {folder}, {listing(stale)} came from an earlier run, not from this one.")
