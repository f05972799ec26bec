"""R's objects, converted one at a time. The `rdata` package only parses the file."""

import dataclasses
import zoneinfo
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse, spatial

from abm_network.data.formats.files import FALLBACK
from abm_network.runtime.arrays import Array

_ATOMIC = "LGL", "INT", "REAL", "STR"
_LATIN_1, _UTF_8 = 1 << 2, 1 << 3  # marks on a text
GRAPHS = {"igraph", "network"}


class Unreadable(Exception):
    """What an object is, and what to do about it."""


class Matrix(NamedTuple):
    """Labels are None where R has none."""

    values: Array
    rows: Array | None = None
    columns: Array | None = None


@dataclasses.dataclass
class RObject:
    """`encoding` is for the texts that do not state their own."""

    raw: Any
    encoding: str | None

    def __post_init__(self) -> None:
        while self.raw.info.type.name == "REF":
            self.raw = self.raw.referenced_object
        self.type = self.raw.info.type.name

    def _inner(self, raw: Any) -> "RObject":
        return RObject(raw, self.encoding)

    def _text(self, raw: Any) -> str | None:
        if (content := self._inner(raw).raw.value) is None:
            return None
        stated = "latin-1" if raw.info.gp & _LATIN_1 else ("utf-8" if raw.info.gp & _UTF_8 else "")
        try:
            return str(content.decode(stated or self.encoding or "utf-8"))
        except UnicodeError:
            return str(content.decode(FALLBACK, "replace"))

    def tagged(self) -> Iterator[tuple[str, "RObject"]]:
        """The entries of a pair list, which is how R keeps attributes and a workspace."""
        cell = self
        while cell.type == "LIST":
            name = self._text(self._inner(cell.raw.tag).raw.value) if cell.raw.tag else ""
            yield name or "", self._inner(cell.raw.value[0])
            cell = self._inner(cell.raw.value[1])

    @cached_property
    def attributes(self) -> dict[str, "RObject"]:
        return dict(self._inner(self.raw.attributes).tagged()) if self.raw.attributes else {}

    def attribute(self, name: str) -> list[Any]:
        part = self.attributes.get(name)
        return part.stored().tolist() if part and part.type in _ATOMIC else []

    @cached_property
    def classes(self) -> set[str]:
        return set(self.attribute("class"))

    @property
    def is_atomic(self) -> bool:
        return self.type in _ATOMIC

    @property
    def shape(self) -> list[int]:
        if "dist" in self.classes:
            return self.attribute("Size") * 2
        return self.attribute("Dim" if self.type == "S4" else "dim")

    def parts(self) -> list[tuple[str, "RObject"]]:
        """Of a list. One without a name has a blank one."""
        parts = list(map(self._inner, self.raw.value)) if self.type == "VEC" else []
        names = self.attribute("names") or [""] * len(parts)
        return [(name or "", part) for name, part in zip(names, parts, strict=False)]

    def stored(self) -> Array:
        """The values of a vector as Python's, with None for NA, whatever its class."""
        if not self.is_atomic:
            raise Unreadable("a list, or some other object with no single value for each row")
        if self.type == "STR":
            return np.array(list(map(self._text, self.raw.value)), object)
        values = np.ma.getdata(self.raw.value)
        lacking = np.ma.getmaskarray(self.raw.value) | pd.isna(values)
        return np.where(lacking, None, values.astype(object))  # type: ignore[call-overload]

    def values(self) -> Array:
        """What the stored values mean: a factor's levels, dates, and long integers."""
        stored, classes = self.stored(), self.classes
        if "integer64" in classes:
            whole = np.ma.getdata(self.raw.value).astype(np.float64).view(np.int64).tolist()
            return np.array([None if number == -(2**63) else number for number in whole], object)
        if "factor" in classes:
            levels = self.attribute("levels")
            return np.array([code and levels[code - 1] for code in stored], object)
        if not classes & {"Date", "POSIXct"}:
            return stored
        unit = "D" if "Date" in classes else "s"
        times = pd.to_datetime(np.floor(stored.astype(float)), unit=unit, errors="coerce")
        if (zone := next(iter(self.attribute("tzone")), "")) in zoneinfo.available_timezones():
            times = times.tz_localize("UTC").tz_convert(zone).tz_localize(None)
        return np.array([None if time is pd.NaT else time for time in times], object)

    def labels(self) -> list[Array | None]:
        """For each dimension."""
        axes = self.attributes.get("Dimnames" if self.type == "S4" else "dimnames")
        given = (
            [part.values() if part.is_atomic else None for _, part in axes.parts()] if axes else []
        )
        return given or [None] * len(self.shape)

    def array(self) -> Array:
        return self.values().reshape(self.shape, order="F")

    def matrix(self) -> Matrix:
        if "dist" in self.classes:
            names = np.array(self.attribute("Labels"), object) if self.attribute("Labels") else None
            return Matrix(spatial.distance.squareform(self.stored().astype(float)), names, names)
        return Matrix(self.array() if self.is_atomic else self._of_package_matrix(), *self.labels())

    def _of_package_matrix(self) -> Array:
        """A class such as dgCMatrix spells out its entries, its symmetry and its storage."""
        kind, shape = min(self.classes), tuple(self.shape)
        i, j, p = (np.array(self.attribute(name), int) for name in "ijp")
        x = (
            np.array(self.attribute("x"), float)
            if "x" in self.attributes
            else np.ones(max(len(i), len(j)))
        )
        symmetry, storage = kind[1:2], kind[2:]
        if kind[1:] == "diMatrix":
            return np.diag(x) if len(x) else np.eye(shape[0])
        if symmetry not in "gst" or storage not in (
            "CMatrix",
            "RMatrix",
            "TMatrix",
            "eMatrix",
            "yMatrix",
            "rMatrix",
        ):
            raise Unreadable(f"of R's class {kind}. Convert it with as.matrix")
        if storage[0] == "T":
            values = sparse.coo_array((x, (i, j)), shape).toarray()
        elif storage[0] in "CR":
            by_line = sparse.csc_array if storage[0] == "C" else sparse.csr_array
            values = by_line((x, i if storage[0] == "C" else j, p), shape).toarray()
        else:
            values = x.reshape(shape, order="F")
        if symmetry != "g":
            values = np.triu(values) if self.attribute("uplo") == ["U"] else np.tril(values)
            values = values + (values - np.diag(np.diag(values))).T if symmetry == "s" else values
        return np.asarray(values if kind[0] == "d" else np.sign(values))

    def row_names(self) -> Array | None:
        """Of a data frame. None if R numbers its rows by itself."""
        names = self.attribute("row.names")
        is_automatic = names[:1] == [None] or names == list(range(1, len(names) + 1))
        return None if is_automatic else np.array(names, object)

    def graph(self) -> tuple[nx.MultiGraph, Array | None]:
        """With nodes numbered from 0, and the vertices' names if they have any."""
        try:
            directed, vertices, edges = (
                self._igraph() if "igraph" in self.classes else self._network()
            )
        except (LookupError, TypeError, ValueError):
            raise Unreadable("a graph in an unknown form. Convert it with as.matrix") from None
        graph: nx.MultiGraph = nx.MultiDiGraph() if directed else nx.MultiGraph()
        key = "name" if "igraph" in self.classes else "vertex.names"
        names = [vertex.pop(key, None) for vertex in vertices]
        graph.add_nodes_from(enumerate(vertices))
        graph.add_edges_from(edges)
        return graph, None if None in names else np.array(names, object)

    def _igraph(self) -> tuple[bool, list[dict[str, Any]], list[Any]]:
        parts = [part for _, part in self.parts()]
        senders, receivers = (parts[k].stored().astype(int).tolist() for k in (2, 3))

        def records(place: int, count: int) -> list[dict[str, Any]]:
            columns = {k: v.values() for k, v in parts[8].parts()[place][1].parts() if v.is_atomic}
            return [{name: column[row] for name, column in columns.items()} for row in range(count)]

        edges = zip(senders, receivers, records(3, len(senders)), strict=True)
        return bool(parts[1].stored()[0]), records(2, int(parts[0].stored()[0])), list(edges)

    def record(self) -> dict[str, Any]:
        values = {name: part.values() for name, part in self.parts() if part.is_atomic}
        return {name: entries[0] for name, entries in values.items() if len(entries) == 1}

    def _network(self) -> tuple[bool, list[dict[str, Any]], list[Any]]:
        parts = dict(self.parts())
        about, edges = parts["gal"].record(), []
        if about.get("hyper") or about.get("bipartite") or "networkDynamic" in self.classes:
            raise Unreadable(
                "a bipartite, dynamic or hyper network. Save a plain one for each wave"
            )
        for _, edge in parts["mel"].parts():
            if ends := edge.record():  # one that was deleted leaves a gap
                values = dict(edge.parts())["atl"].record()
                values |= {"weight": np.nan} if values.pop("na", False) else {}
                edges.append((int(ends["outl"]) - 1, int(ends["inl"]) - 1, values))
        vertices = [vertex.record() for _, vertex in parts["val"].parts()]
        return bool(about["directed"]), [{k: v[k] for k in v if k != "na"} for v in vertices], edges
