"""`check` finds what `run` would refuse, and advice, once followed, works."""

import re
import tomllib

import numpy as np
import pytest
from helpers import random_population

import abm_network as an

GAME = an.Game(utility=an.Utility(direct=["const", "same(sex)"]), rounds=150)
DATA = an.add_wave(random_population([14] * 4), GAME, {"direct.const": -1.5, "direct.same(sex)": 1})
FIRST = np.random.default_rng(0).integers(1, 6, 56)
SECOND = (FIRST + np.random.default_rng(1).integers(-1, 2, 56)).clip(1, 5)
STUDY = """
[model]
direct = ["const", "same(sex)"]
agent = { class = "behaviour", trait = "drink", low = 1, high = 5 }
[estimate]
method = "moments"
[fit]
replicates = 0
"""


@pytest.fixture
def study_of(tmp_path):
    def written(first=FIRST, second=SECOND):
        tables = an.write_tables(DATA, tmp_path)
        DATA.agents.assign(d1=first, d2=second).to_csv(tmp_path / "agents.csv", index=False)
        changing = '[data]\nchanging = { drink = ["d1", "d2"] }\n'
        (tmp_path / "study.toml").write_text(tables.replace("[data]\n", changing) + STUDY)
        return tmp_path / "study.toml"

    return written


def with_one(value):
    return [*SECOND[:17], value, *SECOND[18:]]


@pytest.mark.parametrize(
    ("second", "settings", "message"),
    [
        (with_one(2.5), [], r"id 1-3 .*'2.5' at wave 2"),
        (with_one(9), [], r"id 1-3 .*'9' at wave 2"),
        (with_one("refused"), [], r"row 19.*'refused'.*`missing`"),
        (FIRST, [], "Nobody's 'drink' changed"),
        (SECOND, ["model.agent.low=5", "model.agent.high=1"], "the lower first"),
        (SECOND, ["model.agent.low=3", "model.agent.high=3"], "the lower first"),
        (SECOND, ["model.agent.low=2", "model.agent.high=4"], "the row of id .* from 2 to 4"),
        (SECOND, ["data.levels.drink={1='a',2='b',3='c',4='d',5='e'}"], "whole number.*`levels`"),
    ],
)
def test_check_refuses_a_faulty_behaviour(cli, study_of, second, settings, message):
    result = cli("check", study_of(second=second), *(f"--set={item}" for item in settings))
    assert result.exit_code == 2
    assert re.search(message, result.stderr)


def test_a_rosters_behaviour_is_checked_too(study_of):
    study = an.load_study(study_of())
    roster = DATA.agents[["id", "group"]].assign(drink=with_one(99))
    values = dict.fromkeys(study.game.parameter_names, 0.0) | {"log_rate": 0.0}
    with pytest.raises(an.InputError, match=r"id 1-3 .*'99'"):
        an.forecast(study.data, study.game, values, roster=roster, replicates=2)


@pytest.mark.long
def test_gaps_in_a_scale_are_noticed(cli, study_of):
    result = cli("check", study_of(FIRST | 1, SECOND | 1))
    assert re.search(r"Nobody ever has 'drink' = 2, 4.*recode", result.stderr)


@pytest.mark.long
def test_a_two_point_scale_is_estimated_without_its_quadratic(study_of):
    scale = {"model.agent.low": 0, "model.agent.high": 1}
    found = an.run_study(study_of(FIRST // 3, SECOND // 3), settings=scale)
    spread = found.posterior.summary()["sd"]
    assert spread["behaviour.quadratic"] == 0 < spread["behaviour.linear"]


@pytest.mark.long
def test_the_advice_for_a_trait_that_only_rises_works(cli, study_of):
    study = study_of(second=np.maximum(FIRST, SECOND))
    advice = re.search(r"ever goes down.*(fixed = \{.*\})", cli("check", study).stderr)[1]
    found = an.run_study(study, settings={"estimate.fixed": tomllib.loads(advice)["fixed"]})
    assert not [notice for notice in found.notices if "goes down" in notice or "converge" in notice]


@pytest.mark.parametrize(
    ("method", "model"),
    [
        ("path", {}),
        ("mle", {}),
        ("exchange", {}),
        ("mle", {"model": {"direct": ["const"]}}),
        ("moments", {"model": {"direct": ["const"]}, "data.waves": [1]}),
        ("path", {"model": {"direct": ["const"]}, "data.waves": [1]}),
        ("abc", {"model": {"direct": ["const"]}, "data.waves": [1]}),
    ],
)
def test_each_method_that_a_refusal_names_takes_the_study(cli, study_of, method, model):
    study = study_of()
    if "data.waves" in model:
        study.write_text(re.sub("changing = .*", "", study.read_text()))
    with pytest.raises(an.InputError) as refusal:
        an.load_study(study, settings=model | {"estimate.method": method}).check()
    advised = re.findall(r'"([a-z-]+)"', str(refusal.value).partition("method =")[2])
    assert advised
    for name in advised:
        assert an.load_study(study, settings=model | {"estimate.method": name}).check().estimation


@pytest.mark.long
def test_a_failed_fit_of_a_behaviour_does_not_send_the_user_to_path(study_of):
    second = FIRST.copy()
    second[:2] = 6 - second[:2]
    try:
        said = " ".join(
            an.run_study(study_of(second=second), settings={"estimate.simulations": 30}).notices
        )
    except an.InputError as error:
        said = str(error)
    assert re.search("converge|identify|no finite estimate", said)
    assert "path" not in said
