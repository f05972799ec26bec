"""Forecasts and backtests from a study file."""

import dataclasses
import hashlib
from collections.abc import Mapping
from pathlib import Path

from abm_network.data.succession import unchanged
from abm_network.data.survey.reader import File
from abm_network.errors import InputError, blaming, notify
from abm_network.forecasting.backtest import Backtester, require_unseen, split_at
from abm_network.forecasting.forecast import Forecaster, require_periods
from abm_network.forecasting.roster import listed_roster
from abm_network.inference.posterior import Parameters
from abm_network.measures.catalogue import measured_covariates
from abm_network.model.resolved import resolved
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.work import Work
from abm_network.study.loading import load_part, load_study
from abm_network.study.reading import located
from abm_network.study.running import Plan, StudyFindings, carry_out
from abm_network.study.study import Study


def for_forecasting(study: Study, command: str, task: str) -> Study:
    """Without its policies. `task` holds what else its checkpoint depends on."""
    with blaming(study.name):
        require_periods(study.game)
        if not (study.estimator or study.posterior or study.parameters):
            raise InputError(
                'a forecast needs [estimate], such as method = "moments", or [parameters].'
            )
    if study.policies or study.simulate.groups:
        notify(
            "A forecast covers the whole roster, and leaves out [[policies]] and `groups` under "
            "[simulate]."
        )

    study = study.for_task(command, task)
    return dataclasses.replace(
        study,
        simulate=study.simulate.model_copy(update={"start": "last"}),
        measures=() if study.simulate.measures is None else study.measures,
    ).check()


def forecast_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    roster: "File | None" = None,
    settings: Mapping[str, object] | None = None,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    resume: bool = False,
    progress: bool = False,
) -> StudyFindings:
    """Do what ``abm-network forecast`` does.

    Parameters
    ----------
    study, out
        As for `run_study`.
    roster
        As for `forecast`. A file that is not found from here is looked for beside the study.
    settings, jobs, client, resume, progress
        As for `run_study`.

    Returns
    -------
    StudyFindings
        It has ``forecast``, ``posterior``, ``fit`` and ``notices``.
    """

    def plan() -> Plan:
        loaded = load_study(study, settings=settings)
        if added := [item for section in loaded.sections.values() for item in section.measures]:
            aims = [*(loaded.measures if loaded.simulate.measures else ()), *added]
            simulate = loaded.simulate.model_copy(update={"measures": []})
            loaded = dataclasses.replace(
                loaded, measures=list(dict.fromkeys(aims)), simulate=simulate
            )
        needed = [*loaded.game.covariates, *measured_covariates(loaded.measures)]
        succession = unchanged(loaded.data)
        if roster is not None:
            succession = listed_roster(
                loaded.data,
                located(roster, loaded.folder),
                needed,
                loaded.gaps,
                read=resolved(require_periods(loaded.game)).words,
            )
        checked = for_forecasting(loaded, "forecast", succession.after.agents.to_csv())

        def forecaster(draws: Parameters) -> Forecaster:
            return Forecaster(
                checked.replicates(draws), succession, checked.measures, checked.peers
            )

        def step(findings: StudyFindings, work: Work) -> None:
            findings.forecast = forecaster(checked.draws(findings.posterior)).run(work)[0]
            findings.settling = findings.forecast.settling

        with blaming(checked.name):
            forecaster(checked.stand_in_draws())
        return checked, step

    return carry_out(plan, out, jobs, client, resume, progress)


def plan_backtest(
    study: str | Path, settings: Mapping[str, object] | None, wave: str | int | None
) -> Plan:
    loaded = load_part(study, settings, lambda data: split_at(data, wave))
    assert loaded.held_out
    later = (
        loaded.held_out.undirected(rule) if (rule := loaded.game.undirected) else loaded.held_out
    )
    with blaming(f"Before wave {later.waves[0]}"):
        require_unseen(loaded.posterior, loaded.data)
        checked = for_forecasting(
            loaded,
            "backtest",
            later.agents.to_csv() + hashlib.sha256(later.links.tobytes()).hexdigest(),
        )

    def backtester(draws: Parameters) -> Backtester:
        return Backtester(checked.replicates(draws), later, checked.measures, checked.peers)

    def step(findings: StudyFindings, work: Work) -> None:
        findings.backtest = backtester(checked.draws(findings.posterior)).run(work)
        findings.forecast = findings.backtest.forecast
        findings.settling = findings.backtest.forecast.settling

    with blaming(checked.name):
        backtester(checked.stand_in_draws())
    return checked, step


def backtest_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    wave: str | int | None = None,
    settings: Mapping[str, object] | None = None,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    resume: bool = False,
    progress: bool = False,
) -> StudyFindings:
    """Do what ``abm-network backtest`` does.

    Parameters
    ----------
    study, out
        As for `run_study`.
    wave
        The name of the wave to forecast. By default the last.
    settings, jobs, client, resume, progress
        As for `run_study`.

    Returns
    -------
    StudyFindings
        It has ``backtest``, ``forecast``, ``posterior``, ``fit`` and ``notices``.
    """

    return carry_out(
        lambda: plan_backtest(study, settings, wave), out, jobs, client, resume, progress
    )
