"""The figures of a report, by the names of their places in it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm_network.data.disclosure import FEWEST
from abm_network.data.population import Population
from abm_network.measures.catalogue import WITH_SHOCKS
from abm_network.runtime import limits
from abm_network.simulation.results import Results
from abm_network.simulation.subgroups import EVERYONE
from abm_network.viz.plots import estimates as estimate_plots
from abm_network.viz.plots import policies as policy_plots
from abm_network.viz.plots.forecasts import plot_calibration, plot_forecast
from abm_network.viz.plots.networks import plot_networks
from abm_network.viz.plots.subgroups import draw_series, plot_subgroups
from abm_network.viz.plots.sweeps import plot_sweep
from abm_network.viz.positions import first_colour
from abm_network.viz.report.findings import Findings, scored_in
from abm_network.viz.report.focus import Lead, lead_of
from abm_network.viz.report.privacy import Redactor
from abm_network.viz.report.sweeps import without_maps
from abm_network.viz.style import PREFERENCES, draw_effects, new_figure, plain

_MOST_HISTOGRAMS = 8  # policies
_WELL_SIZED = 20  # agents, for a picture
_MOST_PANELS = 12


def _is_common(part: Population, name: str) -> bool:
    """Whether each colour would mark enough agents that none is picked out."""
    return name in part.agents and all(
        part.agents[name][present].value_counts(dropna=False).min() >= FEWEST
        for present in part.present
    )


def _pictures(findings: Findings, redactor: Redactor) -> list[Figure]:
    data, shown = findings.data, []
    first = findings.examples[0] if findings.examples else data
    name = first.groups[int(np.abs(first.layout.sizes - _WELL_SIZED).argmin())]
    observed: list[Population] = [data] if (data.links > 0).any() else []
    for example in [*observed, *findings.examples]:
        group = next(
            (g for g in example.groups if g == name or g.startswith(f"{name}/")), example.groups[0]
        )
        part = example.only(group)
        if part.present.sum(axis=1).min() >= FEWEST and len(part.agents) <= limits.VIEW_AGENTS:
            common = [name for name in redactor.shown if _is_common(part, name)]
            part = redactor.population(part, common)
            shown.append(plot_networks(part, colour=first_colour(part, findings.game)))
    return shown


def figures_of(findings: Findings, redactor: Redactor) -> dict[str, list[Figure]]:
    figures = {"networks": _pictures(findings, redactor)}
    if findings.formation:
        figures["formation"] = [policy_plots.plot_formation(findings.formation)]
    if findings.split:
        figures["split"] = [policy_plots.plot_split(findings.split)]
    if findings.power:
        figures["power"] = [estimate_plots.plot_power(findings.power)]
    if findings.posterior:
        figures["estimates"] = [estimate_plots.plot_estimates(findings.posterior)]
        if findings.posterior.summary()["r_hat"].notna().any():
            figures["convergence"] = [estimate_plots.plot_convergence(findings.posterior)]
    if (fit := findings.fit) is not None and (bins := findings.distributions) is not None:
        synthetic = findings.data.synthetic
        figures["fit"] = [estimate_plots.plot_fit(fit, synthetic=synthetic)]
        figures["distributions"] = [
            estimate_plots.plot_distributions(bins, fit, synthetic=synthetic)
        ]
    if (scored := scored_in(findings)) and len(scored.calibration):
        figures["calibration"] = [plot_calibration(scored)]
    if scored and len(scored.groups):
        figures["groups"] = [plot_forecast(scored)]
    elif (
        not scored
        and findings.forecast
        and len(findings.forecast.pooled) < len(findings.forecast.table)
    ):
        figures["groups"] = [plot_forecast(findings.forecast)]
    return figures | (_of_policies(findings, findings.results) if findings.results else {})


def _of_policies(findings: Findings, results: Results) -> dict[str, list[Figure]]:
    figures, lead = dict[str, list[Figure]](), lead_of(findings)
    plotted = [name for name in findings.plotted if name in results.measures]
    if not plotted:
        plotted = sorted(results.measures, key=lambda name: name != WITH_SHOCKS and not lead)
        whole = [name for name in plotted if not name.startswith("by(")]
        plotted = plotted if len(plotted) <= _MOST_PANELS else whole or plotted[:_MOST_PANELS]
    if lead:
        figures["focus"] = [_lead_figure(lead)]
    figures["sweeps"] = [plot_sweep(results, sweep, measures=plotted) for sweep in results.sweeps]
    segregation = [name for name in plotted if name.startswith(("freeman", "coleman"))]
    shares = {name: "mean" + name[name.index("(") :] for name in segregation if "(" in name}
    if shares := {name: share for name, share in shares.items() if share in results.measures}:
        figures["sweeps"] += [
            plot_sweep(results, sweep, against=shares) for sweep in results.sweeps
        ]
    results = without_maps(results)
    if findings.subgroups is not None and len(results.policies) > 1:
        followed = findings.subgroups["policy"].isin(results.policies)
        figures["subgroups"] = [plot_subgroups(findings.subgroups[followed], results)]
    observed = [name for name in segregation if name in set(results.exceedance()["measure"])]
    policies = len(results.policies) - len(set(results.placebos.values()))
    if observed and policies <= _MOST_HISTOGRAMS:
        figures["outcomes"] = [policy_plots.plot_outcomes(results, observed[:4])]
    if len(results.policies) > 1:
        figures["differences"] = [policy_plots.plot_differences(results, plotted)]
    if results.dataset.sizes["round"] > 2 and results.dataset.attrs["horizon"] != "stationary":
        valued = [name for name in (WITH_SHOCKS, "welfare") if name in plotted][:1]
        valued += [name for name in plotted if name.startswith("welfare_in")]
        leading = [lead.measure] if lead else valued or plotted[:1]
        figures["rounds"] = [policy_plots.plot_by_round(results, name) for name in leading]
    return figures


def _lead_figure(lead: Lead) -> Figure:
    policies = [str(name) for name in lead.gains.index]
    fates = pd.concat({name: lead.fates(name) for name in policies})
    kinds = list(filter(lead.is_in_focus, fates.index.unique(1))) or [EVERYONE]
    figure, panels = new_figure(
        2 if len(fates) else 1, 2, 0.85 + 0.36 * len(policies), lead.results.synthetic, sharey=True
    )
    gains = lead.gains.drop(columns="measure") / lead.units.size
    draw_effects(panels[0], gains, map(lead.wording.policy, policies), PREFERENCES)
    unit = ", in points" if lead.units.of_change else ""
    panels[0].set_title(plain(f"Change in {lead.title}{unit}", 52), fontsize=10)
    if len(fates):
        marks = draw_series(panels[1], fates, policies, kinds)
        labels = [plain(lead.wording.subgroup(name), 18) for name in kinds]
        figure.legend(marks, labels, loc="outside right center", frameon=False, fontsize=9)
        panels[1].set_title("Change in friends a pupil", fontsize=10)
    return figure
