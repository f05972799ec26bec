"""Files of networks, and NetworkX graphs, as a table of nodes or of edges."""

import contextlib
import io
import re
import warnings
from collections.abc import Collection, Hashable, Sequence
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import pandas as pd

from abm_network.data.formats.cells import cell_text
from abm_network.data.formats.files import read_text, require_file
from abm_network.data.formats.pajek import read_pajek
from abm_network.data.formats.ucinet import is_dl, read_dl
from abm_network.data.labels import name_key, value_key
from abm_network.errors import InputError

_SUFFIXES = {".graphml": "GraphML", ".gexf": "GEXF", ".gml": "GML", ".dl": "UCINET DL"}
_SUFFIXES |= {".net": "Pajek", ".paj": "Pajek"}
_NAMES = ("id", "name", "label")  # attributes in which programs keep who a node is
_POSITION = re.compile(r"[nv]?[0-9]+")

_GEXF = "http://www.gexf.net/1.2draft"

Ids = dict[Hashable, object]


def format_of(path: Path) -> str | None:
    """None for a table. DL files often have the ending of any text."""
    require_file(path)
    with contextlib.suppress(OSError), path.open(errors="ignore", encoding="utf-8-sig") as file:
        if is_dl(file.read(1000).replace("\0", "")):
            return _SUFFIXES[".dl"]
    return _SUFFIXES.get(path.suffix.lower())


def read_graph(path: Path, kind: str, encoding: str | None) -> nx.Graph:
    if kind == "GraphML":
        return _read_graphml(path)
    if kind in ("Pajek", "UCINET DL"):
        return (read_pajek if kind == "Pajek" else read_dl)(path, encoding)
    try:
        if kind == "GEXF":
            return _read_gexf(path)
        text = read_text(path, encoding)[0]
        # With repeats allowed, they are counted later like those of any other file.
        return nx.parse_gml(re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1), "id")
    except InputError:
        raise
    except (nx.NetworkXError, ElementTree.ParseError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: not readable as {kind} ({error}). Export it again.") from None


def _read_gexf(path: Path) -> nx.Graph:
    """NetworkX refuses a mix of directed and undirected edges, and passes over their times."""
    root = ElementTree.parse(path).getroot()
    for element in root.iter():
        if {"start", "end", "timestamp"} & set(element.attrib) or element.tag.endswith("}spell"):
            raise ValueError("it has times; save each wave in its own file")
        element.tag = re.sub(r"^(\{[^}]*\})?", f"{{{_GEXF}}}", element.tag, count=1)
    for graph in root.iterfind("{*}graph"):
        usual = graph.get("defaultedgetype", "undirected")
        graph.set("defaultedgetype", "directed")
        for edges in graph.iterfind("{*}edges"):
            for place, edge in enumerate(list(edges)):
                edge.set("id", str(place))
                if edge.attrib.pop("type", usual) != "directed":
                    edge.set("type", "mutual")
    graph = nx.read_gexf(io.BytesIO(ElementTree.tostring(root)), version="1.2draft")
    for _, values in graph.nodes(data=True):
        values.update({**graph.graph.get("node_default", {}), **values})
    for _, _, values in graph.edges(data=True):
        values.pop("id", None)
    return graph


def _read_graphml(path: Path) -> nx.Graph:
    try:
        root = ElementTree.parse(path).getroot()
        _require_one_graph(path, root)
        # NetworkX passes over the defaults of a key that holds for nodes and edges alike.
        for key in root.findall("{*}key"):
            if key.get("for", "all") == "all":
                key.set("for", "edge" if key.get("attr.name") == "weight" else "node")
        with warnings.catch_warnings(action="ignore"):
            text = ElementTree.tostring(root, "unicode")
            graph = nx.parse_graphml(text, force_multigraph=True)
    except InputError:
        raise
    except (nx.NetworkXError, ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path}: not readable as GraphML ({error}). Export it again.") from None
    for _, values in graph.nodes(data=True):
        values.update({**graph.graph.get("node_default", {}), **values})
    for _, _, values in graph.edges(data=True):
        values.pop("id", None)
        values.update({**graph.graph.get("edge_default", {}), **values})
    return graph


def _require_one_graph(path: Path, root: ElementTree.Element) -> None:
    graphs = root.findall(".//{*}graph")
    if len(graphs) > 1:
        raise InputError(
            f"{path}: it holds {len(graphs)} graphs, side by side or nested. Save each wave as one "
            "flat graph in a file of its own, and list the files under `links`."
        )
    nodes = pd.Index([node.get("id") for node in root.iterfind(".//{*}node")])
    if nodes.has_duplicates:
        raise InputError(f"{path}: two nodes have the id '{nodes[nodes.duplicated()][0]}'.")
    if graphs and graphs[0].get("edgedefault") not in ("directed", "undirected"):
        raise InputError(
            f"{path}: the graph does not say whether its edges are directed. Give it "
            'edgedefault="directed" or "undirected".'
        )
    if not root.tag.startswith("{"):
        root.set("xmlns", nx.readwrite.graphml.GraphML.NS_GRAPHML)


def _attributes(graph: nx.Graph) -> dict[str, Ids]:
    names = dict.fromkeys(name for _, values in graph.nodes(data=True) for name in values)
    return {name: nx.get_node_attributes(graph, name) for name in names}


def _keys(ids: Ids) -> list[str]:
    return [value_key(cell_text(node_id)) for node_id in ids.values()]


def id_attribute(graph: nx.Graph, name: str, agents: Collection[str], where: str) -> str | None:
    """The attribute that holds the agents' ids, or None if the nodes are called by them.

    `name` is the id column, and `agents` has the keys of the ids that are known from elsewhere.
    """
    attributes = _attributes(graph)
    exact = name if name in attributes else None
    if name != "id":  # the user chose it
        exact = exact or next(
            (attribute for attribute in attributes if name_key(attribute) == name_key(name)), None
        )
    if not agents or (exact and name != "id"):
        return exact
    choices: dict[str | None, Ids] = {
        attribute: attributes[attribute] for attribute in [exact] if attribute
    }
    choices[None] = {node: node for node in graph}
    choices |= {
        attribute: ids for attribute, ids in attributes.items() if name_key(attribute) in _NAMES
    }
    counts = {
        attribute: sum(key in agents for key in _keys(ids)) for attribute, ids in choices.items()
    }
    best = [attribute for attribute, count in counts.items() if count == max(counts.values())]
    for other in best[1:] if counts[best[0]] else ():
        if _keys(choices[other]) != _keys(choices[best[0]]):
            raise InputError(
                f"{where}: the nodes' own ids and their attribute '{other or best[0]}' both match "
                "the agents, but differently. Remove the attribute, or call the nodes by it."
            )
    return best[0]


def require_same_nodes(graphs: Sequence[tuple[str, nx.Graph]], name: str) -> None:
    """Programs number nodes anew in each file, so a number may not be the same agent twice."""
    seen: dict[tuple[str, Hashable], object] = {}
    for where, graph in graphs:
        numbered = all(_POSITION.fullmatch(str(node)) for node in graph)
        if not numbered or id_attribute(graph, name, (), where):
            continue
        for attribute, ids in _attributes(graph).items():
            text = all(isinstance(node_id, str) for node_id in ids.values())
            naming = text or name_key(attribute).endswith(_NAMES)
            if not naming or len(set(_keys(ids))) < len(graph):
                continue
            for node, key in zip(ids, _keys(ids), strict=True):
                if seen.setdefault((attribute, key), node) != node or (
                    name_key(attribute) in _NAMES
                    and seen.setdefault((f"@{node}", attribute), key) != key
                ):
                    raise InputError(
                        f"{where}: its nodes are numbered by position, and node {node} has another "
                        f"'{attribute}' in an earlier file. If that says who they are, set "
                        f'id = "{attribute}". Otherwise remove it.'
                    )


def as_frame(
    graph: nx.Graph, names: Sequence[str], nodes: bool, attribute: str | None, where: str
) -> pd.DataFrame:
    """Nodes under the id column `names[0]`, or edges under the columns `names`.

    An undirected edge goes both ways.
    """
    ids = {node: values.get(attribute, node) for node, values in graph.nodes(data=True)}
    if attribute and len(nx.get_node_attributes(graph, attribute)) < len(graph):
        raise InputError(f"{where}: only some nodes have '{attribute}'. Give every node its id.")
    if nodes:
        rows = [
            {names[0]: ids[node]}
            | {
                f"{key} attribute" if name_key(key) == name_key(names[0]) else key: value
                for key, value in values.items()
                if key != attribute
            }
            for node, values in graph.nodes(data=True)
        ]
        return pd.DataFrame(rows, columns=None if rows else list(names), dtype=object)
    edges = list(graph.to_directed().edges(data=True))
    rows = [{**values, names[0]: ids[i], names[1]: ids[j]} for i, j, values in edges]
    frame = pd.DataFrame(rows, columns=None if rows else list(names), dtype=object)
    if "weight" in frame:
        frame["weight"] = [values.get("weight", 1) for _, _, values in edges]
    return frame
