"""Writing a population back as tables or GraphML."""

import io
import json
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from abm_network.data.contents import background
from abm_network.data.held import Held, has_held
from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.data.survey.reader import SYNTHETIC_COLUMN
from abm_network.errors import notify
from abm_network.runtime.files import csv_text, staged, write_file


def _pair_rows(data: Population, cells: np.ndarray) -> pd.DataFrame:
    ids, groups = data.agents["id"].to_numpy(), data.agents["group"].to_numpy()
    senders, receivers = data.layout.sender[cells], data.layout.receiver[cells]
    return pd.DataFrame(
        {"source": ids[senders], "target": ids[receivers], "group": groups[senders]}
    )


def write_tables(data: Population, folder: str | Path) -> str:
    """Write ``agents.csv``, ``links.csv`` and any ``pairs.csv``.

    Agents get a row for each wave if anyone is absent or a covariate changes. A missing link has a
    blank ``value``.

    Parameters
    ----------
    data, folder
        What to write, and where.

    Returns
    -------
    str
        The ``[data]`` section of a study file that reads them.
    """
    agents = data.agents
    for name in (name for name in data.recorded if has_held(data.at_waves(-1).agents[name])):
        notify(f"'{name}' is written as text. Agents will not take it up again when it is read.")
    if data.changing or not data.present.all():
        agents = pd.concat(
            data.at_waves(wave).agents.assign(wave=name) for wave, name in enumerate(data.waves)
        ).sort_index(kind="stable")
    if data.synthetic:
        agents = agents.assign(**{SYNTHETIC_COLUMN: SYNTHETIC_COLUMN})
    fixed = np.zeros(data.links.shape, bool) if data.fixed is None else data.fixed
    wave, cell = np.nonzero((data.links != 0) | fixed)
    links = _pair_rows(data, cell).assign(wave=np.array(data.waves)[wave])
    if (data.links < 0).any() or fixed.any():
        codes = np.array([["0", "1", ""], ["10", "11", ""]])
        links["value"] = codes[fixed[wave, cell].astype(int), data.links[wave, cell]]
    tables = {"agents.csv": agents, "links.csv": links}
    lines = ['agents = "agents.csv"', 'links = "links.csv"', f"waves = {json.dumps(data.waves)}"]
    if fixed.any():
        lines.append('codes = "siena"')
    if data.nomination_limit:
        lines.append(f"nomination_limit = {data.nomination_limit}")
        if data.elsewhere is not None and data.elsewhere.any():
            notify(
                "Nominations outside a group are not written, so their senders will seem to have "
                "had room."
            )
    if data.positions:
        lines.append(f"positions = {json.dumps(data.positions)}")
    if background(data).personal:
        lines.append(f"personal = {json.dumps(background(data).personal)}")
    for name in data.covariates:
        order = background(data).orders.get(name_key(name), ())
        if order and set(agents[name].dropna()) <= set(order):
            numbered = ", ".join(f"{k} = {json.dumps(level)}" for k, level in enumerate(order, 1))
            lines.append(f"levels.{json.dumps(name)} = {{ {numbered} }}")
    if data.pairs:
        changes = any(covariate.by_wave for covariate in data.pairs.values())
        parts = []
        for part in map(data.at_waves, range(len(data.waves))) if changes else [data]:
            cells = np.flatnonzero(part.layout.off_diagonal)
            values: dict[str, Any] = {name: part.pair_values(name)[cells] for name in data.pairs}
            values |= {"wave": part.waves[0]} if changes else {}
            parts.append(_pair_rows(part, cells).assign(**values))
        tables["pairs.csv"] = pd.concat(parts)
        lines += [f'pairs.{json.dumps(name)} = "pairs.csv"' for name in data.pairs]
    with staged(Path(folder)) as stage:
        for name, table in tables.items():
            (stage / name).write_text(csv_text(table), encoding="utf-8")
    return "\n".join(["[data]", *lines, ""])


def write_graphml(data: Population, path: str | Path, *, wave: int = 0) -> None:
    """Write one wave. A missing link is an edge whose ``value`` is ``NA``.

    Parameters
    ----------
    data, path
        What to write, and where.
    wave
        Counted from 0.
    """
    data = data.at_waves(wave)
    graph: nx.DiGraph[str] = nx.DiGraph(synthetic=data.synthetic)
    unique = data.agents["id"].is_unique
    nodes = (
        data.agents["id"] if unique else data.agents["group"] + "/" + data.agents["id"]
    ).to_numpy()
    for node, row in zip(nodes, data.agents.to_dict("records"), strict=True):
        graph.add_node(node)
        known = ((str(key), value) for key, value in row.items() if pd.notna(value))
        graph.nodes[node].update({k: str(v) if isinstance(v, Held) else v for k, v in known})
        if data.synthetic:
            graph.nodes[node][SYNTHETIC_COLUMN] = SYNTHETIC_COLUMN
    cells = np.flatnonzero(data.links[0])
    groups, any_missing = data.agents["group"].to_numpy(), (data.links < 0).any()
    for cell, i, j in zip(
        cells, data.layout.sender[cells], data.layout.receiver[cells], strict=True
    ):
        value = {"value": "1" if data.links[0, cell] > 0 else "NA"} if any_missing else {}
        graph.add_edge(nodes[i], nodes[j], group=groups[i], **value)
    content = io.BytesIO()
    nx.write_graphml(graph, content)
    write_file(path, content.getvalue())
