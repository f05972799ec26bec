"""The order of rows and of levels, and agents who are at none of the waves."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import applied, district_pupils, notices_of, study_file

import abm_network as an

ABILITIES = ["very low", "low", "high", "very high"]
CODES = np.resize([3, 1, 4, 2], 24)
PLAIN = an.Game(utility=an.Utility(direct=["const"]))
PUPILS = pd.DataFrame(
    {
        "id": ["ana", "bo", "cy", "di"],
        "group": ["7A", "7B", "7A", "7B"],
        "sex": ["girl", "girl", "boy", "boy"],
        "age": [10, 11, 12, 13],
    }
)


def coded(tmp_path):
    levels = {"x": {str(4 - k): name for k, name in enumerate(ABILITIES[::-1])}}
    return {"agents": district_pupils(2).assign(x=CODES), "levels": levels}


def categorical(tmp_path):
    column = pd.Categorical.from_codes(CODES - 1, ABILITIES, ordered=True)
    return {"agents": district_pupils(2).assign(x=column)}


def labelled(tmp_path):
    labels = {"x": dict(enumerate(ABILITIES, 1))}
    frame = district_pupils(2).assign(x=CODES)
    pyreadstat.write_sav(frame, str(tmp_path / "pupils.sav"), variable_value_labels=labels)
    return {"agents": tmp_path / "pupils.sav"}


def spelt(*texts):
    return lambda tmp_path: {"agents": district_pupils(2).assign(x=np.array(texts)[CODES - 1])}


@pytest.mark.parametrize(
    "keys",
    [
        coded,
        categorical,
        labelled,
        spelt("31/01/2012", "01/02/2012", "20/11/2012", "02/12/2012"),
        spelt("1/31/2012", "2/1/2012", "11/20/2012", "12/2/2012"),
        spelt("3 March 2011", "1 April 2011", "2 January 2012", "4 February 2012"),
        spelt("Level 8", "Level 9", "Level 10", "Level 11"),
    ],
)
def test_tracking_keeps_the_order_of_levels_and_dates(keys, tmp_path):
    data = an.read_data(**keys(tmp_path)).with_covariates({"code": CODES})
    assert not notices_of(applied, an.Track(by="x"), data, PLAIN)
    classes = applied(an.Track(by="x"), data, PLAIN).agents.groupby("group")["code"].agg(frozenset)
    assert set(classes) == {frozenset([1, 2]), frozenset([3, 4])}
    written = an.load_study(study_file(tmp_path, data, '[model]\ndirect = ["const"]')).data
    assert not notices_of(applied, an.Track(by="x"), written, PLAIN)


@pytest.mark.parametrize(
    "texts", [ABILITIES, ["01/02/2012", "02/01/2012", "03/04/2012", "04/03/2012"]]
)
def test_where_no_order_is_known_a_notice_states_the_one_used(texts):
    said = notices_of(applied, an.Track(by="x"), an.read_data(**spelt(*texts)(None)), PLAIN)
    assert ", ".join(sorted(texts)) in said and "levels = { x = { 1 =" in said


@pytest.mark.parametrize(
    "pupils", [PUPILS, PUPILS.set_axis([7, 3, 9, 1]), PUPILS.sort_values("group"), PUPILS[::-1]]
)
def test_a_column_of_the_users_frame_lands_on_its_own_pupils(pupils):
    data = an.read_data(agents=pupils)
    for source in (pupils, pupils.set_index("id"), data.agents):
        agents = data.with_covariates({"months": source["age"] * 12}).agents
        assert list(agents["months"]) == list(12 * agents["age"])
        assert set(data.select(source["sex"] == "girl").agents["id"]) == {"ana", "bo"}
        agents = data.regroup(source["sex"]).agents
        assert list(agents["group"]) == list(agents["sex"])


def test_a_series_that_cannot_be_matched_is_refused_once_rows_have_moved(tmp_path):
    PUPILS.to_csv(tmp_path / "pupils.csv", index=False)
    data = an.read_data(agents=tmp_path / "pupils.csv")
    with pytest.raises(an.InputError, match="cannot be matched"):
        data.with_covariates({"months": pd.read_csv(tmp_path / "pupils.csv")["age"] * 12})
    agents = data.with_covariates({"copy": data.agents.sort_values("age")["age"]}).agents
    assert list(agents["copy"]) == list(agents["age"])


def test_a_tie_is_imputed_alike_whatever_the_levels_are_called():
    pupils = pd.DataFrame(
        {"id": list("abcde"), "x": ["p", "q", "p", "q", None], "y": [1, 2, 3, 9, None]}
    )
    other = pupils.assign(x=pupils["x"].map({"p": "z", "q": "a"}), y=-pupils["y"])[::-1]
    first, second = (
        an.read_data(agents=of).complete(["x", "y"], rule="impute").agents.set_index("id").loc["e"]
        for of in (pupils, other)
    )
    assert list(first[["x", "y"]]) == ["p", 3] and list(second[["x", "y"]]) == ["z", -3]


@pytest.mark.parametrize(("waves", "count"), [([1, 2], 4), ([1, 2, 3], 5)])
def test_a_latecomer_stops_no_study_and_counts_only_at_their_own_waves(waves, count):
    rows = [PUPILS.assign(wave=wave, mood=["glad", "sad"][wave % 2]) for wave in (1, 2, 3)]
    late = pd.DataFrame([{"id": "ed", "group": "7A", "sex": "boy", "wave": 3, "mood": "sad"}])
    links = pd.DataFrame({"source": "ana", "target": "cy", "wave": [1, 2, 3]})
    data = an.read_data(agents=pd.concat([*rows, late]), links=links, waves=waves)
    game = an.Game(utility=an.Utility(direct=["both(sex, boy)", "sender(mood, glad)"]))
    assert len(game.prepare(data).agents) == count
