"""From a study file to its outputs."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Mapping
from pathlib import Path

from abm_network.engines.choice import EngineName, resolve_engine
from abm_network.errors import (
    InputError,
    by_weight,
    collecting_notices,
    gravest_first,
    listing,
    notify,
)
from abm_network.inference.fit import predictive_check
from abm_network.model.game import Game
from abm_network.policies.formation import hides_chances, run_formation
from abm_network.policies.results import BASE
from abm_network.policies.split import run_split
from abm_network.runtime import limits
from abm_network.runtime.checkpoints import Checkpoint
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.execution import working
from abm_network.runtime.files import csv_text, staged
from abm_network.runtime.work import Work
from abm_network.study.loading import load_study
from abm_network.study.study import Study
from abm_network.viz.report.findings import Findings
from abm_network.viz.report.page import report_html
from abm_network.viz.report.tables import HEADINGS, file_tables

CHECKPOINT = "checkpoint.npz"
_OUTPUTS = [
    "posterior.nc",
    "results.nc",
    *(
        f"{name}.csv"
        for name in [
            *HEADINGS,
            "split",
            "contrasts",
            "subgroups",
            "errors",
            "distributions",
            "link_chances",
            "calibration",
        ]
    ),
]


_SPLIT_REPLICATES = 400


@dataclasses.dataclass(kw_only=True, repr=False)
class StudyFindings(Findings):
    """What `run_study` returns."""

    study: Study


Plan = tuple[Study, Callable[[StudyFindings, Work], None]]


def run_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    settings: Mapping[str, object] | None = None,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    resume: bool = False,
    progress: bool = False,
) -> StudyFindings:
    """Do what ``abm-network run`` does.

    Parameters
    ----------
    study
        A file, a folder that holds ``study.toml``, or the name of a bundled study.
    out
        The folder for the tables and the report. Without it, nothing is written.
    settings
        Keys to replace, as in ``{"estimate.draws": 2000}``.
    jobs, client, progress
        As for `estimate`.
    resume
        Whether to go on from the checkpoint in `out`.

    Returns
    -------
    StudyFindings
        It has ``posterior``, ``results``, ``formation``, ``split``, ``subgroups``, ``fit``,
        ``peers``, ``regression`` and ``notices``. A part that the study did not ask for is None.
    """

    def plan() -> Plan:
        return load_study(study, settings=settings).check(), _simulate

    return carry_out(plan, out, jobs, client, resume, progress)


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
    with collecting_notices() as notices:
        with gravest_first():
            loaded, step = plan()
        checkpoint = _open_checkpoint(folder, loaded.identity(), resume)
        try:
            with working(loaded.keys.seed, jobs, client, progress, checkpoint) as work:
                found = _estimate(loaded, work)
                step(found, work)
            found.notices = by_weight(notices)
            if folder:
                _write_outputs(found, folder)
        except BaseException:
            with contextlib.suppress(InputError):  # the first error is the one to show
                checkpoint.save()
            raise
    return found


def _estimate(study: Study, work: Work) -> StudyFindings:
    data, game, estimation = study.data, study.game, study.estimation
    found = StudyFindings(
        study=study,
        title=study.title,
        seed=study.keys.seed,
        study_text=study.text,
        data=data,
        game=game,
        parameters=study.parameters,
        posterior=study.posterior,
        peers=study.peers,
        regression=study.regression,
    )
    if estimation:
        found.posterior = estimation.run(work)
        found.posterior.attrs.update(study=study.text)
        if isinstance(game, Game) and (replicates := study.keys.fit.replicates):
            engine = resolve_engine(game.mesa_reason, getattr(study.estimator, "engine", "auto"))
            found.fit, found.distributions = predictive_check(
                estimation.data,
                game,
                found.posterior,
                study.fit_statistics,
                replicates,
                engine,
                work,
                estimation.data_in_doubt,
            )
    elif study.posterior:
        for notice in study.posterior.notices:
            notify(f"From the stored posterior: {notice}")
    return found


def _split(found: StudyFindings, work: Work) -> None:
    study, game = found.study, found.game
    if not (study.likenesses and isinstance(game, Game)):
        return
    data, draws = study.data, study.draws(found.posterior)
    if not hides_chances(game):
        engine: EngineName = "mesa" if game.mesa_reason else "compiled"
        found.formation = run_formation(data, game, draws, study.likenesses, engine, work)
    if study.simulate.split and (study.simulates or study.estimation):
        replicates = min(study.simulate.replicates, _SPLIT_REPLICATES)
        keys = study.simulate.model_copy(update={"replicates": replicates})
        found.split = run_split(data, game, draws, study.likenesses, keys, work)


def _simulate(found: StudyFindings, work: Work) -> None:
    study = found.study
    data, estimation = study.data, study.estimation
    _split(found, work)
    if study.simulates:
        simulation = study.simulation(study.draws(found.posterior))
        simulation.compare_fairly([name for own in study.sweeps.values() for name in own])
        found.results = simulation.run(work)
        found.settling, found.subgroups = simulation.settling, simulation.fates
        synthetic = data.synthetic or bool(found.posterior and found.posterior.attrs["synthetic"])
        found.results.dataset.attrs.update(
            study=study.text, sweeps=json.dumps(study.sweeps), synthetic=int(synthetic)
        )
        if data.layout.sizes.min() <= limits.VIEW_AGENTS:
            found.examples = [simulation.example(name) for name in [BASE, *study.policies][:2]]
    if not (
        estimation
        or study.simulates
        or study.peers
        or study.regression is not None
        or found.formation
    ):
        notify(
            "This study has no [estimate] and no [simulate], so the report only describes the data."
        )


def _open_checkpoint(folder: Path | None, identity: dict[str, str], resume: bool) -> Checkpoint:
    if folder is None:
        if resume:
            raise InputError("`resume` needs `out`, the folder that holds the checkpoint.")
        return Checkpoint()
    with staged(folder):  # an unwritable folder should fail now, not after the work
        pass
    checkpoint, exists = Checkpoint(folder / CHECKPOINT, identity), (folder / CHECKPOINT).exists()
    if resume and exists:
        checkpoint.load()
    elif resume:
        notify(f"There is no checkpoint in {folder}, so the run starts from the beginning.")
    elif exists:
        # Forgetting --resume must not cost hours of work.
        (folder / CHECKPOINT).replace(folder / f"earlier-{CHECKPOINT}")
        notify(
            f"An unfinished run's checkpoint was renamed earlier-{CHECKPOINT}. Rename it back "
            "to use --resume."
        )
    return checkpoint


def _write_outputs(found: Findings, folder: Path) -> None:
    files = {f"{name}.csv": csv_text(table).encode() for name, table in file_tables(found).items()}
    files["report.html"] = report_html(found).encode()
    if found.posterior:
        files["posterior.nc"] = found.posterior.to_bytes()
    if found.results:
        files["results.nc"] = found.results.to_bytes()
    with staged(folder) as stage:
        for name, content in files.items():
            (stage / name).write_bytes(content)
    (folder / CHECKPOINT).unlink(missing_ok=True)
    if stale := [name for name in _OUTPUTS if name not in files and (folder / name).exists()]:
        notify(f"In {folder}, {listing(stale)} came from an earlier run, not from this one.")
