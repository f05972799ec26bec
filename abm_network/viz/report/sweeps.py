"""What a report says of sweeps that are read as a whole, and not policy by policy."""

from collections.abc import Iterator

import pandas as pd

from abm_network.simulation.results import Results, points_in, wording_in
from abm_network.simulation.sweeps import point_text
from abm_network.viz.report.findings import Findings
from abm_network.viz.report.verdicts import Answer

_MOST_APART, _MOST_MEASURES = 12, 3


def _maps(results: Results) -> list[pd.DataFrame]:
    """The points of each sweep that has several keys, or too many points to list."""
    sweeps = (points_in(results, title) for title in results.sweeps)
    return [points for points in sweeps if len(points.columns) > 1 or len(points) > _MOST_APART]


def without_maps(results: Results) -> Results:
    swept = {name for points in _maps(results) for name in points.index}
    swept |= {placebo for name, placebo in results.placebos.items() if name in swept}
    swept -= {placebo for name, placebo in results.placebos.items() if name not in swept}
    return Results(results.dataset.drop_sel(policy=list(swept))) if swept else results


def sweep_answers(findings: Findings) -> Iterator[Answer]:
    if (results := findings.results) is None:
        return
    measures = [name for name in findings.plotted if name in results.measures] or results.measures
    for points in _maps(results):
        ends = results.dataset.sel(policy=list(points.index)).isel(round=-1).mean("replicate")
        at = points.to_dict("index")
        for measure in measures[:_MOST_MEASURES]:
            means, name = ends[measure].to_series().dropna(), wording_in(results)(measure)
            if means.nunique() > 1:
                yield Answer(
                    "",
                    f"Over {len(points)} points, the mean of {name} runs from {means.min():.3g} "
                    f"(at {point_text(at[means.idxmin()])}) to {means.max():.3g} "
                    f"(at {point_text(at[means.idxmax()])}).",
                )
            elif len(means):
                yield Answer("", f"The mean of {name} is {means.min():.3g} at every point.")
