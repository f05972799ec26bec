"""From a study file to its outputs."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from abm_network.errors import InputError, collecting_notices, listing, notify
from abm_network.runtime.checkpoints import Checkpoint
from abm_network.runtime.execution import working
from abm_network.runtime.files import csv_text, staged
from abm_network.study.loading import load_study
from abm_network.study.study import Findings
from abm_network.viz.report.page import report_html
from abm_network.viz.report.tables import HEADINGS, file_tables

CHECKPOINT = "checkpoint.npz"
_OUTPUTS = [
    "posterior.nc",
    "results.nc",
    *(f"{name}.csv" for name in [*HEADINGS, "split", "errors"]),
]


def run_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    client: Any = None,
    resume: bool = False,
    progress: bool = False,
) -> Findings:
    """Do what ``abm-network run`` does. Without `out`, nothing is written.

    The result has ``posterior``, ``results``, ``split``, ``fit``, ``peers``, ``regression`` and
    ``notices``. `settings` are as for `load_study`.
    """
    folder = None if out is None else Path(out)
    with collecting_notices() as notices:
        loaded = load_study(study, settings=settings)
        checked = loaded.check()
        checkpoint = _open_checkpoint(folder, loaded.identity(), resume)
        try:
            with working(loaded.keys.seed, jobs, client, progress, checkpoint) as work:
                found = loaded.run(checked, work)
            found.notices = list(notices)
            if folder:
                _write_outputs(found, folder)
        except BaseException:
            with contextlib.suppress(InputError):  # the first error is the one to show
                checkpoint.save()
            raise
    return found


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
