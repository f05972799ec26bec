"""Files that R itself wrote, by tests/files/r/make.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abm_network as an

FOLDER = Path(__file__).parents[2] / "files" / "r"
IDS = ["ada", "bo", "cy", "dée", "eli"]
FIRST = np.zeros((5, 5), int)
FIRST[[0, 0, 1, 3], [1, 2, 0, 2]] = 1
FORMS = ["plain", "logical", "whole", "column_names", "row_names", "no_names", "titled", "frame"]
FORMS += ["named_frame", "table", "sparse", "sparse_logical", "sparse_pattern", "sparse_triplets"]
FORMS += ["sparse_rows", "dense", "igraph", "igraph_unnamed", "network", "network_unnamed"]


def part(file, sheet=None, **keys):
    return {"file": FOLDER / file, **({"sheet": sheet} if sheet else {}), **keys}


def read(links, **keys):
    return an.read_data(agents=pd.DataFrame({"id": IDS}), links=links, **keys)


@pytest.mark.parametrize("sheet", [*(f"links${form}" for form in FORMS), "edges"])
def test_links_in_every_form_that_r_users_have(sheet):
    assert (read(part("links.RData", sheet)).matrix() == FIRST).all()


@pytest.mark.parametrize("form", ["sparse", "igraph", "network", "dist"])
def test_symmetric_storage_is_read_both_ways(form):
    assert (read(part("links.RData", f"both_ways${form}")).matrix() == FIRST | FIRST.T).all()


@pytest.mark.parametrize("sheet", ["statnet", "links$igraph"])
def test_a_graph_gives_its_vertices_attributes_and_missing_edges(sheet):
    data = an.read_data(links=part("links.RData", sheet))
    assert dict(zip(data.agents["id"], data.covariate("points"), strict=True)) == dict(
        zip(IDS, range(10, 60, 10), strict=True)
    )
    assert (data.links < 0).sum() == (sheet == "statnet")


def test_layers_and_parts_are_taken_by_their_names():
    for sheet, waves in ("layers${wave}", [2, 3]), ("waves$t{wave}", [1, 2]):
        data = read(part("links.RData", sheet), waves=waves)
        assert (data.links.reshape(2, 5, 5) == [FIRST, FIRST.T]).all()
    with pytest.raises(an.InputError, match=r"no matrix, data frame or vector 'layers\$1'"):
        read(part("links.RData", "layers$1"))
    with pytest.raises(an.InputError, match=r"more than one object is called 'twice\$a'"):
        read(part("links.RData", "twice$a"))


def test_no_object_is_passed_over_for_another():
    for file in ("two.RData", "unreadable.RData"):
        with pytest.raises(an.InputError, match=r"several objects could be meant \(friends, same"):
            read(FOLDER / file)
    with pytest.raises(an.InputError, match="'friends' is a bipartite"):
        read(part("unreadable.RData", "friends"))
    assert (read(FOLDER / "one.RData").matrix() == FIRST).all()


def test_a_data_frame_is_read_whatever_lies_beside_it():
    with pytest.warns(an.Notice, match="hobbies hold lists"):
        agents = an.read_data(agents=FOLDER / "pupils.RData").agents.astype(object).fillna("?")
    assert agents["id"].tolist() == IDS
    assert agents["sex"].tolist() == ["f", "m", "f", "?", "m"]
    assert agents["age"].tolist() == [11.5, 12, "?", 13, 12]
    assert agents.loc[1, ["born", "asked"]].tolist() == ["2012-03-02", "2024-01-01 01:30:00"]
    assert agents["scaled"].tolist() == pytest.approx(np.arange(-2, 3) / np.sqrt(2.5))
    assert agents["track"].tolist() == [
        "academic",
        "vocational",
        "vocational",
        "academic",
        "academic",
    ]
    assert agents["mark"].tolist() == [7, "?", 5, 6, "?"]
    assert agents["scores.art"].tolist() == [6, 7, 8, 9, 10]
    assert (
        an.read_data(agents=FOLDER / "tibble.rds", numeric=["track"]).covariate("track").sum() == 7
    )


def test_two_columns_of_one_name_are_refused():
    with pytest.raises(an.InputError, match="more than one column is called age"):
        an.read_data(agents=FOLDER / "repeated.rds")


@pytest.mark.parametrize("ids", [IDS, [0, 1, 2, 3, 4], [5, 4, 3, 2, 1]])
def test_rows_without_names_are_in_the_order_of_the_agents(ids):
    further = [part("covariates.RData", name) for name in ("sex", "alcohol")]
    further.append(part("covariates.RData", "smoking", columns=["s1", "s2"]))
    data = an.read_data(agents=[pd.DataFrame({"id": ids}), *further])
    assert data.agents[["sex", "V2", "s1"]].T.to_numpy().tolist() == [
        [1, 2, 1, 2, 2],
        [2, 3, 4, 5, 6],
        [10, 20, 30, 40, 50],
    ]


def test_a_matrix_alone_numbers_its_agents_from_one_as_r_does():
    edges = pd.DataFrame({"source": [1], "target": [5]})
    data = an.read_data(agents=part("covariates.RData", "alcohol"), links=edges)
    assert data.agents["id"].tolist() == list("12345")
    assert (data.covariate("V1") == [1, 2, 3, 4, 5]).all()


def test_a_vector_with_names_is_joined_by_them():
    data = an.read_data(agents=[pd.DataFrame({"id": IDS}), part("covariates.RData", "by_name")])
    assert data.covariate("by_name").tolist() == [10, 20, 30, 40, 50]


def test_pandas_own_row_numbers_are_no_ids_either():
    agents = [pd.DataFrame({"id": range(1, 6)}), pd.DataFrame({"x": range(5)})]
    data = an.read_data(agents=agents, links=pd.DataFrame(FIRST), outsiders="drop")
    assert (data.matrix() == FIRST).all()
    assert data.covariate("x").tolist() == [0, 1, 2, 3, 4]


def test_a_repeated_label_of_a_matrix_is_named(tmp_path):
    matrix = pd.DataFrame(FIRST, IDS, ["ada", "ada", *IDS[2:]])
    (tmp_path / "near.csv").write_text(matrix.to_csv(), encoding="utf-8")
    with pytest.raises(an.InputError, match="the label 'ada' is repeated"):
        read(tmp_path / "near.csv")
