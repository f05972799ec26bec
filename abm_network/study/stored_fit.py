"""A run's estimates in its folder: saved as soon as they exist, and taken up by later runs."""

import contextlib
import functools
import hashlib
import json
import sys
from pathlib import Path

from abm_network.errors import InputError, notify, printable
from abm_network.inference.posterior import Posterior, load_posterior
from abm_network.kernels.compiling import fingerprint
from abm_network.runtime.checkpoints import WHOLE_STUDY
from abm_network.runtime.files import csv_bytes, guarding_inputs, staged
from abm_network.runtime.work import Work
from abm_network.study.study import Study

POSTERIOR, _ESTIMATES = "posterior.nc", "estimates.csv"


def _of_fit(identity: dict[str, str]) -> str:
    """What stored estimates must have been made from."""
    parts = [digest for name, digest in identity.items() if name != WHOLE_STUDY]
    return hashlib.sha256("".join(parts).encode()).hexdigest()


@functools.cache
def _this_package() -> str:
    """Another release may fit otherwise, whatever its version number."""
    files = sorted(Path(__file__).parents[1].rglob("*"))
    return fingerprint(*(file.read_bytes() for file in files if file.suffix in (".py", ".csv")))


def _opened(path: Path) -> Posterior | None:
    with contextlib.suppress(InputError), guarding_inputs():  # it is no input, and is rewritten
        return load_posterior(path)
    return None


def _with_its_notices(posterior: Posterior) -> Posterior:
    for notice, weight in json.loads(posterior.attrs["notice_weights"]).items():
        notify(notice, weight)
    return posterior


def _stored(study: Study, folder: Path, work: Work) -> Posterior | None:
    if not (path := folder / POSTERIOR).is_file():
        return None
    marks = [_of_fit(identity) for identity in (study.identity(), study.identity_in_version_1())]
    if (posterior := _opened(path)) and posterior.attrs.get("fitted_to") in marks:
        return _with_its_notices(posterior)
    if work.checkpoint.is_empty:
        notify(
            f"The estimates in {folder} are of other data or another model, so it is fitted anew."
        )
    return None


def _of_other_task(marks: dict[str, str], folder: Path) -> tuple[Posterior, Path] | None:
    """The same fit, which another command or other settings made in this folder or beside it."""
    for path in sorted(folder.absolute().parent.glob(f"*/{POSTERIOR}")):
        # Searching the bytes is far quicker than opening each file.
        with contextlib.suppress(OSError):
            if marks["fitted_to"].encode() in path.read_bytes() and (posterior := _opened(path)):
                differing = {key for key in marks if posterior.attrs.get(key) != marks[key]}
                if differing == {"fitted_for"}:
                    return _with_its_notices(posterior), path.parent
    return None


def _save(posterior: Posterior, folder: Path, work: Work) -> str:
    """An earlier run's outputs must stay whole, so beside those the checkpoint holds the fit."""
    if any((folder / name).exists() for name in (POSTERIOR, _ESTIMATES, "report.html")):
        work.checkpoint.save()
        return f"The estimates will replace those in {folder} when the run ends."
    with staged(folder) as stage:
        (stage / POSTERIOR).write_bytes(posterior.to_bytes())
        (stage / _ESTIMATES).write_bytes(csv_bytes(posterior.summary().reset_index()))
    return f"The estimates are saved in {folder}."


def fitted(
    study: Study, work: Work, folder: Path | None, resume: bool, show: bool
) -> Posterior | None:
    """None if the study has no [estimate]."""
    posterior = None
    if study.estimation:
        identity, remark = study.identity(), ""
        marks = {"fitted_to": _of_fit(identity), "fitted_for": identity[WHOLE_STUDY]}
        marks["fitted_by"] = _this_package() if folder else ""
        if folder and resume and (posterior := _stored(study, folder, work)):
            posterior.attrs.update(study=study.text, fitted_to=marks["fitted_to"])
            remark = "The estimates are those of the earlier run."
        else:
            # A user's code may open files, whose changes no fingerprint would show.
            may_reuse = work.checkpoint.is_empty and not study.has_own_code
            other = _of_other_task(marks, folder) if folder and may_reuse else None
            posterior = other[0] if other else study.estimation.run(work)
            posterior.attrs.update(study=study.text, **marks)
            remark = _save(posterior, folder, work) if folder else ""
            if other:
                remark = f"The estimates are taken from {other[1]}, which has the same fit."
        if show and remark:
            print(printable(remark), file=sys.stderr, flush=True)
    work.checkpoint.end_fit()
    return posterior
