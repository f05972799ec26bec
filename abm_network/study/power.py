"""The command `power`."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from abm_network.errors import InputError, blaming, without_notices
from abm_network.game import require_meeting_game
from abm_network.inference.power import (
    NO_BOUCHER,
    USUAL_DATASETS,
    USUAL_GROUPS,
    Trials,
    true_values,
)
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.work import Work
from abm_network.study.loading import load_study
from abm_network.study.running import Plan, StudyFindings, carry_out


def power_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    groups: Sequence[int] = USUAL_GROUPS,
    datasets: int = USUAL_DATASETS,
    settings: Mapping[str, object] | None = None,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    resume: bool = False,
    progress: bool = False,
) -> StudyFindings:
    """Do what ``abm-network power`` does.

    The true values are the study's ``[parameters]``, or else the means of its estimates.

    Parameters
    ----------
    study, out
        As for `run_study`.
    groups, datasets
        As for `power`.
    settings, jobs, client, resume, progress
        As for `run_study`.

    Returns
    -------
    StudyFindings
        It has ``power`` and ``notices``.
    """

    def plan() -> Plan:
        whole = load_study(study, settings=settings)
        game, given = require_meeting_game(whole.game, NO_BOUCHER), whole.parameters
        if not (given or whole.estimator or whole.posterior):
            raise InputError(f"{whole.name}: power needs [parameters], or [estimate] to find them.")
        loaded = whole.for_task("power", f"{list(groups)} {datasets}")
        if given:
            loaded = dataclasses.replace(loaded, estimator=None, posterior=None)
        loaded.check()

        def trials(values: Mapping[str, float]) -> Trials:
            with blaming(whole.name):
                seed = whole.keys.seed
                return Trials(whole.data, game, values, whole.estimator, groups, datasets, seed)

        if loaded.estimator:  # whatever is amiss should stop it before the fit
            with without_notices():
                trials(pd.DataFrame(loaded.stand_in_draws()).iloc[0].to_dict())

        def step(findings: StudyFindings, work: Work) -> None:
            findings.power = trials(true_values(findings.posterior or given)).run(work)

        return loaded, step

    return carry_out(plan, out, jobs, client, resume, progress)
