"""Wishes give way in order, plans lead with facts, and a school's own lists can be scored."""

import io
import itertools

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import population, random_population

import abm_network as an
from abm_network.schools.lists.lists import distance

GAME = an.Game(utility=an.Utility(direct=["const", "same(sex)"]), rounds=40)
VALUES = {"direct.const": -1.5, "direct.same(sex)": 1.2}
QUICK = {"budget": 30, "replicates": 50, "settle": False, "alternatives": 0}
EIGHT = random_population([4, 4], density=0.4)
THIRTY = random_population([10, 10, 10], density=0.25).with_covariates(
    {"name": [f"Pupil {k}" for k in range(30)]}
)


def plan(data=THIRTY, **keys):
    return an.plan(data, GAME, VALUES, **QUICK | keys)


def classes_of(found):
    return found.table.set_index("id")["new_group"]


@pytest.mark.parametrize("seed", range(4))
def test_wishes_are_met_as_far_as_any_plan_could_in_their_order(seed):
    rng, ids = np.random.default_rng(seed), EIGHT.agents["id"].tolist()
    pairs = [
        [ids[i], ids[j]] for i, j in rng.permutation(list(itertools.combinations(range(8), 2)))
    ]
    wishes = [{"apart": pairs[:9]}, {"together": pairs[9:14]}, {"apart": pairs[14:18]}]

    def missed(classes):
        return [
            sum((classes[i] == classes[j]) == (key == "apart") for i, j in listed)
            for wish in wishes
            for key, listed in wish.items()
        ]

    best = min(missed({i: i in half for i in ids}) for half in itertools.combinations(ids, 4))
    found = plan(EIGHT, wishes=wishes)
    assert missed(classes_of(found)) == best
    assert len(found.unmet) == sum(best) > 0
    assert set(found.unmet["kind"]) == {"wish not met"}


def test_a_wish_gives_way_to_a_rule_and_is_missed_narrowly():
    girls = THIRTY.agents.query("sex == 'girl'")["id"].tolist()
    found = plan(together=[girls[:8]], wishes=[{"balance": "sex"}, {"size": [8, 12]}])
    assert classes_of(found)[girls].value_counts().max() == 8
    assert found.rules["kept"].tolist() == ["yes", "yes", "no", "yes"]
    assert "has 8 with sex = girl, and should have 6" in " ".join(found.unmet["what"])
    assert found.classes["pupils"].between(8, 12).all()


def test_the_silent_keep_someone_who_chose_them_and_sure_friends_come_first():
    links = np.zeros((12, 12), int)
    links[[1, 1, 3, 3, 5, 5], [0, 2, 4, 6, 6, 7]] = 1
    links[0, 1:] = -1
    data = population([links], sex=["girl", "boy"] * 6)
    for seed in range(3):
        keys = {"keep_friends": 1, "doubtful": [["0-3", "0-4"], ["0-5", "0-6"]], "seed": seed}
        classes = classes_of(plan(data, groups=4, **keys))
        assert list(classes[["0-0", "0-3", "0-5"]]) == list(classes[["0-1", "0-6", "0-7"]])


def test_the_facts_are_counts_from_the_survey():
    found = plan(wishes={"keep_admirers": 1})
    graphs = [THIRTY.to_networkx(group) for group in THIRTY.groups]
    links = pd.DataFrame([edge for graph in graphs for edge in graph.edges])
    kept = links[links[0].map(classes_of(found)) == links[1].map(classes_of(found))]
    expected = [[0, links[0].nunique() - kept[0].nunique()], [30 - links[1].nunique()] * 2]
    assert found.facts[["now", "plan"]].to_numpy().tolist() == expected
    assert found.pupils["friends kept"].sum() == len(kept)
    assert str(found).startswith("Pupils with none of their chosen friends: 0 now")


def test_three_plans_keep_the_rules_and_differ():
    found = plan(alternatives=2, budget=200, balance="sex", keep_friends=1)
    plans = [pd.factorize(table["new_group"])[0] for table in (found.table, *found.alternatives)]
    assert [distance(*pair) >= 6 for pair in itertools.combinations(plans, 2)] == [True] * 3
    for table in found.alternatives:
        assert plan(score=table, balance="sex", keep_friends=1).unmet.empty


def test_scoring_names_each_breach_and_what_the_edits_cost():
    rules = {"apart": [["0-0", "0-1"]], "pinned": {"0-2": "g0"}, "keep_friends": 1, "max_moves": 29}
    made = plan(**rules).table
    own = made.assign(planned=made["new_group"]).set_index("id")
    own.loc["0-2", "new_group"] = "g1"
    own.loc["0-0", "new_group"] = own.loc["0-1", "new_group"]
    found = plan(score=own.reset_index(), **rules)
    assert classes_of(found).equals(own["new_group"])
    assert {"Pupil 0 and Pupil 1 should be apart", "Pupil 2 should be in g0"} < set(
        found.unmet["what"]
    )
    assert "The edits move 2 pupils." in str(found)
    assert "The forecast of isolates changes by" in str(found)
    for lists, message in (
        (made[1:], "leaves out Pupil 0"),
        (pd.concat([made, made[:1]]), "listed twice"),
        (made.replace({"g1": "G7"}), "no group 'G7'"),
    ):
        with pytest.raises(an.InputError, match=message):
            plan(score=lists, **rules)


def test_the_workbook_has_a_sheet_for_each_class_in_which_names_stay_text():
    data = THIRTY.with_covariates({"name": [f"=HYPERLINK({k})" for k in range(30)]})
    book = openpyxl.load_workbook(io.BytesIO(plan(data).workbook()))
    assert book.sheetnames == ["Plan", "g0", "g1", "g2"]
    header, *rows = list(book["g1"].values)[:11]
    assert {"pupil", "old class", "sex", "friends kept"} < set(header)
    assert all(row[0].startswith("=HYPERLINK") for row in rows)
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
