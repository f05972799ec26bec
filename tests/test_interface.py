"""The public names: their keywords, their docstrings and how they print."""

import ctypes
import inspect
from pathlib import Path

import numpy as np
import pytest
from helpers import random_population
from offered import offered

import abm_network as an
from abm_network.data.survey.keys import DataKeys
from abm_network.inference.estimation import METHODS
from abm_network.periods.keys import SimulateKeys

SCHEMAS = {
    an.read_data: [DataKeys],
    an.estimate: list(METHODS.values()),
    an.simulate: [SimulateKeys],
    an.split_homophily: [SimulateKeys],
}


def comparable(default):
    if isinstance(default, list | tuple | dict):
        return list(default) or None
    return default


@pytest.mark.parametrize("function", SCHEMAS, ids=lambda own: own.__name__)
def test_keywords_show_the_defaults_of_the_study_file(function):
    """Where methods differ in a default, the keyword shows None."""
    shown = inspect.signature(function).parameters
    for key in {key for schema in SCHEMAS[function] for key in schema.model_fields}:
        first, *others = [
            comparable(schema.model_fields[key].default)
            for schema in SCHEMAS[function]
            if key in schema.model_fields
        ]
        expected = first if all(other == first for other in others) else None
        assert comparable(shown[key].default) == expected, key


def test_no_option_hides_in_a_catch_all():
    hiding = [
        name
        for name in an.__all__
        if name not in ("InputError", "Notice", "Reads")
        for own in inspect.signature(getattr(an, name)).parameters.values()
        if own.kind is own.VAR_KEYWORD
    ]
    assert hiding == ["Utility"]  # for the lists of a user's own terms


def test_a_misspelt_keyword_is_an_input_error():
    with pytest.raises(an.InputError, match="Did you mean 'agents'"):
        an.read_data(agent="pupils.csv")


@pytest.mark.parametrize(
    "name", [n for n in an.__all__ if n not in ("InputError", "Notice", "Reads")]
)
def test_the_docstring_explains_every_parameter_and_the_result(name):
    public = getattr(an, name)
    text, signature = inspect.getdoc(public), inspect.signature(public)
    section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    headings = [line.partition(" :")[0] for line in section.splitlines() if line[0] != " "]
    assert {own.strip(" *") for line in headings for own in line.split(",")} == {
        name for name in signature.parameters if name[0] != "_"
    }
    if inspect.isfunction(public) and signature.return_annotation is not None:
        assert "Returns\n-------" in text


def test_the_main_objects_print_what_they_hold_and_no_addresses():
    class Named(an.Utility):
        def __repr__(self):
            return "mine"

    data = random_population([4, 5]).with_covariates({"<b>": 1})
    game = an.Game(matcher=an.LogLinearMatcher(["same(sex)"]), utility=Named(direct=["const"]))
    assert game.mesa_reason is None
    values = dict.fromkeys(game.required_parameters(), 0.0)
    shown = {
        "9 agents in 2 groups": data,
        "meeting.same(sex), direct.const, log_rate": game,
        "means of 3 replicates": an.simulate(data, game, values, replicates=3),
        "Posterior by path": an.load_posterior(
            Path(__file__).parent / "stored/format-1/posterior.nc"
        ),
    }
    for words, own in shown.items():
        for text in (repr(own), own._repr_html_()):
            assert words in text
            assert "0x" not in text
        assert "<b>" not in own._repr_html_()


@pytest.mark.parametrize("release", ["bc3d6a2", "34c11f2", "0b8a144"])
def test_every_released_name_takes_the_arguments_that_it_took(release):
    def by_position(arguments):
        return [each.rstrip("=") for each in arguments if each[0] not in ":*"]

    def required(arguments):
        return {each.lstrip(":") for each in arguments if each[0] != "*" and each[-1] != "="}

    now, listed = offered(), Path(__file__).parent / "stored" / "releases" / f"{release}.txt"
    then = {name: rest for name, *rest in map(str.split, listed.read_text().splitlines())}
    assert sorted(set(then) - set(now)) == []
    for name, arguments in then.items():
        named = {each.strip(":=") for each in arguments if each[0] != "*"}
        assert named <= {each.strip(":=") for each in now[name]}, name
        assert by_position(now[name])[: len(by_position(arguments))] == by_position(arguments), name
        if not any(each.startswith("**") for each in arguments):
            assert required(now[name]) <= required(arguments), name


def test_older_names_give_what_they_gave():
    game = an.Game(matcher=an.LogLinearMatcher(["same(sex)"]), utility=an.Utility(direct=["const"]))
    assert [block.name for block in game.blocks] == ["meeting", "direct"]
    assert (*game.meeting_blocks, *game.utility_blocks) == game.blocks
    network = an.Network(np.array([[0, 1], [0, 0]]))
    assert list((ctypes.c_int32 * 4).from_address(network.address)) == [0, 1, 0, 0]
