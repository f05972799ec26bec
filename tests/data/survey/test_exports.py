"""Tables and networks as other programs export them. Each folder under cases/ is synthetic."""

from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import abm_network as an

CASES = Path(__file__).with_name("cases")


def links_of(data):
    return set(data.to_networkx().edges)


def right_links(case):
    return set(map(tuple, pd.read_csv(CASES / case / "right-links.csv", dtype=str).to_numpy()))


@pytest.mark.parametrize(
    ("case", "links"),
    [
        *((case.name, None) for case in sorted(CASES.iterdir())),
        ("network-formats-refused", "friends.gexf"),
        ("network-formats-refused", "one-relation.net"),
    ],
)
def test_an_export_gives_the_right_links(case, links):
    data = an.load_study(CASES / case, settings={"data.links": links} if links else {}).survey
    assert len(data.agents) == 8
    assert links_of(data) == right_links(case)


AGENTS = pd.DataFrame({"id": ["Ann B", "Cy", "Di"]})
LINKS = {("Ann B", "Di"), ("Di", "Ann B"), ("Cy", "Di")}


@pytest.mark.parametrize(
    "text",
    [
        'dl n=3 format=edgelist1 labels embedded data:\n"Ann B" Di\nDi "Ann B" 1\nCy Di',
        'DL N=3\nFORMAT=NODELIST1\nLABELS:\nDi,Cy,"Ann B"\nDATA:\n1 3\n2 1\n3 1',
        'dl n=3 labels embedded\ndata:\nDi Cy "Ann B"\nCy 1 0 0\n"Ann B" 1 0 0\nDi 0 0 1',
        'DL N=3 FORMAT=FULLMATRIX DIAGONAL ABSENT\nLABELS: Di Cy "Ann B"\nDATA:\n0 1\n1 0\n1 0',
        'DL NR=3 NC=3\nROW LABELS:\nDi Cy "Ann B"\nCOLUMN LABELS:\nCy Di "Ann B"\nDATA:\n'
        "0 0 1\n0 1 0\n0 1 0",
    ],
)
@pytest.mark.parametrize("suffix", [".dl", ".txt"])
def test_each_layout_of_dl(tmp_path, text, suffix):
    (path := tmp_path / f"links{suffix}").write_text(text)
    assert links_of(an.read_data(agents=AGENTS, links=path)) == LINKS


def test_a_dl_file_of_several_relations_is_refused(tmp_path):
    (path := tmp_path / "links.dl").write_text("dl n=2 nm=2 data:\n0 1\n1 0\n0 0\n1 0")
    with pytest.raises(an.InputError, match="UCINET DL .it has several matrices"):  # noqa: RUF043
        an.read_data(links=path)


@pytest.mark.parametrize("suffix", ["gexf", "gml"])
@pytest.mark.parametrize("kind", [nx.DiGraph, nx.Graph])
def test_gexf_and_gml(tmp_path, suffix, kind):
    getattr(nx, f"write_{suffix}")(kind(sorted(LINKS)), path := tmp_path / f"links.{suffix}")
    expected = LINKS | ({("Di", "Cy")} if kind is nx.Graph else set())
    assert links_of(an.read_data(agents=AGENTS, links=path)) == expected


def test_a_column_of_types_says_which_rows_go_both_ways():
    rows = [("Ann B", "Di", "Undirected"), ("Cy", "Di", "Directed")]
    links = pd.DataFrame(rows, columns=["Source", "Target", "Type"])
    assert links_of(an.read_data(agents=AGENTS, links=links)) == LINKS


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("Checked", "Unchecked"), ("x", "")])
def test_ticks_name_the_id_that_ends_their_heading(yes, no):
    rows = [[1, no, yes, yes], [2, yes, no, no], [3, no, no, no]]
    agents = pd.DataFrame(rows, columns=["id", "f___1", "f___2", "f___3"])
    data = an.read_data(agents=agents, nominations="f___*")
    assert links_of(data) == {("1", "2"), ("1", "3"), ("2", "1")}


@pytest.mark.parametrize("cell", ["2 3", "2;3", "2, 3", "2|3"])
def test_a_cell_may_hold_several_ids(cell):
    agents = pd.DataFrame({"id": [1, 2, 3], "friends": [cell, "1", ""]})
    data = an.read_data(agents=agents, nominations="friends")
    assert links_of(data) == {("1", "2"), ("1", "3"), ("2", "1")}


def test_a_first_pupil_with_a_gap_and_a_note_is_no_row_of_the_header(tmp_path):
    (path := tmp_path / "agents.csv").write_text("id,age,\n1,,new\n2,11,\n3,12,\n4,11,\n5,12,\n")
    assert len(an.read_data(agents=path).agents) == 5
