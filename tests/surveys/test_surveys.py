"""Synthetic surveys that mislead an estimator which takes them at face value."""

import json
import re
from pathlib import Path

import pytest

import abm_network as an

HERE = Path(__file__).parent
TRUTH = {
    "meeting.same(sex)": 0,
    "direct.const": -2.2,
    "direct.same(sex)": 0.8,
    "mutual.const": 1.5,
    "log_rate": -0.2,
}
CONSENT = {"meeting.same(sex)": 0.5, "direct.const": -0.8, "direct.same(sex)": 1.2, "log_rate": -1}
CEILING = "No one has more than 3 links.*max_links = 3.*nomination_limit = 3"
SHORT = {
    "estimate.draws": 100,
    "estimate.warmup": 50,
    "fit.replicates": 0,
    "simulate": {"replicates": 2},
}


@pytest.mark.parametrize(
    ("case", "message", "status"),
    [
        ("at-most-three-friends", CEILING, 0),
        ("three-nominations", CEILING, 0),
        ("undirected-listed-once", 'No link is returned.*undirected = "either".*anyway = true', 2),
        ("links-only-form", 'No link was lost.*links_only = "form"', 2),
        ("no-cross-sex-link", "No pair of different sex ever links.*cannot be told apart", 0),
        ("copied-classes", r'in 12 groups: c1, c3.*c23\..*groups = \["c0", "c2"', 0),
        ("silent-pupils", "Unusually many name nobody at wave 2.*blank_nominations", 0),
        ("ids-reshuffled", "overlap no more than chance", 2),
        ("class-sizes", "Density falls with group size.*log_size", 0),
    ],
)
def test_check_names_the_cause_first(cli, case, message, status):
    result = cli("check", HERE / case)
    said = [
        line
        for line in result.stderr.splitlines()
        if line.startswith("Error" if status else "Notice")
    ]
    assert result.exit_code == status
    assert re.search(message, said[0])


@pytest.mark.parametrize(
    ("case", "settings", "truth"),
    [
        ("structural-zeros", {}, TRUTH),
        ("at-most-three-friends", {"model.max_links": 3}, TRUTH),
        ("three-nominations", {"data.nomination_limit": 3}, TRUTH),
        ("undirected-two-waves", {}, CONSENT),
        ("undirected-listed-once", {"model.undirected": "either"}, CONSENT),
        ("copied-classes", {"data.groups": [f"c{k}" for k in range(0, 24, 2)]}, TRUTH),
        ("classes-renamed", {}, TRUTH),
        ("silent-pupils", {"data.blank_nominations": {"2": "no answer"}}, TRUTH),
        (
            "class-sizes",
            {"model.direct": ["const", "same(sex)", "log_size"]},
            {"direct.same(sex)": 0, "direct.log_size": -1.2},
        ),
    ],
)
def test_with_its_key_the_truth_is_recovered(case, settings, truth):
    study = an.load_study(HERE / case, settings=settings).check()
    assert not study.estimation.data_in_doubt
    table = (
        an.estimate(study.survey, study.game, chains=1, draws=150, warmup=50)
        .summary()
        .loc[list(truth)]
    )
    assert ((table["mean"] - list(truth.values())).abs() < 3 * table["sd"]).all(), table


def test_where_meetings_and_preferences_cannot_be_told_apart_there_is_no_split():
    quick = SHORT | {"estimate.draws": 10, "estimate.warmup": 10}
    assert an.run_study(HERE / "no-cross-sex-link", settings=quick).split is None


def test_links_that_only_form_give_their_rate():
    found = an.run_study(HERE / "links-only-form", settings=SHORT | {"model.links_only": "form"})
    text = " ".join(found.notices)
    assert found.split is None and "cannot tell meeting often from wanting it" in text
    data = found.data
    sex, layout = data.covariate("sex"), data.layout
    same, unlinked = (
        sex[layout.sender] == sex[layout.receiver],
        (data.links[0] == 0) & layout.off_diagonal,
    )
    low, high = map(
        float, re.search(r"interval (\S+) to (\S+)\) times as fast with same\(sex\)", text).groups()
    )
    assert (
        low < data.links[1, unlinked & same].mean() / data.links[1, unlinked & ~same].mean() < high
    )


def test_a_stop_can_be_overridden(cli):
    result = cli("check", HERE / "ids-reshuffled", "--set", "estimate.anyway=true")
    assert result.exit_code == 0 and "overlap no more than chance" in result.stderr


def test_check_says_that_renamed_classes_are_used_whole(cli):
    summary = json.loads(cli("check", HERE / "classes-renamed", "--json").stdout)
    assert (summary["used"][0]["agents_share"], summary["used"][0]["pairs_share"]) == (1, 1)
    assert "absent" not in summary["noted"] and summary["agents"] == 384
