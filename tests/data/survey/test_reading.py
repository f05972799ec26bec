"""One small survey, saved in every shape, format and form, must read the same."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyreadstat
import pytest

import abm_network as an

NAMES = ["Zoë", "José", "Ann Lee", "Nan"]
AGENTS = pd.DataFrame(
    {"id": NAMES, "sex": ["girl", "boy", "girl", "boy"], "age": [12.5, 11.25, 13.0, 12.0]}
)
MATRIX = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
EDGES = pd.DataFrame(
    [(NAMES[i], NAMES[j]) for i, j in np.argwhere(MATRIX)], columns=["source", "target"]
)
PAIRS = pd.DataFrame(
    [(a, b, MATRIX[i, j]) for i, a in enumerate(NAMES) for j, b in enumerate(NAMES) if i != j],
    columns=["source", "target", "link"],
)
LABELLED = pd.DataFrame(MATRIX, NAMES, NAMES)
NOMINATIONS = AGENTS.assign(friend1=["José", "Zoë", "Nan", ""], friend2=["Ann Lee", "", "", ""])
GRAPH = nx.DiGraph()
GRAPH.add_nodes_from(AGENTS.set_index("id").to_dict("index").items())
GRAPH.add_edges_from(EDGES.to_numpy().tolist())


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_is_the_survey(data):
    assert data.agents.drop(columns="group").to_dict("list") == AGENTS.to_dict("list")
    assert data.matrix().tolist() == MATRIX.tolist()


def saved(text, name="file.csv"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def csv(frame, **options):
    return frame.to_csv(**{"index": False, **options})


def r_style(frame):
    numbered = frame.set_axis(range(1, len(frame) + 1))
    return numbered.to_csv(sep=" ", index_label=False, quoting=2)


TEXT_FORMS = {
    "plain": csv,
    "tabs": lambda frame: csv(frame, sep="\t"),
    "spaces": lambda frame: csv(frame, sep=" ", na_rep="NA"),
    "byte-order mark": lambda frame: csv(frame).encode("utf-8-sig"),
    "utf-16": lambda frame: csv(frame, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda frame: csv(frame).encode("utf-16-be"),
    "windows-1252": lambda frame: csv(frame).encode("cp1252"),
    "decomposed accents": lambda frame: csv(frame).replace("é", "e\u0301"),
    "crlf": lambda frame: csv(frame, lineterminator="\r\n"),
    "bare cr": lambda frame: csv(frame, lineterminator="\r"),
    "decimal commas": lambda frame: csv(frame, sep=";", decimal=","),
    "quoted decimal commas": lambda frame: csv(frame, decimal=","),
    "excel's sep line": lambda frame: "sep=;\n" + csv(frame, sep=";"),
    "a title": lambda frame: "Friendship survey, autumn\n\n" + csv(frame),
    "blank rows and columns": lambda frame: "\n,,\n".join(
        f",{line}," for line in csv(frame).splitlines()
    ),
    "row numbers": lambda frame: csv(frame, index=True),
    "a header one cell short": r_style,
    "untidy headers": lambda frame: csv(
        frame.rename(columns={"id": " ID", "source": "Source ", "target": "TARGET"})
    ),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
@pytest.mark.parametrize("links", [EDGES, PAIRS])
def test_text_forms(form, links):
    write = TEXT_FORMS[form]
    assert_is_the_survey(
        an.read_data(agents=saved(write(AGENTS), "a.csv"), links=saved(write(links), "l.txt"))
    )


def in_format(frame, name):
    writers = {
        "csv": lambda: saved(csv(frame), name),
        "xlsx": lambda: frame.to_excel(name, index=False, startrow=2, startcol=1),
        "dta": lambda: frame.to_stata(name, write_index=False, version=118),
        "sav": lambda: pyreadstat.write_sav(frame, name),
    }
    writers[name.partition(".")[2]]()
    return name


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta", "sav"])
def test_every_shape_in_every_format(suffix):
    agents = in_format(AGENTS, f"agents.{suffix}")
    for links in (EDGES, PAIRS):
        assert_is_the_survey(an.read_data(agents=agents, links=in_format(links, f"links.{suffix}")))
    assert_is_the_survey(
        an.read_data(agents=in_format(NOMINATIONS, f"survey.{suffix}"), nominations="friend*")
    )
    numbered = pd.DataFrame(MATRIX, columns=["V1", "V2", "V3", "V4"])
    assert_is_the_survey(an.read_data(agents=agents, links=in_format(numbered, f"matrix.{suffix}")))


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(" ".join(map(str, row)) for row in MATRIX),
        "Class 1a\n" + csv(LABELLED, header=False),
        csv(LABELLED),
        csv(LABELLED, index=True),
        csv(LABELLED, index=True, index_label="id", sep=";"),
        csv(LABELLED, index=True, header=False),
        csv(LABELLED.iloc[[2, 0, 3, 1], [3, 2, 1, 0]], index=True),
        LABELLED.to_csv(sep=" ", index_label=False),
        csv(LABELLED.mask(np.eye(4, dtype=bool)), index=True),
    ],
)
def test_matrices_with_and_without_labels(text):
    assert_is_the_survey(an.read_data(agents=AGENTS, links=saved(text)))


def test_python_objects_graphml_and_pajek():
    nx.write_graphml(GRAPH, "net.graphml")
    nx.write_pajek(nx.DiGraph(EDGES.to_numpy().tolist()), "net.net")
    for links in (EDGES, MATRIX, LABELLED, GRAPH, "net.graphml", "net.net"):
        assert_is_the_survey(an.read_data(agents=AGENTS, links=links))
    assert_is_the_survey(an.read_data(agents=AGENTS.set_index("id"), links=EDGES))
    for graph in (GRAPH, "net.graphml"):
        assert_is_the_survey(an.read_data(links=graph))
    mixed = (
        '*Vertices 4\n1 "Zoë"\n2 "José"\n3 "Ann Lee"\n4 Nan\n*Edges\n1 2\n*Arcs\n1 3 '
        "1\n*Arcslist\n3 4\n"
    )
    assert_is_the_survey(an.read_data(agents=AGENTS, links=saved(mixed, "mixed.net")))


def test_graphs_for_several_waves_give_the_agents_too():
    later = GRAPH.copy()
    later.remove_node("Nan")
    data = an.read_data(links=[GRAPH, later])
    assert_is_the_survey(data)
    assert data.present.tolist() == [[True] * 4, [True, True, True, False]]


def test_value_labels():
    coded = AGENTS.assign(sex=[1, 2, 1, 2])
    pyreadstat.write_sav(coded, "a.sav", variable_value_labels={"sex": {1: "girl", 2: "boy"}})
    coded.to_stata(
        "a.dta", write_index=False, version=118, value_labels={"sex": {1: "girl", 2: "boy"}}
    )
    for name in ("a.sav", "a.dta"):
        assert_is_the_survey(an.read_data(agents=name, links=EDGES))
    pyreadstat.write_sav(
        AGENTS.assign(age=[12, 99, 13, 12]), "a.sav", variable_value_labels={"age": {99: "refused"}}
    )
    with pytest.raises(an.InputError, match=r"99 = 'refused'.*`missing`"):
        an.read_data(agents="a.sav").covariate("age")
    assert an.read_data(agents="a.sav", missing=[99]).agents["age"].isna().tolist() == [
        False,
        True,
        False,
        False,
    ]


def test_a_workbook_with_several_sheets():
    with pd.ExcelWriter("book.xlsx") as book:
        for name, frame in (("pupils", AGENTS), ("autumn", EDGES), ("spring", EDGES[:1])):
            frame.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(an.InputError, match="several sheets"):
        an.read_data(agents="book.xlsx", links="book.xlsx")
    data = an.read_data(
        agents="book.xlsx",
        links={"file": "book.xlsx", "sheet": "{wave}"},
        waves=["autumn", "spring"],
    )
    assert_is_the_survey(data)
    assert data.links[1].sum() == 1


def test_spellings_of_a_level_are_merged_with_a_notice():
    with pytest.warns(an.Notice, match="one level: girl = Girl = GIRL"):
        data = an.read_data(agents=saved("id,sex\n1,girl\n2,Girl\n3,girl \n4,GIRL\n5,boy\n"))
    assert data.covariate("sex").tolist() == ["girl"] * 4 + ["boy"]


def test_ids_match_across_padding_and_decimals_unless_the_roster_has_both():
    links = saved("source,target\n7.0,8\n08,007\n", "links.csv")
    assert an.read_data(agents=saved("id\n007\n8\n"), links=links).matrix().tolist() == [
        [0, 1],
        [1, 0],
    ]
    data = an.read_data(
        agents=saved("id\n007\n7\n"), links=saved("source,target\n7,007\n", "links.csv")
    )
    assert data.matrix().tolist() == [[0, 0], [1, 0]]


def test_ids_that_are_unique_only_within_a_group():
    agents = saved("school,class,id\n1,a,1\n2,a,1\n1,a,2\n2,a,2\n", "agents.csv")
    data = an.read_data(
        agents=agents,
        links=saved("school,class,source,target\n2,A,2,1\n"),
        group=["school", "class"],
    )
    assert (data.matrix("1/a").sum(), data.matrix("2/a").tolist()) == (0, [[0, 0], [1, 0]])
    with pytest.raises(an.InputError, match="needs a group column"):
        an.read_data(agents=agents, links=saved("source,target\n2,1\n"), group=["school", "class"])


@pytest.mark.parametrize(
    "labels",
    [
        ("2", "10"),
        ("w2", "w10"),
        ("2019-09-01", "2020-03-01"),
        ("25/09/2019", "01/03/2020"),
        ("9/25/2019", "10/1/2019"),
        ("Sep 2019", "Feb 2020"),
    ],
)
def test_waves_come_in_their_true_order(labels):
    data = an.read_data(
        agents=AGENTS,
        links=saved(
            csv(pd.concat([EDGES[:1].assign(wave=labels[1]), EDGES.assign(wave=labels[0])]))
        ),
    )
    assert data.waves == labels
    assert_is_the_survey(data)


@pytest.mark.parametrize("labels", [("pre", "post"), ("01/02/2020", "02/01/2020")])
def test_waves_of_doubtful_order_need_the_key(labels):
    links = pd.concat([EDGES.assign(wave=labels[0]), EDGES[:1].assign(wave=labels[1])])
    with pytest.raises(an.InputError, match="`waves`"):
        an.read_data(agents=AGENTS, links=links)
    assert_is_the_survey(an.read_data(agents=AGENTS, links=links, waves=labels))


def test_wide_and_long_attributes_and_nominations_agree():
    wide = saved("id,mark1,mark2,w1_f1,w2_f1\n1,5,6,2,\n2,7,7,,1\n", "wide.csv")
    long = saved("id,wave,mark,f1\n1,2,6,\n1,1,5,2\n2,1,7,\n2,2,7,1\n", "long.csv")
    for data in (
        an.read_data(
            agents=wide,
            waves=[1, 2],
            changing={"mark": ["mark1", "mark2"]},
            nominations="w{wave}_f*",
        ),
        an.read_data(agents=long, nominations="f*"),
    ):
        assert [data.at_waves(wave).covariate("mark").tolist() for wave in (0, 1)] == [
            [5, 7],
            [6, 7],
        ]
        assert data.links.tolist() == [[0, 1, 0, 0], [0, 0, 1, 0]]
        assert data.covariates == ["mark"]


def test_missing_covariates_follow_the_rule_and_never_become_zero():
    data = an.read_data(
        agents=saved("id,age\n1,\n2,NA\n3,.\n4,-99\n5,12\n6,14\n7,15\n"), missing={"age": [-99]}
    )
    with pytest.raises(an.InputError, match=r"missing for 4 agents.*missing_covariates"):
        data.covariate("age")
    dropped, imputed = (data.complete(["age"], rule=rule) for rule in ("drop", "impute"))
    assert dropped.covariate("age").tolist() == [12, 14, 15]
    assert imputed.covariate("age").tolist() == [14, 14, 14, 14, 12, 14, 15]
    assert dropped.notes[-1].amount == imputed.notes[-1].amount == 4


@pytest.mark.parametrize(
    ("extra", "key", "kind"),
    [
        ("1,1", "self_ties", "self-ties"),
        ("1,2", "repeats", "repeats"),
        ("1,9", "outsiders", "unknown ids"),
        ("1,3", "outsiders", "other groups"),
    ],
)
def test_stray_nominations_are_counted_or_refused(extra, key, kind):
    files = {
        "agents": saved("id,group\n1,a\n2,a\n3,b\n", "a.csv"),
        "links": saved(f"source,target\n1,2\n{extra}\n"),
    }
    data = an.read_data(**files, **{key: "drop"})
    assert data.links.sum() == 1
    assert [note.amount for note in data.notes if note.kind == kind] == [1]
    with pytest.raises(an.InputError, match=rf"file\.csv, row 3.*{key} = "):
        an.read_data(**files, **{key: "refuse"})


def test_no_answer_differs_from_naming_nobody():
    survey = saved("id,took_part,f1\n1,yes,2\n2,yes,\n3,no,\n")
    silent = [[0, 1, 0], [0, 0, 0], [-1, -1, 0]]
    assert (
        an.read_data(agents=survey, nominations="f*", answered="took_part").matrix().tolist()
        == silent
    )
    assert an.read_data(agents=survey, nominations="f*", blank_nominations="no answer").matrix()[
        1
    ].tolist() == [-1, 0, -1]
    edges = saved("source,target\n1,2\n2,\n3,99\n", "edges.csv")
    assert (
        an.read_data(agents=survey, links=edges, codes={"99": "missing"}).matrix().tolist()
        == silent
    )


def test_valued_ties_need_a_threshold_and_siena_codes_are_no_weights():
    with pytest.raises(an.InputError, match="`threshold`"):
        an.read_data(agents=AGENTS, links=3 * MATRIX)
    assert_is_the_survey(an.read_data(agents=AGENTS, links=2 * MATRIX + 1, threshold=2))
    coded = np.array([[0, 11, 3, 10], [9, 0, 1, 10], [0, 0, 0, 10], [10, 10, 10, 10]])
    with pytest.raises(an.InputError, match="SIENA code"):
        an.read_data(agents=AGENTS, links=coded, threshold=2)
    data = an.read_data(agents=AGENTS, links=coded, threshold=2, codes="siena")
    assert data.at_waves(0).matrix().tolist() == [[0, 1, 1], [-1, 0, 0], [0, 0, 0]]


def test_a_declared_missing_code_is_no_weight_and_damaged_text_is_refused():
    data = an.read_data(links=np.array([[0, 99], [3, 0]]), threshold=2, missing=[0, 99])
    assert data.matrix().tolist() == [[0, -1], [1, 0]]
    with pytest.raises(an.InputError, match="row 4: the file is mostly UTF-8"):
        an.read_data(agents=saved("id\nZoë\nJosé\n".encode() + b"Ren\xe9e\n"))
    with pytest.raises(an.InputError, match="not text"):
        an.read_data(agents=saved("id\nZoë\nJo\0\n"))


def test_relations_are_merged_as_asked():
    talk, play = EDGES[:3], EDGES[2:]
    by_column = pd.concat(
        [talk.assign(relation="talk"), play.assign(relation="play"), EDGES.assign(relation="fight")]
    )
    by_value = EDGES.assign(talk=[1, 1, 1, 0], play=[0, 0, 1, 1])
    for keys in (
        {"links": by_column, "relations": ["talk", "play"]},
        {"links": by_value, "value": ["talk", "play"]},
        {"links": [{"file": talk, "wave": 1}, {"file": play, "wave": 1}]},
    ):
        assert_is_the_survey(an.read_data(agents=AGENTS, merge="any", **keys))
        assert an.read_data(agents=AGENTS, merge="all", **keys).links.sum() == 1
        with pytest.raises(an.InputError, match="merge"):
            an.read_data(agents=AGENTS, **keys)


def test_pair_covariates_from_a_matrix_or_a_table_survive_regrouping():
    distances = np.abs(np.subtract.outer(*[np.arange(4.0)] * 2)) / 2
    table = pd.DataFrame(
        [(NAMES[i], NAMES[j], distances[i, j]) for i in range(4) for j in range(i)],
        columns=["source", "target", "km"],
    )
    with pytest.raises(an.InputError, match="symmetric"):
        an.read_data(agents=AGENTS, pairs={"km": table})
    for source in (distances, {"file": table, "symmetric": True}):
        data = an.read_data(agents=AGENTS.assign(group=["a", "a", "b", "b"]), pairs={"km": source})
        assert data.regroup("abba").pair_values("km").tolist() == [0, 1.5, 1.5, 0, 0, 0.5, 0.5, 0]


@pytest.mark.parametrize(
    ("agents", "links", "message"),
    [
        ("id,age\n1,12\n1,13\n", None, r"a\.csv, row 3: the id '1' is repeated from row 2"),
        ("id,age\n1,12\n2,13,5\n3,4\n", None, "row 3: 3 cells, where row 1 has 2"),
        ("id,age\n1,12\n2,13\n3,twelve\n", None, r"row 4: 'age' is mostly numbers.*`categorical`"),
        ('id,age\n1,"1,250"\n2,13\n', None, "decimal or a thousands mark"),
        ('id,age\n1,"12\n2,13\n3,14\n', None, "quotation mark"),
        ("id,age,AGE\n1,2,3\n", None, "more than one column"),
        ("id,age\n1,2\n,3\n", None, "row 3: 'id' is blank"),
        ("pupil,age\n1,2\n", "source,target\n", "no column 'id'.*The key `id`"),
        ("id,age\n1,2\n2,3\n", "from,to\n1,2\n2,1\n1,2\n2,1\n", "`source` and `target`"),
        ("id,age\n1,2\n2,3\n", "source,target,likes\n1,2,1\n2,1,0\n", r"column 'likes'.*`value`"),
        (
            "id,age\n1,2\n2,3\n",
            "source,target,link\n1,2,1\n1,2,0\n",
            "listed before with another value",
        ),
        ("id,age\n1,2\n2,3\n", "0 1 0\n0 0 0\n1 0 0\n", "3 rows, for 2 agents"),
        ("id,age\n1,2\n2,3\n3,4\n", ",1,2,3\n1,,1,\n2,,,1\n3,1,,\n", "in a matrix without zeros"),
    ],
)
def test_doubtful_files_name_the_cause_and_the_key(agents, links, message):
    with pytest.raises(an.InputError, match=message):
        an.read_data(agents=saved(agents, "a.csv"), links=saved(links) if links else []).covariate(
            "age"
        )


def test_limits_are_checked_before_allocating():
    with pytest.raises(an.InputError, match=r"30,000 is past the limit of 5,000.*`group`"):
        an.read_data(agents=pd.DataFrame({"id": range(30_000)}))
    with open("huge.csv", "wb") as file:
        file.truncate(600_000_000)
    with pytest.raises(an.InputError, match="bytes in the file"):
        an.read_data(agents="huge.csv")


def test_what_is_written_reads_back_and_holds_no_formula():
    agents = AGENTS.assign(
        id=["=1+1", "@x", "-y", "Nan"], group=["a", "a", "a", "b"], x=[-1.5, 0, np.nan, 2]
    )
    links = np.array([[0, 1, 9, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 0, 0]])
    data = an.read_data(
        agents=agents,
        links=[links, links.T],
        codes="siena",
        pairs={"km": 1.5 * (links > 0)},
        synthetic=True,
    )
    saved(an.write_tables(data, ".") + "[model]\n", "study.toml")
    assert not any(
        cell[0] in "=@" or cell == "-y"
        for name in Path().glob("*.csv")
        for cell in name.read_text("utf-8").replace(",", " ").split()
    )
    back = an.load_study("study.toml").data
    assert back.agents.equals(data.agents)
    assert np.array_equal(back.links, data.links)
    assert np.array_equal(back.pair_values("km"), data.pair_values("km"))
    an.write_graphml(data, "second.graphml", wave=1)
    graph = an.read_data(links="second.graphml")
    assert graph.agents[list(data.agents)].equals(data.agents)
    assert np.array_equal(graph.links[0], data.links[1])
    assert back.synthetic
    assert graph.synthetic
