"""One survey, written in every format and spelling, reads back as the same population."""

import itertools

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xarray as xr
from odf import opendocument
from odf.table import TableRow
from rdata.conversion import to_r

import abm_network as an

SPELLINGS = {
    "plain": "{:.10g}".format,
    "padded": "{:.5f}".format,
    "three decimals": "{:.3f}".format,
    "scientific": "{:.7e}".format,
    "single precision": lambda number: f"{float(np.float32(number)):.9g}",
}
BINARY = ["xlsx", "ods", "sav", "dta", "single.dta", "rds", "RData", "frame"]
FORMS = [*itertools.product(SPELLINGS, ".,"), *BINARY]
KEYS = {"missing": {"km": [99.9]}, "threshold": 0.7, "codes": {-8: "missing"}}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(frame, form, name):
    """The entry that reads the table back."""
    if form == "frame":
        return frame
    if form not in BINARY:
        spell, mark = SPELLINGS[form[0]], form[1]
        text = frame.map(lambda x: x if isinstance(x, str) else spell(x).replace(".", mark))
        text.to_csv(f"{name}.csv", sep=";" if mark == "," else ",", index=False)
        return {"file": f"{name}.csv", **({"decimal": mark} if form[0] == "three decimals" else {})}
    path = f"{name}.{form}"
    if form == "single.dta":
        frame = frame.astype(dict.fromkeys(frame.select_dtypes("number"), np.float32))
    {
        "xlsx": lambda: frame.to_excel(path, index=False),
        "ods": lambda: frame.to_excel(path, index=False),
        "sav": lambda: pyreadstat.write_sav(frame, path),
        "dta": lambda: frame.to_stata(path, write_index=False, version=118),
        "rds": lambda: rdata.write_rds(path, frame),
        "RData": lambda: rdata.write_rda(path, {"table": frame, "n": np.ones(1)}),
    }[path.rpartition(".")[2]]()
    return {"file": path, "decimal": ","}  # a number cell is never reread


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", range(len(FORMS)))
def test_every_format_and_spelling(form, seed):
    rng, n = np.random.default_rng([seed, form]), 8
    ids = rng.permutation([*rng.choice(900, n - 1, replace=False) + 1, 100_000]).astype(float)
    groups, km = np.repeat([3.0, 10.0], n // 2), rng.integers(1000, 4000, n) / 1000
    km[rng.integers(n)] = 99.9
    sexes = rng.choice(["Łucja", "boy"], n).astype(object)
    agents = pd.DataFrame({"id": ids, "group": groups, "sex": sexes, "km": km})
    wave, i, j = np.nonzero([np.equal.outer(groups, groups) & ~np.eye(n, dtype=bool)] * 2)
    weights = rng.choice([0, 0.3, 0.699, 0.7, 1.25, -8], len(i))
    links = pd.DataFrame(
        {"source": ids[i], "target": ids[j], "wave": wave + 1.0, "weight": weights}
    )
    data = an.read_data(
        agents=written(agents, FORMS[form], "agents"),
        links=written(
            links.sample(frac=1, random_state=seed, ignore_index=True),
            FORMS[rng.integers(len(FORMS))],
            "links",
        ),
        **KEYS,
    )
    assert data.links[:, data.layout.off_diagonal].ravel().tolist() == (
        np.where(weights < 0, -1, weights >= 0.7).tolist()
    )
    assert [
        float(own.replace(",", ".")) for own in (*data.agents["id"], *data.groups, *data.waves)
    ] == [*ids, 3, 10, 1, 2]
    assert data.agents["sex"].tolist() == sexes.tolist()
    np.testing.assert_allclose(data.agents["km"], np.where(km > 99, np.nan, km), rtol=1e-7)


def workbook(*rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for span in merged:
        book.active.merge_cells(span)
    book.save("a.xlsx")
    return "a.xlsx"


def test_text_and_numbers_in_one_column_each_keep_their_meaning():
    file = workbook(["id", "x", "y"], [1, "1,5", True], [2, 1.234, False], [3, "1.234", True])
    for keys in ({}, {"decimal": ","}):
        data = an.read_data(agents=file, **keys)
        assert data.covariate("x").tolist() == [1.5, 1.234, 1234]
        assert data.agents["id"].tolist() == ["1", "2", "3"]
    with pytest.raises(an.InputError, match="decimal or a thousands"):
        an.read_data(agents=workbook(["id", "x"], [1, "1,234"], [2, 2.5])).covariate("x")


def test_merged_cells_fill_their_range_but_not_under_a_title():
    file = workbook(
        ["Our survey"],
        ["id", "group", None, "x"],
        [1, "a", None, 5],
        [2],
        merged=["A1:D1", "B2:C2", "B3:C4", "D3:D4"],
    )
    assert an.read_data(agents=file).agents.to_dict("list") == {
        "id": ["1", "2"],
        "group": ["a", "a"],
        "x": [5, 5],
    }
    pd.DataFrame({"group": ["a", "", "b", ""], "id": range(4)}).to_excel("a.ods", index=False)
    document = opendocument.load("a.ods")
    for row in document.getElementsByType(TableRow)[1::2]:
        row.firstChild.setAttribute("numberrowsspanned", 2)
    document.save("a.ods")
    assert an.read_data(agents="a.ods").agents["group"].tolist() == list("aabb")


def test_a_formula_without_a_value_is_no_blank():
    with pytest.raises(an.InputError, match=r"cell B3 .* never computed"):
        an.read_data(agents=workbook(["id", "f1"], [1, 2], [2, "=A2"]), nominations="f*")


def test_declared_missing_values_hold_in_ranges_letters_and_nominations():
    frame = pd.DataFrame(
        {"id": [1, 2, 3], "age": [12, 97, 14], "f1": [2, 3, 98], "f2": [98, 1, 98]}
    )
    ranges = {name: [{"lo": 97, "hi": 99}] for name in ("age", "f1", "f2")}
    pyreadstat.write_sav(frame, "a.sav", missing_ranges=ranges)
    pyreadstat.write_dta(
        frame.astype(object).mask(frame > 96, "a"),
        "a.dta",
        missing_user_values={name: ["a"] for name in ranges},
    )
    for keys in ({"agents": "a.sav"}, {"agents": "a.dta"}, {"agents": frame, "missing": [97, 98]}):
        data = an.read_data(nominations="f*", **keys)
        assert data.matrix().tolist() == [[0, 1, 0], [1, 0, 1], [-1, -1, 0]]
        assert data.agents["age"].isna().tolist() == [False, True, False]
    with pytest.raises(an.InputError, match="declared missing in 'f1', and is also an agent's id"):
        an.read_data(agents=frame, nominations="f*", missing={"f1": [3]})


def test_labelled_ids_meet_their_codes_and_their_labels():
    names = {1: "Ann", 2: "Bo", 3: "Cy"}
    frame = pd.DataFrame({"id": [1, 2, 3], "f1": [2, 3, 1], "f2": [1, 9, 9]})
    labels = {"id": names, "f2": {1: "Cy", 9: "refused"}}  # each column has codes of its own
    pyreadstat.write_sav(frame, "a.sav", variable_value_labels=labels)
    data = an.read_data(agents="a.sav", nominations="f*", codes={9: "no link"})
    assert data.matrix().tolist() == [[0, 1, 1], [0, 0, 1], [1, 0, 0]]


def with_dimnames(matrix, converter):
    names = [matrix[own].to_numpy() for own in matrix.dims]
    stored = converter.convert_to_r_object(matrix.to_numpy().ravel("F"))
    stored.attributes = converter.convert_to_r_attributes(
        {"dim": np.array(matrix.shape), "dimnames": names}
    )
    stored.info.attributes = True
    return stored


def test_matrices_from_r_by_name_and_by_layer():
    first, ids = np.array([[0, 1, np.nan], [0, 0, 1], [0, 0, 0]]), ["c", "a", "b"]
    named = xr.DataArray(first, {"dim_0": ids, "dim_1": ids})
    rdata.write_rda(
        "all.RData",
        {
            "pupils": pd.DataFrame({"id": sorted(ids)}),
            "named": named,
            "waves": [first, first.T],
            "cube": np.dstack([first, first.T]),
        },
        constructor_dict={**to_r.DEFAULT_CLASS_MAP, xr.DataArray: with_dimnames},
    )
    with pytest.raises(an.InputError, match="several objects"):
        an.read_data(agents="all.RData", links="all.RData")
    for name in ("waves", "cube"):
        links = {"file": "all.RData", "sheet": name + "${wave}"}
        data = an.read_data(agents="all.RData", links=links, waves=[1, 2])
        assert (
            data.matrix(wave=1).T.tolist()
            == data.matrix().tolist()
            == [[0, 1, -1], [0, 0, 1], [0, 0, 0]]
        )
    data = an.read_data(agents="all.RData", links={"file": "all.RData", "sheet": "named"})
    assert data.matrix().tolist() == [[0, 1, 0], [0, 0, 0], [1, -1, 0]]


def test_numbered_nodes_are_matched_by_the_attribute_that_names_them():
    graph = nx.DiGraph([("n0", "n1")])
    nx.set_node_attributes(graph, {"n0": "b", "n1": "a"}, "label")
    agents = pd.DataFrame({"id": ["a", "b"]})
    assert an.read_data(agents=agents, links=graph).matrix().tolist() == [[0, 0], [1, 0]]
    with pytest.raises(an.InputError, match="both match the agents, but differently"):
        an.read_data(agents=agents, links=nx.relabel_nodes(graph, {"n0": "a", "n1": "b"}))
    with pytest.raises(an.InputError, match="one off"):
        an.read_data(agents=pd.DataFrame({"id": [1, 2]}), links=nx.DiGraph([(0, 1), (1, 0)]))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.net", "*Vertices 4 2\n*Edges\n1 3\n", "two kinds of vertex"),
        ("a.net", "*Vertices 2\n*Matrix\n0 1 0\n0\n", "needs 2 values"),
        ("a.graphml", '<graphml><graph><node id="a"/></graph></graphml>', "whether its edges"),
        ("a.csv", "$FL2@(#) SPSS", "an SPSS file"),
    ],
)
def test_what_cannot_be_honoured_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(an.InputError, match=message):
        an.read_data(links=name)


def test_a_declared_missing_target_is_no_answer_at_its_own_wave():
    links = pd.DataFrame({"source": 1, "target": [2, 99, 99], "wave": [1, 1, 2]})
    data = an.read_data(agents=pd.DataFrame({"id": [1, 2]}), links=links, missing=[99])
    assert data.links.tolist() == [[0, 1, 0, 0], [0, -1, 0, 0]]
