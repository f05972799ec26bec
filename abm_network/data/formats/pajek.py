"""Pajek networks."""

import re
from pathlib import Path

import networkx as nx

from abm_network.data.formats.files import read_text
from abm_network.errors import InputError, counted
from abm_network.runtime import limits

_WORD = re.compile(r'"([^"]*)"|(\S+)')


def read_pajek(path: Path, encoding: str | None) -> nx.MultiDiGraph:
    """NetworkX's own reader takes arcs that follow edges for edges, and skips lists."""
    graph = nx.MultiDiGraph()
    labels: dict[int, str] = {}
    section, matrix_row, sections, relations = "", 0, [], set[str]()
    for number, line in enumerate(read_text(path, encoding)[0].split("\n"), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(line)]
        if not words or words[0].startswith("%"):
            continue
        try:
            if any(bare.startswith("[") for _, bare in _WORD.findall(line)):
                raise ValueError("it has times in brackets; save each wave in its own file")
            if words[0].startswith("*"):
                section, matrix_row = words[0].lower(), 0
                sections.append(section)
                if section == "*vertices":
                    count = int(words[1])
                    if len(words) > 2 and words[2].isdigit():
                        raise ValueError("it has two kinds of vertex; links must join agents")
                    limits.require_within(count, 100 * limits.GROUP_AGENTS, "vertices", "")
                    labels = {vertex: str(vertex) for vertex in range(1, count + 1)}
                relations |= {word for word in words[1:2] if ":" in word}
                if section != "*network" and (sections.count(section) > 1 or len(relations) > 1):
                    raise ValueError("several networks or relations; save each in its own file")
            elif section == "*vertices":
                if not 1 <= int(words[0]) <= len(labels):
                    raise ValueError(f"*Vertices announces only {len(labels)}")
                labels[int(words[0])] = words[1] if len(words) > 1 else labels[int(words[0])]
            else:
                matrix_row += 1
                if section == "*matrix" and len(words) != len(labels):
                    raise ValueError(f"a row of the matrix needs {len(labels)} values")
                for i, j, weight in _pajek_links(section, words, matrix_row):
                    graph.add_edge(labels[i], labels[j], weight=weight)
                    if section.startswith("*edges") and i != j:
                        graph.add_edge(labels[j], labels[i], weight=weight)
        except (ValueError, IndexError, KeyError) as error:
            raise InputError(f"{path}, row {number}: not readable as Pajek ({error}).") from None
    if section == "*matrix" and matrix_row < len(labels):
        raise InputError(
            f"{path}: the matrix has {counted(matrix_row, 'row')}, for {len(labels)} vertices."
        )
    if len(set(labels.values())) < len(labels) or not labels:
        raise InputError(f"{path}: every vertex needs a label of its own, after *Vertices.")
    ordered = nx.MultiDiGraph()
    ordered.add_nodes_from(labels.values())
    ordered.add_edges_from(graph.edges(data=True))
    return ordered


def _pajek_links(section: str, words: list[str], row: int) -> list[tuple[int, int, float]]:
    if section in ("*arcs", "*edges"):
        weighted = len(words) > 2 and not words[2].isalpha()
        return [(int(words[0]), int(words[1]), float(words[2]) if weighted else 1.0)]
    if section in ("*arcslist", "*edgeslist"):
        return [(int(words[0]), int(word), 1.0) for word in words[1:]]
    if section == "*matrix":
        return [(row, place, float(word)) for place, word in enumerate(words, 1) if float(word)]
    raise ValueError(f"the section '{section}' is not supported")
