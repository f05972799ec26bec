"""What `check` says about a population."""

from typing import Any

import numpy as np
import pandas as pd

from abm_network.data.contents import MISSING
from abm_network.data.population import Population


def _covariate(values: pd.Series) -> dict[str, Any]:
    known = values.dropna()
    summary: dict[str, Any] = {"missing": int(values.isna().sum())}
    if not pd.api.types.is_numeric_dtype(values):
        levels = known.value_counts().sort_index()
        return {"type": "categorical", **summary, "levels": {k: int(v) for k, v in levels.items()}}
    if len(known):
        figures = {"mean": (known / len(known)).sum(), "min": known.min(), "max": known.max()}
        summary |= {name: float(f"{figure:.10g}") for name, figure in figures.items()}
    if known.nunique() <= 10:
        summary["levels"] = {f"{k:g}": int(v) for k, v in known.value_counts().sort_index().items()}
    return {"type": "numeric", **summary}


def _period(data: Population, wave: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The changes up to a wave, and how much of that wave a fit learns from."""
    names = {"from": data.waves[wave - 1], "to": data.waves[wave]}
    end, rows = data.at_waves(wave), data.rows_at(wave - 1)[data.present[wave]]
    together, cells = data.layout.cells_for(end.layout, rows)
    pairs = end.layout.off_diagonal[together]
    before, after = data.links[wave - 1, cells][pairs], end.links[0, together][pairs]
    kinds = {"made": (0, 1), "lost": (1, 0), "kept": (1, 1)}
    counts = {k: int(((before == b) & (after == a)).sum()) for k, (b, a) in kinds.items()}
    fixed = np.zeros(len(after), bool)
    if data.fixed is not None and end.fixed is not None:
        fixed = (data.fixed[wave - 1, cells] | end.fixed[0, together])[pairs]
    stayed, total = int((rows >= 0).sum()), int(end.layout.pair_counts.sum())
    agents = int(data.present[wave - 1].sum()) + len(rows) - stayed
    used = {
        "agents_share": stayed / agents,
        "left": agents - len(rows),
        "joined": len(rows) - stayed,
        "pairs_share": int(((after >= 0) & ~fixed).sum()) / max(total, 1),
        "not_together_before": total - len(after),
        "unanswered": int((after < 0).sum()),
        "fixed": int((fixed & (after >= 0)).sum()),
    }
    return names | counts, names | used


def summarise(data: Population) -> dict[str, Any]:
    """Counts by wave and by period, each covariate, and everything dropped, ready for JSON."""
    layout, waves = data.layout, range(len(data.waves))
    present = [np.bincount(layout.agent_group, data.present[wave]) for wave in waves]
    pairs = [int((count * (count - 1)).sum()) for count in present]
    links = [int((data.links[wave] > 0).sum()) for wave in waves]
    missing = [int((data.links[wave] == MISSING).sum()) for wave in waves]
    periods = [_period(data, wave) for wave in waves[1:]]
    noted: dict[str, int] = {}
    for note in data.notes:
        if note.kind != "decoding":
            noted[note.kind] = noted.get(note.kind, 0) + note.amount
    covariates = {name: _covariate(data.agents[name]) for name in data.covariates}
    for name in data.changing:
        covariates[name]["changing"] = True
    return {
        "synthetic": data.synthetic,
        "groups": layout.groups,
        "agents": len(np.unique(data.persons)),
        "waves": list(data.waves),
        "present": [int(count.sum()) for count in present],
        "links": links,
        "density": [
            n / (p - m) if p > m else None for n, p, m in zip(links, pairs, missing, strict=True)
        ],
        "missing_share": [m / p if p else None for m, p in zip(missing, pairs, strict=True)],
        "changes": [changes for changes, _ in periods],
        "used": [used for _, used in periods],
        "covariates": covariates,
        "pair_covariates": {
            name: _covariate(pd.Series(data.pair_values(name)[layout.off_diagonal]))
            for name in data.pairs
        },
        "noted": noted,
    }


def summary_tables(summary: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The same, as tables to show."""
    by_wave = {key: summary[key] for key in ("present", "links", "density", "missing_share")}
    waves = pd.DataFrame({"wave": summary["waves"], **by_wave})
    tables = {
        "Waves": waves.rename(columns={"present": "agents", "missing_share": "missing share"})
    }
    if summary["changes"]:
        tables["Links made, lost and kept"] = pd.DataFrame(summary["changes"])
        used = pd.DataFrame(summary["used"]).rename(columns=lambda name: name.replace("_", " "))
        tables["The share of agents and pairs that a fit uses, and why the rest are left out"] = (
            used
        )
    pairs = {f"pair({name})": about for name, about in summary["pair_covariates"].items()}
    rows = []
    for name, about in {**summary["covariates"], **pairs}.items():
        levels = [f"{level} ({count})" for level, count in about.get("levels", {}).items()]
        values = ", ".join(levels[:8]) + (f" and {len(levels) - 8} more" if len(levels) > 8 else "")
        if "mean" in about and not levels:
            span = f"{about['min']:.4g} to {about['max']:.4g}, " if "min" in about else ""
            values = f"{span}mean {about['mean']:.4g}"
        kind = about["type"] + (", changing" if about.get("changing") else "")
        rows.append(
            {"covariate": name, "type": kind, "missing": about["missing"], "values": values}
        )
    if rows:
        tables["Covariates at the first wave"] = pd.DataFrame(rows)
    return tables
