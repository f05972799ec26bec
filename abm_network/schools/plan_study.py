"""The command `plan`: from a study file to next year's classes."""

from collections.abc import Mapping
from pathlib import Path

from abm_network.data.survey.reader import File
from abm_network.errors import blaming, notify
from abm_network.inference.posterior import Parameters
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.work import Work
from abm_network.schools.lists.keys import PlanKeys
from abm_network.schools.lists.planner import Planner
from abm_network.schools.lists.trials import Trials
from abm_network.schools.lists_study import earlier_plans, folder_for
from abm_network.schools.pages.chapter import PlanChapter
from abm_network.schools.section import PLAN, PlanSection
from abm_network.study.forecasts import for_forecasting
from abm_network.study.loading import load_part
from abm_network.study.reading import located
from abm_network.study.running import Plan, StudyFindings, carry_out
from abm_network.study.study import Study


def planner_for(study: Study, roster: "File | None" = None) -> Planner:
    """By the study's [plan], with any `roster` in place of its own."""
    section = study.sections.get(PLAN)
    keys = section.keys if isinstance(section, PlanSection) else PlanKeys()
    if roster is not None:
        keys = keys.model_copy(update={"roster": located(roster, study.folder)})
    with blaming(f"{study.name}: [plan]"):
        return Planner(study.data, study.game, keys, study.folder, study.gaps)


def check_plan(study: Study) -> None:
    """Refuse a [plan] that could not be carried out."""
    if PLAN not in study.sections:
        return
    planner = planner_for(study)
    if study.estimator or study.posterior or study.parameters:
        with blaming(study.name):
            planner.trials(study.stand_in_draws(), study.simulate, 0, study.peers)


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

    earlier = earlier_plans(score, out)
    out = None if out is None else folder_for(out, score)

    def prepare() -> Plan:
        loaded = load_part(study, settings, tasks=[PLAN] * (roster is None))
        if PLAN not in loaded.sections:
            notify(
                "The study has no [plan], so the only rule is even sizes, and the aim few alone."
            )
        planner = planner_for(loaded, roster)
        edited, task = None, planner.identity()
        if score is not None:
            edited = planner.lister.edited(located(score, loaded.folder), earlier)
            task += f"{edited.plan.tolist()}{edited.planned is None or edited.planned.tolist()}"
        checked = for_forecasting(loaded, "plan", task)

        def trials(draws: Parameters) -> Trials:
            return planner.trials(draws, checked.simulate, checked.keys.seed, checked.peers)

        def step(findings: StudyFindings, work: Work) -> None:
            chosen = trials(checked.draws(findings.posterior))
            made = planner.scored(edited, chosen, work) if edited else planner.run(chosen, work)
            findings.chapter = PlanChapter(*made)
            findings.settling = chosen.replicates.settling

        with blaming(f"{checked.name}: [plan]"):
            trials(checked.stand_in_draws())
        return checked, step

    return carry_out(prepare, out, jobs, client, resume, progress)
