"""GraphML, Pajek and NetworkX graphs, as a table of nodes or of edges."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import ParseError

import networkx as nx
import pandas as pd

from abm_network.data.formats.files import require_file
from abm_network.data.formats.pajek import read_pajek
from abm_network.errors import InputError

SUFFIXES = {".graphml": "GraphML", ".net": "Pajek", ".paj": "Pajek"}


def is_graph(content: object) -> bool:
    return isinstance(content, nx.Graph) or (
        isinstance(content, Path) and content.suffix.lower() in SUFFIXES
    )


def read_graph(path: Path, encoding: str | None) -> nx.Graph:
    if SUFFIXES[path.suffix.lower()] == "Pajek":
        return read_pajek(path, encoding)
    require_file(path)
    try:
        graph = nx.read_graphml(path, force_multigraph=True)
    except (nx.NetworkXError, ParseError, KeyError, ValueError, LookupError) as error:
        raise InputError(f"{path}: not readable as GraphML ({error}). Export it again.") from None
    for _, values in graph.nodes(data=True):
        values.update({**graph.graph.get("node_default", {}), **values})
    for _, _, values in graph.edges(data=True):
        values.pop("id", None)
        values.update({**graph.graph.get("edge_default", {}), **values})
    return graph


def as_frame(graph: nx.Graph, names: Sequence[str], nodes: bool) -> pd.DataFrame:
    """Nodes under the id column `names[0]`, or edges under the columns `names`.

    A node's attribute of that name is its id if it has one. An undirected edge goes both ways.
    """
    if nodes:
        rows = [{names[0]: node, **values} for node, values in graph.nodes(data=True)]
        return pd.DataFrame(rows, columns=None if rows else list(names), dtype=object)
    ids = {node: values.get("id", node) for node, values in graph.nodes(data=True)}
    edges = list(graph.to_directed().edges(data=True))
    rows = [{**values, names[0]: ids[i], names[1]: ids[j]} for i, j, values in edges]
    frame = pd.DataFrame(rows, columns=None if rows else list(names), dtype=object)
    if "weight" in frame:
        frame["weight"] = [values.get("weight", 1) for _, _, values in edges]
    return frame
