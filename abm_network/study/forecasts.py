"""Forecasts, backtests and plans from a study file."""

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
from abm_network.runtime.checkpoints import WHOLE_STUDY
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.work import Work
from abm_network.schools.lists.keys import PlanKeys
from abm_network.schools.lists.trials import Trials
from abm_network.study.loading import load_part, load_study
from abm_network.study.running import Plan, StudyFindings, carry_out
from abm_network.study.study import Study

_LISTS = "plan.csv", "plan.xlsx"


def _for_forecasting(study: Study, command: str, task: str) -> Study:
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
    earlier = study._digests_in_version_1
    digest, in_version_1 = (
        hashlib.sha256((whole + command + task).encode()).hexdigest()
        for whole in (study.digest, earlier[WHOLE_STUDY])
    )
    return dataclasses.replace(
        study,
        digest=digest,
        _digests_in_version_1={**earlier, WHOLE_STUDY: in_version_1},
        command=command,
        simulates=False,
        simulate=study.simulate.model_copy(update={"split": False, "start": "last"}),
        policies={},
        measures=() if study.simulate.measures is None else study.measures,
    ).check()


def _located(roster: File, study: Study) -> File:
    """A file that is not found from here may lie beside the study."""
    if not isinstance(roster, str | Path) or str(roster).startswith(("$", "~")):
        return roster
    beside = not Path(roster).exists() and (study.folder / roster).exists()
    return (study.folder / roster if beside else Path(roster)).absolute()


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
        if loaded.plan:  # so that a school can score its own version of the plan
            aims = [*(loaded.measures if loaded.simulate.measures else ()), *loaded.plan.objective]
            simulate = loaded.simulate.model_copy(update={"measures": []})
            loaded = dataclasses.replace(
                loaded, measures=list(dict.fromkeys(aims)), simulate=simulate
            )
        needed = [*loaded.game.covariates, *measured_covariates(loaded.measures)]
        succession = unchanged(loaded.data)
        if roster is not None:
            succession = listed_roster(
                loaded.data,
                _located(roster, loaded),
                needed,
                loaded.gaps,
                read=require_periods(loaded.game)._words,
            )
        checked = _for_forecasting(loaded, "forecast", succession.after.agents.to_csv())

        def forecaster(draws: Parameters) -> Forecaster:
            return Forecaster(
                checked._replicates(draws), succession, checked.measures, checked.peers
            )

        def step(found: StudyFindings, work: Work) -> None:
            found.forecast = forecaster(checked.draws(found.posterior)).run(work)[0]
            found.settling = found.forecast.settling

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
        checked = _for_forecasting(
            loaded,
            "backtest",
            later.agents.to_csv() + hashlib.sha256(later.links.tobytes()).hexdigest(),
        )

    def backtester(draws: Parameters) -> Backtester:
        return Backtester(checked._replicates(draws), later, checked.measures, checked.peers)

    def step(found: StudyFindings, work: Work) -> None:
        found.backtest = backtester(checked.draws(found.posterior)).run(work)
        found.forecast = found.backtest.forecast
        found.settling = found.backtest.forecast.settling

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


def _earlier_plans(lists: "File | None", out: str | Path | None) -> list[File]:
    """Where the plan may be from which edited `lists` were made: in `out`, or beside them."""
    own = Path(lists) if isinstance(lists, str | Path) and Path(lists).exists() else None
    folders = [] if lists is None else [out and Path(out), own and own.parent]
    files = [folder / name for folder in folders if folder for name in _LISTS]
    return [file.absolute() for file in files if file.exists() and not (own and file.samefile(own))]


def plan_study(
    study: str | Path,
    out: str | Path | None = None,
    *,
    roster: "File | None" = None,
    score: "File | None" = None,
    settings: Mapping[str, object] | None = None,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    resume: bool = False,
    progress: bool = False,
) -> StudyFindings:
    """Do what ``abm-network plan`` does.

    Parameters
    ----------
    study, out
        As for `run_study`.
    roster
        In place of the one under ``[plan]``.
    score
        Class lists to check and forecast, in place of a search. If `out` holds a plan, that stays,
        and the outputs go to its subfolder ``scored``.
    settings, jobs, client, resume, progress
        As for `run_study`.

    Returns
    -------
    StudyFindings
        It has ``plan``, ``posterior``, ``fit`` and ``notices``.
    """

    earlier = _earlier_plans(score, out)
    if score is not None and out is not None and any((Path(out) / of).exists() for of in _LISTS):
        out = Path(out) / "scored"

    def prepare() -> Plan:
        loaded = load_study(study, settings=settings)
        if loaded.plan is None:
            notify(
                "The study has no [plan], so the only rule is even sizes, and the aim few alone."
            )
        if roster is not None:
            keys = (loaded.plan or PlanKeys()).model_copy(
                update={"roster": _located(roster, loaded)}
            )
            loaded = dataclasses.replace(loaded, plan=keys)
        with blaming(loaded.name):
            planner = loaded.planner
        edited = None if score is None else planner.edited(_located(score, loaded), earlier)
        task = planner.identity() + "".join(
            str(plan is None or plan.tolist()) for plan in edited or ()
        )
        checked = _for_forecasting(loaded, "plan", task)

        def trials(draws: Parameters) -> Trials:
            return planner.trials(draws, checked.simulate, checked.keys.seed, checked.peers)

        def step(found: StudyFindings, work: Work) -> None:
            chosen = trials(checked.draws(found.posterior))
            found.plan = (
                planner.scored(*edited, chosen, work) if edited else planner.run(chosen, work)
            )
            found.settling = chosen.replicates.settling

        with blaming(f"{checked.name}: [plan]"):
            trials(checked.stand_in_draws())
        return checked, step

    return carry_out(prepare, out, jobs, client, resume, progress)
