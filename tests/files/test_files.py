"""Small synthetic files that are easy to misread. Each folder is one case."""

import json
import re
import shutil
import sys
from pathlib import Path

import pytest

import abm_network as an

HERE = Path(__file__).parent
AGE = {"covariates.age.missing": 1, "covariates.age.mean": 12}
KEPT = {"changes.0.lost": 0, "changes.0.kept": 4}


def one_wave(links, missing=0):
    return {"links": [links], "missing_share": [missing / 30]}


READ = [
    ("spss-user-missing", "", one_wave(6, 5)),
    ("spss-user-missing", "data.codes={}", one_wave(6, 5)),
    ("spss-user-missing-links", "", one_wave(4)),
    ("spss-user-missing-links", "data.codes={}", one_wave(4, 1)),
    ("missing-code-spelling", "", AGE),
    ("missing-code-decimal-comma", "", AGE),
    ("stata-float-code", "", AGE),
    ("siena-code-spelling", "", one_wave(4, 1)),
    (
        "siena-code-spelling",
        'data={agents="pupils.csv",links="links.dat",codes="siena"}',
        one_wave(4, 1),
    ),
    ("siena-advice", 'data.codes={6="missing",9="missing"}', one_wave(4, 2)),
    ("stata-float", "", one_wave(4)),
    ("graphml-id-key", "", one_wave(4)),
    ("graphml-id-capitals", "", one_wave(4) | {"agents": 6}),
    ("graphml-id-named", "", KEPT | {"changes.0.made": 0}),
    ("graphml-igraph-waves", "data.id=name", KEPT | {"changes.0.made": 1}),
    ("spss-same-label", "", {"groups": 2}),
    ("spss-group-message", "", {"groups": 2, "links": [4]}),
    ("stata-encoding", "", {"covariates.home.levels": {"Łąka": 3, "Wieś": 3}}),
    (
        "excel-times-1000",
        "",
        {"covariates.km.min": 1, "covariates.km.max": 3, "covariates.km.mean": 10.859 / 6},
    ),
    ("excel-hidden-sheet", "data.id=pupil", {"covariates.sex.levels": {"boy": 3, "girl": 3}}),
    ("excel-merged", "", {"groups": 2, "links": [4], "covariates.class.levels": {"A": 3, "B": 3}}),
    ("level-called-na", "", {"covariates.region.levels": {"Europe": 3, "North America": 3}}),
    (
        "ranked-nominations",
        'data={agents="pupils.csv",links="links.csv",value="rank",max_rank=2}',
        one_wave(5),
    ),
    ("message-rdata", "", {"links": [4, 5], "covariates.age.mean": 12}),
    ("message-second-agents-file", "", one_wave(6)),
]
SAID = [
    ("siena-advice", 0, "the values 1, 2, 3, 6 were read as links"),
    ("ranked-nominations", 0, "If 1 is the first rank, use `max_rank`"),
    ("graphml-igraph-waves", 2, 'numbered by position.*set id = "name"'),
    ("graphml-dropped-graphs", 2, "holds 2 graphs"),
    ("pajek-time", 2, "times in brackets"),
    ("excel-hidden-sheet", 2, "hidden sheet 'old'"),
    ("excel-stray-cell", 2, "cell CA1000000"),
    ("code-is-an-id", 2, "'99' is a code under `codes`, and also an agent's id"),
    ("message-did-you-mean", 2, "'11' is in group B, not in group A"),
    ("message-matrix-labels", 2, "no id here matches.*id1, id2.*1, 2, 3"),
    ("limits-waves", 2, "101 is past the limit of 100"),
]


@pytest.fixture
def case(tmp_path):
    """Copy a case into the folder where commands run."""
    return lambda name: shutil.copytree(HERE / name, tmp_path, dirs_exist_ok=True) / "study.toml"


@pytest.mark.parametrize(("name", "setting", "right"), READ)
def test_what_is_read(cli, name, setting, right):
    result = cli("check", HERE / name, "--json", *(["--set", setting] if setting else []))
    assert result.exit_code == 0, result.stderr
    for path, value in right.items():
        found = json.loads(result.stdout)
        for step in path.split("."):
            found = found[int(step) if step.isdigit() else step]
        assert found == pytest.approx(value)


@pytest.mark.parametrize(("name", "status", "message"), SAID)
def test_what_is_said(cli, name, status, message):
    result = cli("check", HERE / name)
    assert result.exit_code == status
    assert re.search(message, result.stderr)


def test_an_r_file_without_the_extra_says_how_to_save_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(an.InputError, match=r"is an R data file.*write\.csv.*stats-files"):
        an.load_study(HERE / "message-rdata")
