"""The report: one HTML file, fit to send to a colleague."""

import base64
import dataclasses
import importlib.metadata
import io
import warnings
from collections.abc import Iterable, Mapping

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm_network.data.disclosure import FEWEST
from abm_network.data.population import Population
from abm_network.data.summary import summarise, summary_tables
from abm_network.errors import printable
from abm_network.measures.catalogue import WITH_SHOCKS
from abm_network.model.resolved import resolved
from abm_network.runtime import limits
from abm_network.viz.pages import render
from abm_network.viz.plots import estimates as estimate_plots
from abm_network.viz.plots import policies as policy_plots
from abm_network.viz.plots.forecasts import plot_calibration, plot_forecast
from abm_network.viz.plots.networks import plot_networks
from abm_network.viz.positions import first_colour
from abm_network.viz.report.answers import answers
from abm_network.viz.report.findings import Findings, scored_in
from abm_network.viz.report.glossary import explain_measure, explain_parameter
from abm_network.viz.report.privacy import Redactor
from abm_network.viz.report.tables import readable, shown_tables
from abm_network.viz.report.withholding import Withholding

_MOST_HISTOGRAMS = 8  # policies
_WELL_SIZED = 20  # agents, for a picture


def _image(figure: Figure) -> str:
    content = io.BytesIO()
    with (
        mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "abm-network"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")  # the browser's fonts draw the text
        figure.savefig(content, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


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


def _figures(findings: Findings, redactor: Redactor) -> dict[str, list[Figure]]:
    figures = {"networks": _pictures(findings, redactor)}
    if findings.formation:
        figures["formation"] = [policy_plots.plot_formation(findings.formation)]
    if findings.split:
        figures["split"] = [policy_plots.plot_split(findings.split)]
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
    if results := findings.results:
        figures["sweeps"] = [policy_plots.plot_sweep(results, sweep) for sweep in results.sweeps]
        segregation = [name for name in results.measures if name.startswith(("freeman", "coleman"))]
        shares = {name: "mean" + name[name.index("(") :] for name in segregation if "(" in name}
        if shares := {name: share for name, share in shares.items() if share in results.measures}:
            figures["sweeps"] += [
                policy_plots.plot_sweep(results, sweep, against=shares) for sweep in results.sweeps
            ]
        observed = [name for name in segregation if name in set(results.exceedance()["measure"])]
        policies = len(results.policies) - len(set(results.placebos.values()))
        if observed and policies <= _MOST_HISTOGRAMS:
            figures["outcomes"] = [policy_plots.plot_outcomes(results, observed[:4])]
        if len(results.policies) > 1:
            figures["differences"] = [policy_plots.plot_differences(results)]
        if results.dataset.sizes["round"] > 2 and results.dataset.attrs["horizon"] != "stationary":
            valued = [name for name in (WITH_SHOCKS, "welfare") if name in results.measures][:1]
            valued += [name for name in results.measures if name.startswith("welfare_in")]
            figures["rounds"] = [
                policy_plots.plot_by_round(results, name) for name in valued or results.measures[:1]
            ]
    return figures


def _explained(
    table: pd.DataFrame, values: Mapping[str, float], findings: Findings
) -> pd.DataFrame:
    data = findings.data.at_waves(0)
    words = [
        explain_parameter(name, values[name], findings.game, data) for name in table["parameter"]
    ]
    return table.assign(**{"which means": words})


def _glossary(names: Iterable[str]) -> dict[str, str]:
    ordered = sorted(dict.fromkeys(names), key=lambda name: not name.startswith(WITH_SHOCKS))
    return {name: words for name in ordered if (words := explain_measure(name))}


def report_html(findings: Findings) -> str:
    notes = [printable(note.message) for note in findings.data.notes]
    used = [name for policy in findings.policies.values() for name in policy.covariates()]
    redactor = Redactor(findings.data, [*findings.game.covariates, *used])
    withholding = Withholding(findings)
    summary = withholding.summary(summarise(redactor.population(findings.data, redactor.shown)))
    shown = withholding.by_level(findings)
    # Whether to trust the run rests on every estimate and check, and quotes none of them.
    replies = answers(dataclasses.replace(shown, posterior=findings.posterior, fit=findings.fit))
    findings = withholding.by_group(shown)
    tables, given = shown_tables(findings), None
    if findings.posterior:
        means = findings.posterior.summary()["mean"]
        tables["estimates"] = _explained(tables["estimates"], means, findings)
    elif findings.parameters:
        values = pd.Series(findings.parameters, dtype=float, name="value").rename_axis("parameter")
        given = _explained(readable(values.reset_index()), findings.parameters, findings)
    notices = [notice for notice in findings.notices if not notice.startswith(tuple(notes))]
    figures = _figures(findings, redactor)
    return render(
        "report.html",
        findings=findings,
        synthetic=findings.data.synthetic or bool(findings.results and findings.results.synthetic),
        summary=summary,
        data_tables={title: readable(table) for title, table in summary_tables(summary).items()},
        notes=[redactor.note(note) for note in findings.data.notes if note.kind != "decoding"],
        files=[redactor.note(note) for note in findings.data.notes if note.kind == "decoding"],
        notices=list(map(redactor.text, notices)),
        heading=redactor.text(findings.title),
        study_text=redactor.text(findings.study_text),
        given=given,
        draws_the_year=findings.posterior and resolved(findings.game).looks_ahead,
        tables=tables,
        answers=replies,
        withheld=withholding.anything,
        glossary=_glossary,
        images={name: list(map(_image, drawn)) for name, drawn in figures.items()},
        version=importlib.metadata.version("abm-network"),
    )
