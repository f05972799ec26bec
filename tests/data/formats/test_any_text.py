"""Whatever the text, the answer is a result or an InputError, never a traceback."""

import json

from helpers import random_population
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import abm_network as an
from abm_network.data.summary import summarise

DATA = random_population([4, 3])
WORDS = [
    "same",
    "both",
    "absdiff",
    "share",
    "pair",
    "linked",
    "const",
    "freeman",
    "homophily",
    "welfare",
    "mean",
    "sex",
    "age",
    "girl",
    "id",
    "group",
]
expressions = st.lists(
    st.sampled_from([*WORDS, *"()()*,\"' "]) | st.text(max_size=2), max_size=9
).map("".join) | st.builds(
    "{}({})".format,
    st.sampled_from(WORDS),
    st.lists(st.sampled_from(WORDS), max_size=3).map(", ".join),
)
CELLS = [
    "id",
    "group",
    "wave",
    "source",
    "target",
    "value",
    "f1",
    "1",
    "1",
    "2",
    "2",
    "3",
    "0",
    "9",
    "1,5",
    "1.000",
    "1e999",
    "",
    "NA",
    '"',
    "a",
    "2020-01-01",
]
rows = st.integers(1, 4).flatmap(
    lambda n: st.lists(
        st.lists(st.sampled_from(CELLS) | st.text(max_size=2), min_size=n, max_size=n), max_size=5
    )
)


def tables(*headers):
    def write(header, body, delimiter, encoding):
        return "\n".join(
            map(delimiter.join, [header[: len(body[0]) if body else 9], *body])
        ).encode(encoding, "replace")

    return st.binary(max_size=30) | st.builds(
        write,
        st.sampled_from([[], *headers]),
        rows,
        st.sampled_from(",;\t "),
        st.sampled_from(["utf-8", "utf-16"]),
    )


@settings(max_examples=500)
@given(expressions)
def test_any_feature_or_measure(text):
    for use in (
        lambda: an.LogLinearMatcher([text]).effects[0].features[0].values(DATA),
        lambda: an.Utility(direct=[text]).effects[0].features[0].values(DATA),
        lambda: an.measure(DATA, [text]),
    ):
        try:
            assert len(use())
        except an.InputError as error:
            assert str(error)


@settings(max_examples=600, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    agents=st.just(b"id,f1\n1,2\n2,\n3,1\n")
    | tables(["id", "f1", "wave", "group"], ["id", "group", "x", "f1"]),
    links=tables(["source", "target", "wave", "value"], ["source", "target", "group", "x"]),
    shape=st.sampled_from(["links", "links", "alone", "nominations", "pairs"]),
    suffix=st.sampled_from(["csv"] * 12 + ["xlsx", "net", "graphml", "sav"]),
)
def test_any_table(tmp_path, agents, links, shape, suffix):
    first, second = tmp_path / "agents.csv", tmp_path / f"links.{suffix}"
    first.write_bytes(agents)
    second.write_bytes(links)
    keys = {
        "links": {"agents": first, "links": second},
        "alone": {"links": second},
        "nominations": {"agents": first, "nominations": "f*"},
        "pairs": {"agents": first, "pairs": {"x": second}},
    }[shape]
    try:
        assert json.dumps(summarise(an.read_data(outsiders="drop", **keys)), allow_nan=False)
    except an.InputError as error:
        assert str(error)
