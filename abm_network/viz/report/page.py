"""The report: one HTML file, fit to send to a colleague."""

import base64
import dataclasses
import functools
import importlib.metadata
from collections.abc import Iterable, Mapping

import pandas as pd

from abm_network.data.contents import background
from abm_network.data.summary import summarise, summary_tables
from abm_network.data.wording import Wording
from abm_network.errors import printable
from abm_network.measures.catalogue import WITH_SHOCKS
from abm_network.model.resolved import resolved
from abm_network.viz.pages import render
from abm_network.viz.report.answers import answers
from abm_network.viz.report.figures import figures_of
from abm_network.viz.report.findings import Findings
from abm_network.viz.report.focus import lead_of
from abm_network.viz.report.glossary import explain_measure, explain_parameter
from abm_network.viz.report.images import images_of
from abm_network.viz.report.privacy import Redactor
from abm_network.viz.report.tables import readable, shown_tables
from abm_network.viz.report.withholding import Withholding

FIGURES = "figures"  # the folder
_SVG = "data:image/svg+xml;base64,"


def _explained(
    table: pd.DataFrame, values: Mapping[str, float], findings: Findings
) -> pd.DataFrame:
    data = findings.data.at_waves(0)
    words = [
        explain_parameter(name, values[name], findings.game, data) for name in table["parameter"]
    ]
    return table.assign(**{"which means": words})


def _glossary(wording: Wording, names: Iterable[str]) -> dict[str, str]:
    names = [name for name in names if not name.startswith("by(")]
    ordered = sorted(dict.fromkeys(names), key=lambda name: not name.startswith(WITH_SHOCKS))
    return {wording(name): words for name in ordered if (words := explain_measure(name, wording))}


def report_and_figures(findings: Findings) -> tuple[str, dict[str, bytes]]:
    """The page, and each of its figures as a PDF, by the file's name."""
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
    said = {reply.text for listed in replies.values() for reply in listed}
    notices = [notice for notice in notices if notice not in said]
    images: dict[str, list[list[str]]] = {}
    files = {}
    for name, drawn in figures_of(findings, redactor).items():
        for number, (svg, pdf, phone_svg) in enumerate(map(images_of, drawn), 1):
            addresses = [_SVG + base64.b64encode(image).decode() for image in (svg, phone_svg)]
            images.setdefault(name, []).append(addresses)
            files[f"{FIGURES}/{name}{f'-{number}' if number > 1 else ''}.pdf"] = pdf
    page = render(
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
        glossary=functools.partial(_glossary, background(findings.data).wording),
        lead=lead.table() if (lead := lead_of(findings)) else None,
        images=images,
        version=importlib.metadata.version("abm-network"),
    )
    return page, files
