"""A run's estimates in its folder: saved as soon as they exist, and taken up by `--resume`."""

import contextlib
import json
import sys
from pathlib import Path

from abm_network.errors import InputError, notify, printable
from abm_network.inference.posterior import Posterior, load_posterior
from abm_network.runtime.files import csv_bytes, guarding_inputs, is_input, staged
from abm_network.runtime.work import Work
from abm_network.study.study import Study

POSTERIOR, ESTIMATES, UNFINISHED = "posterior.nc", "estimates.csv", "unfinished"
EARLY_FILES = POSTERIOR, ESTIMATES


def _stored(study: Study, folder: Path) -> Posterior | None:
    for path in filter(Path.is_file, (folder / UNFINISHED / POSTERIOR, folder / POSTERIOR)):
        with contextlib.suppress(InputError), guarding_inputs():  # it is no input, and is rewritten
            posterior = load_posterior(path)
            if posterior.attrs.get("fitted_to") == study._fit_identity():
                for notice, weight in json.loads(posterior.attrs["notice_weights"]).items():
                    notify(notice, weight)
                return posterior
    return None


def _save(posterior: Posterior, folder: Path) -> Path:
    """Apart, if the folder has an earlier run's outputs, which must stay whole."""
    is_used = any((folder / name).exists() for name in (*EARLY_FILES, "report.html"))
    with staged(place := folder / UNFINISHED if is_used else folder) as stage:
        (stage / POSTERIOR).write_bytes(posterior.to_bytes())
        (stage / ESTIMATES).write_bytes(csv_bytes(posterior.summary().reset_index()))
    return place


def fitted(
    study: Study, work: Work, folder: Path | None, resume: bool, show: bool
) -> Posterior | None:
    """None if the study has no [estimate]."""
    posterior = None
    if study.estimation:
        stored = _stored(study, folder) if folder and resume else None
        if (
            folder
            and resume
            and not stored
            and work.checkpoint.is_empty
            and (folder / POSTERIOR).exists()
        ):
            notify(
                f"The estimates in {folder} are of other data or another model, so it is fitted "
                f"anew."
            )
        posterior = stored or study.estimation.run(work)
        posterior.attrs.update(study=study.text, fitted_to=study._fit_identity())
        place = folder and not stored and _save(posterior, folder)
        if show:
            until = " until the run ends" * (place != folder)
            where = f"\nThey are saved in {place}{until}." if place else ""
            opening = "The estimates are those of the earlier run.\n" * bool(stored)
            lines = f"{opening}{posterior}{where}".splitlines()
            print(*map(printable, lines), sep="\n", file=sys.stderr, flush=True)
    work.checkpoint.end_fit()
    return posterior


def clear_unfinished(folder: Path) -> None:
    """Once the run's own outputs are in place."""
    if (folder / UNFINISHED).is_dir():
        with contextlib.suppress(OSError):
            for path in (folder / UNFINISHED / name for name in EARLY_FILES):
                if not is_input(path):
                    path.unlink(missing_ok=True)
            (folder / UNFINISHED).rmdir()
