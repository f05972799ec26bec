import numpy as np
import pytest
from helpers import population

import abm_network as an
from abm_network.data.missing import start_chances
from abm_network.data.summary import summarise


def test_the_synthetic_recife_population_matches_the_published_figures():
    data = an.synthetic_population("recife")
    layout, summary = data.layout, summarise(data)
    assert (
        summary["groups"],
        summary["agents"],
        layout.pair_counts.sum(),
        np.median(layout.sizes),
    ) == (161, 1589, 17_736, 10)
    assert data.agents["school"].nunique() == 30
    assert summary["synthetic"]
    assert summary["density"] == pytest.approx([0.172, 0.179], abs=0.0005)
    published = {
        "roll": (8.0, 5.6),
        "age": (0.83, 0.91),
        "cognitive": (0.099, 0.081),
        "conscientiousness": (0.57, 0.49),
        "neuroticism": (0.68, 0.54),
    }
    i, j = layout.sender[layout.off_diagonal], layout.receiver[layout.off_diagonal]
    for name, (mean, sd) in published.items():
        distances = np.abs(data.covariate(name)[i] - data.covariate(name)[j])
        assert distances.mean() == pytest.approx(mean, rel=0.03)
        assert distances.std() == pytest.approx(sd, rel=0.1)
    assert (data.covariate("gender")[i] != data.covariate("gender")[j]).mean() == pytest.approx(
        0.5, abs=0.01
    )


def test_a_missing_starting_link_takes_the_share_among_like_pairs():
    data = population([[[0, 1, 1], [1, 0, 0], [-1, 0, 0]]])
    # Both known pairs whose reverse is a link are links, and the density adds one more pair.
    assert start_chances(data, 0, 0).tolist() == pytest.approx(
        [0, 1, 1, 1, 0, 0, (2 + 3.5 / 6) / 3, 0, 0]
    )


def test_the_baerveldt_schools(real_data):
    summary = summarise(an.load_study("baerveldt").data)
    assert (summary["agents"], summary["links"], summary["noted"]) == (
        151,
        [246, 335],
        {"self-ties": 2},
    )


def test_the_knecht_class(real_data):
    data = an.load_study("knecht-class").data
    assert [
        list(np.flatnonzero((data.matrix(wave=wave) < 0).any(axis=1)) + 1) for wave in range(4)
    ] == [[], [2], [16, 19], []]
    assert np.argwhere(~data.present).tolist() == [[2, 20], [3, 20]]
    assert summarise(data)["noted"]["self-ties"] == 1


def test_the_knecht_schools(real_data):
    summary = summarise(
        an.load_study("knecht-schools", settings={"data.missing_covariates": "refuse"}).data
    )
    assert (summary["groups"], summary["agents"]) == (125, 2996)
    assert summary["noted"] == {
        "answer codes": 32,
        "self-ties": 10,
        "repeats": 31,
        "unknown ids": 142,
    }
    assert summary["links"] == [10_710 - 10 - 31 - 142 + 1]  # one repeat names an unknown id too
    assert [summary["covariates"][name]["missing"] for name in ("advice", "age")] == [172, 35]


def test_the_synthetic_mele_schools_match_his_first_table():
    data = an.synthetic_population("mele")
    agents, school = data.agents.groupby("group"), data.only("28")
    assert agents["gender"].value_counts()[:, "girl"][["88", "106"]].tolist() == [47, 43]
    assert agents["grade"].value_counts(normalize=True)["106"][[7, 8]].round(2).tolist() == [
        0.51,
        0.48,
    ]
    assert agents["race"].value_counts()["88"].to_dict() == {"white": 89, "other": 1}
    assert school.links.sum() == 355
    names = [f"freeman(race, {own})" for own in ("white", "black", "hispanic")] + [
        "freeman(gender)"
    ]
    assert an.measure(school, names).tolist() == pytest.approx(
        [0.720, 0.764, 0.429, 0.255], abs=0.015
    )


def test_the_spread_of_bouchers_traits_can_be_set():
    usual, wide = (
        an.synthetic_population("boucher", trait_sd=own).covariate("x") for own in (10, 16)
    )
    assert wide == pytest.approx(1.6 * usual)


@pytest.mark.parametrize("name", ["recife", "district", "boucher", "random"])
@pytest.mark.parametrize("size", [2, 25])
def test_groups_have_the_size_asked_for(name, size):
    data = an.synthetic_population(name, groups=3, size=size)
    assert data.agents["group"].value_counts().tolist() == [size] * 3
    assert data.synthetic


def test_a_random_population_has_mutual_links_of_the_degree_asked_for():
    links = an.synthetic_population("random", groups=2, size=20, degree=3).matrix("g002")
    assert (links.sum(), links.trace()) == (60, 0)
    assert (links == links.T).all()


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("mele", {"size": 9}),
        ("recife", {"size": 1}),
        ("recife", {"degree": 2}),
        ("random", {"degree": 30}),
    ],
)
def test_an_impossible_size_or_degree_is_refused(name, keys):
    with pytest.raises(an.InputError, match=next(iter(keys))):
        an.synthetic_population(name, **keys)
