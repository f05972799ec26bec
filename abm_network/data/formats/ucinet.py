"""UCINET's DL files, which NetworkX cannot read."""

import re
from pathlib import Path

import networkx as nx
import numpy as np

from abm_network.data.formats.files import read_text
from abm_network.errors import InputError
from abm_network.runtime import limits

_WORD = re.compile(r'"([^"]*)"|([^\s,]+)')
_SECTION = re.compile(r"(?i)\b((?:row |col(?:umn)? |level |matrix )?labels|data)\s*:")
_FORMATS = {"fullmatrix": "fm", "edgelist1": "el1", "nodelist1": "nl1"}


def is_dl(text: str) -> bool:
    return bool(re.match(r"(?is)\s*dl[\s,].{0,200}?\bnr?\s*=?\s*\d", text))


def _words(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


def read_dl(path: Path, encoding: str | None) -> nx.MultiDiGraph:
    head, *rest = _SECTION.split(read_text(path, encoding)[0])
    sections = dict(zip(map(str.lower, rest[::2]), rest[1::2], strict=True))
    # These settings may also follow the labels.
    head += " ".join(re.findall(r"(?i)labels\s+embedded", " ".join(rest)))
    try:
        return _graph(head.lower(), sections)
    except (ValueError, LookupError) as error:
        raise InputError(f"{path}: not readable as UCINET DL ({error}).") from None


def _graph(head: str, sections: dict[str, str]) -> nx.MultiDiGraph:
    numbers = dict(re.findall(r"\b(n[rcm]?)\s*=?\s*(\d+)", head))
    count, is_embedded = int(numbers.get("n") or numbers.get("nr") or 0), "embedded" in head
    if not count or "data" not in sections:
        raise ValueError("it needs N= and DATA:")
    if int(numbers.get("nm", 1)) > 1 or int(numbers.get("nc", count)) != count:
        raise ValueError("it has several matrices or two kinds of node; save one square network")
    limits.require_within(count, 100 * limits.GROUP_AGENTS, "N", "")
    shape = named[1] if (named := re.search(r"format\s*=?\s*(\w+)", head)) else "fm"
    shape, lines = _FORMATS.get(shape, shape), list(map(_words, sections["data"].splitlines()))
    listed = {
        name.split()[0][:3]: _words(re.sub(r"(?i)labels\s+embedded:?", "", text))
        for name, text in sections.items()
    }
    rows = listed.get("lab") or listed.get("row") or listed.get("col") or []
    if not (rows or is_embedded):
        rows = [str(place + 1) for place in range(count)]
    if shape == "fm":
        words = [word for line in lines for word in line]
        columns = listed.get("col") or rows
        if is_embedded:
            columns, words = words[:count], words[count:]
        rows, links = _from_matrix(words, rows, columns, is_embedded, "absent" in head)
    elif shape in ("el1", "nl1"):
        links = _from_lists(lines, None if is_embedded else rows, has_values=shape == "el1")
        rows = rows or list(dict.fromkeys(label for link in links for label in link[:2]))
    else:
        raise ValueError(f"the format {shape} is not supported; save it as a full matrix")
    if len(set(rows)) < len(rows) or len(rows) > count or (len(rows) < count and not is_embedded):
        raise ValueError(f"it needs {count} labels that differ")
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(rows)
    graph.add_weighted_edges_from(links)
    return graph


def _from_matrix(
    words: list[str], rows: list[str], columns: list[str], is_embedded: bool, lacks_diagonal: bool
) -> tuple[list[str], list[tuple[str, str, str]]]:
    count = len(columns)
    if len(words) != count * (count + is_embedded - lacks_diagonal):
        raise ValueError(f"the data are no matrix of {count} by {count}")
    links, values = [], np.array(words, object).reshape(count, -1)
    if is_embedded:
        rows, values = list(values[:, 0]), values[:, 1:]
    if sorted(rows) != sorted(columns):
        raise ValueError("its rows and columns have different labels")
    for place, (sender, row) in enumerate(zip(rows, values, strict=True)):
        others = [label for k, label in enumerate(columns) if k != place or not lacks_diagonal]
        links += [(sender, j, value) for j, value in zip(others, row, strict=True) if value != "0"]
    return rows, links


def _from_lists(
    lines: list[list[str]], labels: list[str] | None, has_values: bool
) -> list[tuple[str, str, str]]:
    """Without `labels` the lines name the nodes. With them they number the nodes from 1."""

    def node(word: str) -> str:
        if labels is not None and not (word.isdecimal() and 0 < int(word) <= len(labels)):
            raise ValueError(f"'{word}' is no number from 1 to {len(labels)}")
        return word if labels is None else labels[int(word) - 1]

    links = []
    for sender, *others in (line for line in lines if line and line != ["!"]):
        value = others.pop() if has_values and len(others) == 2 else "1"
        links += [(node(sender), node(other), value) for other in others]
    return links
