"""Agent-based models of how friendships form: preferences or meetings?

The names in ``__all__`` are the public interface. All else may change.
"""

import importlib
import importlib.metadata
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abm_network.boucher.agent import BoucherAgent
    from abm_network.boucher.game import BoucherGame
    from abm_network.boucher.investments import InvestmentGame
    from abm_network.boucher.model import BoucherModel
    from abm_network.data.population import Population
    from abm_network.data.survey.reader import read_data
    from abm_network.data.writer import write_graphml, write_tables
    from abm_network.engines.exact import ExactLaw
    from abm_network.engines.matcher_checks import check_matcher
    from abm_network.engines.network_model import NetworkModel
    from abm_network.engines.playing import is_nash, play
    from abm_network.errors import InputError, Notice
    from abm_network.forecasting.backtest import Backtest, backtest
    from abm_network.forecasting.forecast import Forecast, forecast
    from abm_network.inference.checks.fit import goodness_of_fit
    from abm_network.inference.checks.stationarity import stationarity_test
    from abm_network.inference.estimation import estimate
    from abm_network.inference.posterior import Posterior, load_posterior
    from abm_network.inference.regression import dyadic_regression
    from abm_network.kernels.dependence import Reads
    from abm_network.kernels.network import Network
    from abm_network.measures.base import Measure
    from abm_network.measures.catalogue import measure
    from abm_network.measures.peers import PeerEffects, peer_effects
    from abm_network.model.agent import NetworkAgent
    from abm_network.model.behaviour import BehaviourAgent
    from abm_network.model.game import Game
    from abm_network.model.matchers import LogLinearMatcher, Matcher, UniformMatcher
    from abm_network.model.terms.base import MeetingTerm, Term
    from abm_network.model.terms.checks import check_term
    from abm_network.model.utility import Utility
    from abm_network.planning.planner import plan
    from abm_network.planning.result import ClassPlan
    from abm_network.policies.base import Chain, Policy, Scenario
    from abm_network.policies.behaviour import RandomLinks, SetParameters, UniformMeetings
    from abm_network.policies.formation import Formation, formation
    from abm_network.policies.moves import Assign, Keep, Split, Swap, Transfer
    from abm_network.policies.regrouping import Mix, Shuffle, Track
    from abm_network.policies.results import Results, load_results
    from abm_network.policies.simulation import simulate
    from abm_network.policies.split import split_homophily
    from abm_network.runtime.execution import parallel_map
    from abm_network.simulation.waves import add_wave
    from abm_network.study.forecasts import backtest_study, forecast_study, plan_study
    from abm_network.study.loading import load_study
    from abm_network.study.run import run_study
    from abm_network.synthetic.populations import synthetic_population
    from abm_network.viz.live.app import live_app, network_component
    from abm_network.viz.plots.estimates import (
        plot_convergence,
        plot_distributions,
        plot_estimates,
        plot_fit,
    )
    from abm_network.viz.plots.forecasts import plot_calibration, plot_forecast
    from abm_network.viz.plots.networks import plot_networks
    from abm_network.viz.plots.policies import (
        plot_by_round,
        plot_differences,
        plot_formation,
        plot_outcomes,
        plot_split,
        plot_sweep,
    )
    from abm_network.viz.viewer.page import view

# Names load on first use, so that the command line starts without numba or Mesa.
_HOMES = {
    "boucher.investments": "InvestmentGame",
    "inference.checks.stationarity": "stationarity_test",
    "planning.result": "ClassPlan",
    "planning.planner": "plan",
    "model.behaviour": "BehaviourAgent",
    "policies.formation": "Formation formation",
    "viz.plots.forecasts": "plot_forecast plot_calibration",
    "study.forecasts": "plan_study forecast_study backtest_study",
    "forecasting.backtest": "Backtest backtest",
    "forecasting.forecast": "Forecast forecast",
    "errors": "InputError Notice",
    "data.population": "Population",
    "data.survey.reader": "read_data",
    "data.writer": "write_graphml write_tables",
    "kernels.network": "Network",
    "kernels.dependence": "Reads",
    "model.agent": "NetworkAgent",
    "boucher.agent": "BoucherAgent",
    "boucher.game": "BoucherGame",
    "boucher.model": "BoucherModel",
    "engines.exact": "ExactLaw",
    "model.game": "Game",
    "engines.matcher_checks": "check_matcher",
    "model.matchers": "LogLinearMatcher Matcher UniformMatcher",
    "engines.network_model": "NetworkModel",
    "engines.playing": "is_nash play",
    "simulation.waves": "add_wave",
    "synthetic.populations": "synthetic_population",
    "model.terms.checks": "check_term",
    "model.terms.base": "MeetingTerm Term",
    "model.utility": "Utility",
    "measures.base": "Measure",
    "measures.catalogue": "measure",
    "measures.peers": "PeerEffects peer_effects",
    "inference.posterior": "Posterior load_posterior",
    "inference.regression": "dyadic_regression",
    "policies.base": "Chain Policy Scenario",
    "policies.behaviour": "RandomLinks SetParameters UniformMeetings",
    "policies.moves": "Assign Keep Split Swap Transfer",
    "policies.regrouping": "Mix Shuffle Track",
    "policies.results": "Results load_results",
    "inference.estimation": "estimate",
    "inference.checks.fit": "goodness_of_fit",
    "policies.simulation": "simulate",
    "policies.split": "split_homophily",
    "runtime.execution": "parallel_map",
    "study.loading": "load_study",
    "viz.plots.estimates": "plot_distributions plot_convergence plot_estimates plot_fit",
    "viz.plots.policies": "plot_outcomes plot_formation plot_by_round plot_differences "
    "plot_split plot_sweep",
    "viz.plots.networks": "plot_networks",
    "viz.live.app": "live_app network_component",
    "viz.viewer.page": "view",
    "study.run": "run_study",
}

__all__ = [
    "Assign",
    "Backtest",
    "BehaviourAgent",
    "BoucherAgent",
    "BoucherGame",
    "BoucherModel",
    "Chain",
    "ClassPlan",
    "ExactLaw",
    "Forecast",
    "Formation",
    "Game",
    "InputError",
    "InvestmentGame",
    "Keep",
    "LogLinearMatcher",
    "Matcher",
    "Measure",
    "MeetingTerm",
    "Mix",
    "Network",
    "NetworkAgent",
    "NetworkModel",
    "Notice",
    "PeerEffects",
    "Policy",
    "Population",
    "Posterior",
    "RandomLinks",
    "Reads",
    "Results",
    "Scenario",
    "SetParameters",
    "Shuffle",
    "Split",
    "Swap",
    "Term",
    "Track",
    "Transfer",
    "UniformMatcher",
    "UniformMeetings",
    "Utility",
    "add_wave",
    "backtest",
    "backtest_study",
    "check_matcher",
    "check_term",
    "dyadic_regression",
    "estimate",
    "forecast",
    "forecast_study",
    "formation",
    "goodness_of_fit",
    "is_nash",
    "live_app",
    "load_posterior",
    "load_results",
    "load_study",
    "measure",
    "network_component",
    "parallel_map",
    "peer_effects",
    "plan",
    "plan_study",
    "play",
    "plot_by_round",
    "plot_calibration",
    "plot_convergence",
    "plot_differences",
    "plot_distributions",
    "plot_estimates",
    "plot_fit",
    "plot_forecast",
    "plot_formation",
    "plot_networks",
    "plot_outcomes",
    "plot_split",
    "plot_sweep",
    "read_data",
    "run_study",
    "simulate",
    "split_homophily",
    "stationarity_test",
    "synthetic_population",
    "view",
    "write_graphml",
    "write_tables",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.metadata.version("abm-network")
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module 'abm_network' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
