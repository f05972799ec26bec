"""Lists from facts, against the best that trying every assignment finds."""

import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import population, random_population

import abm_network as an
from abm_network.schools.lists.exchanging import Exchange
from abm_network.schools.lists.goals import Goal, Rank
from abm_network.schools.lists.keys import ListKeys
from abm_network.schools.lists.making import Lister

NAMES = [f"{first} {last}" for first in ("Ada", "Bo", "Zoë") for last in ("Ash", "Elm", "Oak")]
EVERY = np.array(list(itertools.product(range(3), repeat=9)))
SEATS = EVERY[:, :, None] == np.arange(3)  # (assignment, pupil, class)
TOGETHER = EVERY[:, :, None] == EVERY[:, None, :]
CLASSES = ["x", "y", "z"]


def nine(seed):
    rng = np.random.default_rng(seed)
    data = random_population([9], seed, density=0.28)
    return data.with_covariates({"name": NAMES, "kind": rng.permutation(list("aaaabbbcc"))})


def classes_of(made):
    return made.table["new_group"].map(CLASSES.index).to_numpy()


def shortfalls(links, wanted):
    return (
        (np.minimum(links.sum(axis=1), wanted) - (TOGETHER * links).sum(axis=2)).clip(0).sum(axis=1)
    )


def misses(data, key, value):
    """For every assignment, by how many pupils it misses a rule."""
    links, kinds = data.matrix(), data.covariate("kind")
    counts = np.stack([SEATS[:, kinds == kind].sum(axis=1) for kind in "abc"], axis=1)
    if key == "size":
        low, high = np.transpose([value[name] for name in CLASSES])
        return np.maximum(low - SEATS.sum(axis=1), SEATS.sum(axis=1) - high).clip(0).sum(axis=1)
    if key == "balance":
        shares = counts.sum(axis=2, keepdims=True) / 3
        return (
            np.maximum(np.floor(shares) - counts, counts - np.ceil(shares)).clip(0).sum(axis=(1, 2))
        )
    if key == "never_alone":
        return (counts == 1).sum(axis=(1, 2))
    if key == "at_most":
        return (counts[:, 0] - 2).clip(0).sum(axis=1)
    if key == "allowed":
        return counts[:, 1, 0] + (EVERY[:, 0] != 0)
    if key == "max_clique":
        cliques = [each for each in nx.find_cliques(nx.Graph(links)) if len(each) > value]
        return sum((SEATS[:, each].sum(axis=1) - value).clip(0).sum(axis=1) for each in cliques)
    return shortfalls(links * links.T, value)


RULES = {
    "balance": "kind",
    "never_alone": "kind",
    "at_most": [{"where": {"kind": "a"}, "count": 2}],
    "allowed": [
        {"where": {"kind": "b"}, "not_groups": "x"},
        {"where": {"name": "ash, ada"}, "groups": ["x"]},
    ],
    "max_clique": 2,
    "keep_mutual": 1,
}
SIZES = {"x": [2, 4], "y": [3, 4], "z": [2, 3]}


@pytest.mark.parametrize("seed", range(6))
def test_small_schools_get_the_best_of_all_assignments(seed):
    data, links = nine(seed), nine(seed).matrix()
    strict, *wished = np.roll(list(RULES), seed)[[0, 3, 2, 5]].tolist()
    ranks = [misses(data, "size", SIZES) + misses(data, strict, RULES[strict])]
    ranks += [misses(data, key, RULES[key]) for key in wished]
    ranks += [shortfalls(kind, 1) for kind in (links, links.T, links * links.T)]
    ranks += [shortfalls(links * (links.sum(axis=0) == 0)[:, None], 2), shortfalls(links, 9)]
    ranks = np.column_stack(np.broadcast_arrays(*ranks))
    best = ranks[np.lexsort(ranks.T[::-1])[0]]
    keys = {strict: RULES[strict], "wishes": [{key: RULES[key]} for key in wished]}
    if best[0]:
        with pytest.raises(an.InputError, match="cannot"):
            an.lists(data, groups=CLASSES, size=SIZES, **keys)
        return
    made = an.lists(data, groups=CLASSES, size=SIZES, **keys)
    assert ranks[classes_of(made) @ 3 ** np.arange(9)[::-1]].tolist() == best.tolist()
    assert (made.rules["kept"][2:] == "yes").tolist() == (best[1:4] == 0).tolist()
    assert made.counts["plan"]["choices kept"] == links.sum() - best[-1]


@pytest.mark.parametrize("key", RULES)
def test_the_search_knows_what_each_move_and_swap_would_cost(key):
    data, digits = nine(3), 3 ** np.arange(9)[::-1]
    lister = Lister(data, ListKeys(groups=CLASSES, wishes=[{key: RULES[key]}]), Path())
    ranks = [Rank([Goal(lister.school, lister.rules[1:])])]
    exact, plan = misses(data, key, RULES[key]), np.array([0, 1, 2, 2, 0, 1, 1, 0, 0])
    moves, swaps = Exchange(lister.school, ranks, plan, np.arange(3), 1).costs(np.zeros(9))
    now = plan @ digits
    for one, other in np.argwhere(plan[:, None] != plan):
        step = plan[other] - plan[one]
        assert moves[one, plan[other]] == exact[now + step * digits[one]] - exact[now]
        swapped = exact[now + step * (digits[one] - digits[other])] - exact[now]
        assert swaps[one, other] == swapped or (
            key == "keep_mutual" and swaps[one, other] > swapped
        )


def test_wishes_of_equal_rank_share_the_loss():
    data = population([np.zeros((12, 12))])
    pairs = [[f"0-{k}", f"0-{k + 1}"] for k in range(0, 8, 2)]
    for wishes, missed in (
        ([{"apart": pairs, "together": pairs}], {"wish 1: apart": 2, "wish 1: together": 2}),
        ([{"apart": pairs}, {"together": pairs}], {"wish 2: together": 4}),
    ):
        assert (
            an.lists(data, groups=2, wishes=wishes).unmet["rule"].value_counts().to_dict() == missed
        )


def test_a_balance_follows_unequal_classes_but_keeps_a_small_kind_even():
    data = random_population([87], density=0.02)
    data = data.with_covariates({"conduct": np.where(np.arange(87) < 6, "high", "low")})
    sizes = {"x": 29, "y": 30, "z": 28}
    made = an.lists(data, groups=CLASSES, size=sizes, balance=["conduct", "sex"]).classes
    assert made["pupils"].tolist() == [29, 30, 28]
    assert made["conduct = high"].tolist() == [2, 2, 2]
    small = an.lists(
        data.select(np.arange(87) < 30), groups=["x", "y"], size={"x": 10}, balance="sex"
    )
    assert small.classes["sex = girl"].tolist() == [6, 12]


def test_a_clash_is_told_in_names_and_with_the_child_whom_it_concerns():
    links = np.zeros((9, 9))
    links[[0, 2, 4], [1, 3, 5]] = 1
    data = population([links], name=NAMES)
    with pytest.raises(an.InputError) as refusal:
        an.lists(data, groups=3, keep_friends=1, apart=[["0-2", "Bo Ash"], ["Zoe Ash", "0-8"]])
    assert str(refusal.value).splitlines()[1:3] == [
        "- apart = [Ada Oak, Bo Ash]",
        "- keep_friends = 1, for Ada Oak (who needs Bo Ash)",
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"apart": [["Ada Ahs", "0-1"]]}, "Did you mean 'Ada Ash'"),
        ({"pinned": {"Bo Elm": "x"}}, r"may be Bo Elm \(0-4\) or Bo Elm \(0-8\)"),
        ({"allowed": {"where": {"kind": "d"}, "groups": "x"}}, "No agent has kind = 'd'"),
        ({"allowed": {"where": {"kind": "a"}, "groups": "w"}}, "no group 'w'"),
        ({"allowed": {"where": {"kind": "a"}}}, "not_groups"),
        ({"at_most": {"where": {"kind": "a"}, "count": 1}}, "1 in a class, of the 4 with kind = a"),
        ({"size": {"w": 3}}, "size: the plan has no group 'w'"),
        ({"size": {"x": [4, 2]}}, "the least and then the greatest"),
    ],
)
def test_mistakes_are_named(keys, message):
    data = nine(0).with_covariates({"name": [*NAMES[:8], "Bo Elm"]})
    with pytest.raises(an.InputError, match=message):
        an.lists(data, groups=CLASSES, **keys)


def test_breaking_up_old_classes_is_shown_with_its_cost():
    data = random_population([8, 8], density=0.5)
    made = an.lists(data, balance="group")
    kept = made.counts.loc["choices kept"]
    assert kept["plan"] < kept["unmixed"] == kept["best"] == data.links.sum()
    assert f"kept {kept['unmixed']} choices in place of {kept['plan']}" in str(made)
    assert "unmixed" not in an.lists(data, balance="sex").counts


@pytest.mark.parametrize("aim", [{}, {"minimize": "freeman(sex)"}])
def test_a_plan_is_never_worse_on_the_facts(aim):
    data = random_population([10, 10, 10], density=0.2)
    game = an.Game(utility=an.Utility(direct=["const", "same(sex)"]), rounds=40)
    values, rules = {"direct.const": -1, "direct.same(sex)": 1}, {"balance": "group"}
    quick = {"budget": 60, "replicates": 50, "settle": False, "alternatives": 0}
    listed = an.lists(data, **rules).counts["plan"]
    planned = an.plan(data, game, values, **rules, **quick, **aim).counts["plan"]
    assert (planned[:3] <= listed[:3]).all()
    assert aim or planned["choices kept"] >= listed["choices kept"]


def test_published_lists_change_by_the_fewest_moves_and_a_leavers_rule_lapses():
    data = nine(1)
    published = pd.DataFrame(
        {"id": ["gone", *data.agents["id"][:8]], "new_group": list("zxxxxyyyz")}
    )
    published["pupil"] = ["Cy Fir", *NAMES[:8]]
    rules = {"apart": [["Cy Fir", "0-1"], ["0-4", "0-5"]], "pinned": {"gone": "z"}}
    with pytest.warns(an.Notice, match="In 2 cases a rule names someone who has left"):
        made = an.lists(data, published=published, wishes={"balance": "kind"}, **rules)
    before = np.array([0, 0, 0, 0, 1, 1, 1, 2])
    is_sound = (SEATS.sum(axis=1) == 3).all(axis=1) & ~TOGETHER[:, 4, 5]
    movers = np.flatnonzero(classes_of(made)[:8] != before)
    assert len(movers) == (EVERY[is_sound, :8] != before).sum(axis=1).min() == 2
    assert made.moves["id"].tolist() == [f"0-{k}" for k in movers]
    assert made.moves["from"].tolist() == ["x", "y"]
    assert "Bo Elm and Bo Oak should be apart" in made.moves["reason"].iloc[1]
    assert "Cy Fir has left, so `apart` lapses for them" in made.unmet["what"].tolist()
    with pytest.raises(an.InputError, match="not among the agents"):
        an.lists(data, published=published, apart=[["Cy Fur", "0-1"]])
    nameless = published.drop(columns="pupil")
    assert an.lists(data, published=nameless, **rules).unmet["kind"].eq("rule lapsed").sum() == 2
    with pytest.raises(an.InputError, match="Did you mean 'Bo Elm'"):
        an.lists(data, published=nameless, apart=[["Bo Elmm", "0-1"]])


@pytest.mark.long
def test_a_large_school_is_searched_in_parts_and_its_seed_settles_it():
    data = random_population([20] * 9, density=0.12)
    keys = {"balance": "sex", "never_alone": "school", "keep_mutual": 1, "max_clique": 2}
    first, again = (an.lists(data, **keys) for _ in range(2))
    assert first.table.equals(again.table)
    assert set(first.rules["kept"]) == {"yes"}
