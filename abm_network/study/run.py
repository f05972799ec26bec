"""The command `run`: the split, the policies, and a backtest if it is asked for."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path

from abm_network.compiler.games import why_mesa
from abm_network.engines.choice import EngineName
from abm_network.errors import blaming, notify, without_notices
from abm_network.game import Game
from abm_network.homophily.formation import hides_chances, run_formation
from abm_network.homophily.influence import run_influence
from abm_network.homophily.split import run_split
from abm_network.inference.margins import has_margins, marginal_effects
from abm_network.model.resolved import resolved
from abm_network.runtime import limits, stages
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.work import Work
from abm_network.simulation.results import BASE
from abm_network.study.forecasts import plan_backtest
from abm_network.study.keys import SPLIT_REPLICATES
from abm_network.study.loading import load_study
from abm_network.study.running import Plan, StudyFindings, carry_out, estimated
from abm_network.viz.report.findings import InFocus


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
        It has ``posterior``, ``results``, ``formation``, ``split``, ``influence``,
        ``subgroups``, ``fit``, ``peers``, ``regression`` and ``notices``. A part that the study
        did not ask for is None.
    """

    def plan() -> Plan:
        loaded = load_study(study, settings=settings).check()
        if not loaded.keys.fit.backtest:
            return loaded, _simulate
        with blaming("[fit] backtest"), without_notices():
            earlier, score = plan_backtest(
                study, {**(settings or {}), "policies": [], "fit.replicates": 0}, None
            )

        def step(findings: StudyFindings, work: Work) -> None:
            _simulate(findings, work)
            work = dataclasses.replace(work, task=stages.IN_BACKTEST)
            score(
                trial := estimated(
                    earlier, work, earlier.estimation.run(work) if earlier.estimation else None
                ),
                work,
            )
            findings.trial = trial.backtest

        return loaded, step

    return carry_out(plan, out, jobs, client, resume, progress)


def _split(findings: StudyFindings, work: Work) -> None:
    study, game = findings.study, findings.game
    if not (study.likenesses and isinstance(game, Game)):
        return
    data, draws = study.data, study.draws(findings.posterior)
    if not hides_chances(game):
        engine: EngineName = "mesa" if why_mesa(game) else "compiled"
        findings.formation = run_formation(data, game, draws, study.likenesses, engine, work)
    if study.simulate.split and (study.simulates or study.estimation):
        count = min(study.simulate.replicates, SPLIT_REPLICATES)
        findings.split = run_split(
            study.replicates(draws, replicates=count), study.likenesses, work
        )


def _influence(findings: StudyFindings, work: Work) -> None:
    study, game = findings.study, findings.game
    has_fit = findings.posterior and "wave" not in findings.posterior.attrs
    if isinstance(game, Game) and resolved(game).traits and study.simulate.split and has_fit:
        count = min(study.simulate.replicates, SPLIT_REPLICATES)
        replicates = study.replicates(
            study.draws(findings.posterior), replicates=count, periods=1.0
        )
        findings.influence = run_influence(replicates, work)


def _simulate(findings: StudyFindings, work: Work) -> None:
    study = findings.study
    data, estimation = study.data, study.estimation
    if (
        estimation
        and findings.posterior
        and isinstance(game := study.game, Game)
        and has_margins(game)
    ):
        findings.margins = marginal_effects(
            estimation.data, game, findings.posterior, seed=work.seed
        )
    findings.by_group, findings.by_pair = map(study.descriptives.get, ("groups", "pairs"))
    _split(findings, work)
    _influence(findings, work)
    if study.simulates:
        simulation = study.simulation(study.draws(findings.posterior))
        findings.results = simulation.run(work)
        findings.settling, findings.subgroups = (
            simulation.replicates.settling,
            simulation.subgroup_table,
        )
        synthetic = data.synthetic or bool(
            findings.posterior and findings.posterior.attrs["synthetic"]
        )
        findings.results.dataset.attrs.update(study=study.text, synthetic=int(synthetic))
        if focus := study.focus:
            cut = {name: simulation.runs.share_cut(name) for name in study.policies}
            findings.focus = InFocus(focus.covariate, focus.name, cut)
        findings.plotted = study.simulate.plot
        if data.layout.sizes.min() <= limits.VIEW_AGENTS:
            findings.examples = [
                simulation.runs.example(name) for name in [BASE, *study.policies][:2]
            ]
    analyses = estimation, study.simulates, study.peers, findings.formation
    if not any(analyses) and study.regression is None and not study.keys.describe:
        notify(
            "This study has no [estimate] and no [simulate], so the report only describes the data."
        )
