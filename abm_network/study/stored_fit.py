"""A run's estimates in its folder: saved as soon as they exist, and taken up by `--resume`."""

import contextlib
import hashlib
import json
import sys
from pathlib import Path

from abm_network.errors import InputError, notify, printable
from abm_network.inference.posterior import Posterior, load_posterior
from abm_network.runtime.checkpoints import WHOLE_STUDY
from abm_network.runtime.files import csv_bytes, guarding_inputs, staged
from abm_network.runtime.work import Work
from abm_network.study.study import Study

POSTERIOR, _ESTIMATES = "posterior.nc", "estimates.csv"


def _of_fit(identity: dict[str, str]) -> str:
    """What stored estimates must have been made from."""
    parts = [digest for name, digest in identity.items() if name != WHOLE_STUDY]
    return hashlib.sha256("".join(parts).encode()).hexdigest()


def _stored(study: Study, folder: Path, work: Work) -> Posterior | None:
    if not (path := folder / POSTERIOR).is_file():
        return None
    with contextlib.suppress(InputError), guarding_inputs():  # it is no input, and is rewritten
        posterior = load_posterior(path)
        identities = study.identity(), study.identity_in_version_1()
        if posterior.attrs.get("fitted_to") in [_of_fit(identity) for identity in identities]:
            for notice, weight in json.loads(posterior.attrs["notice_weights"]).items():
                notify(notice, weight)
            return posterior
    if work.checkpoint.is_empty:
        notify(
            f"The estimates in {folder} are of other data or another model, so it is fitted anew."
        )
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
        stored = _stored(study, folder, work) if folder and resume else None
        posterior = stored or study.estimation.run(work)
        posterior.attrs.update(study=study.text, fitted_to=_of_fit(study.identity()))
        remark = "The estimates are those of the earlier run." if stored else ""
        if folder and not stored:
            remark = _save(posterior, folder, work)
        if show and remark:
            print(printable(remark), file=sys.stderr, flush=True)
    work.checkpoint.end_fit()
    return posterior
