"""Small synthetic files that are easy to misread. Each folder is one case."""

import base64
import copy
import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import abm_network as an
from abm_network.cli import main
from abm_network.data.formats import r_data
from abm_network.periods.keys import SimulateKeys
from abm_network.runtime.checkpoints import Checkpoint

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
    r_data._parsed.cache_clear()
    with pytest.raises(an.InputError, match=r"is an R data file.*write\.csv.*stats-files"):
        an.load_study(HERE / "message-rdata")


def test_sender_and_receiver_mark_a_level():
    study = an.load_study(HERE / "text-sender-receiver").check()
    girl, pairs = study.data.covariate("sex") == "girl", 1 - np.eye(6)
    _, sender, receiver = (own.values(study.data).reshape(6, 6) for own in study.game.features)
    assert (sender == girl[:, None] * pairs).all()
    assert (receiver == girl * pairs).all()


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (["run", "--out", "."], "outcomes.csv"),
        (["view", "--out", "links.csv"], "links.csv"),
        (["view", "--out", "study.toml"], "study.toml"),
    ],
)
def test_no_output_replaces_an_input(cli, case, words, name):
    result = cli(*words, case("output-overwrites-input"))
    assert result.exit_code == 2
    assert result.stderr.startswith(f"Error: {name} is an input")
    assert Path(name).read_bytes() == (HERE / "output-overwrites-input" / name).read_bytes()


@pytest.mark.parametrize(
    ("name", "features"),
    [
        ("report-name-column", '["const"]'),
        ("report-shows-names", '["const"]'),
        ("report-name-column", '["const", "same(name)"]'),
    ],
)
def test_a_report_names_nobody(cli, case, name, features):
    study = case(name)
    study.write_text("# Ask Pupil C again\n" + study.read_text().replace('["const"]', features))
    extra = ["--set", "parameters.direct.same(name)=0"] * ("name" in features)
    assert cli("run", study, "--out", "out", *extra).exit_code == 0
    page = Path("out/report.html").read_text("utf-8")
    images = [base64.b64decode(own).decode() for own in re.findall(r"base64,([\w+/=]+)", page)]
    assert images
    assert "Ask [withheld] again" in page
    assert not re.search(r"(?i)pupil [a-f]\b", re.sub("a pupil a", "", page + "".join(images)))


def test_control_characters_are_spelt_out(cli):
    title, feature = 'title="\\u001b]0;x\\u0007"', 'model.direct=["absdiff(sex)"]'
    for settings in ([], ["--set", title], ["--set", feature]):
        result = CliRunner().invoke(
            main, ["check", str(HERE / "terminal-text"), *settings], color=True
        )
        assert "\\x1b[31mgirl" in result.output
        assert not {"\x1b", "\x07"} & set(result.output)


@pytest.fixture
def _stopping(monkeypatch):
    keep = Checkpoint.keep

    def keep_then_stop(*arguments):
        keep(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", keep_then_stop)


@pytest.mark.usefixtures("_stopping")
def test_every_earlier_checkpoint_is_kept(cli, case):
    study = case("earlier-checkpoint-lost")
    assert [cli("run", study, "--out", "out").exit_code for _ in range(3)] == [130] * 3
    assert len(list(Path("out").glob("*.npz"))) == 3


@pytest.mark.usefixtures("_stopping")
@pytest.mark.parametrize("named", ["terms", "outer", "outer.py", "package.inner"])
def test_a_resume_notices_changed_code_however_it_is_named(cli, case, named):
    words = ["run", case("resume-changed-code"), "--out", "out", "--resume"]
    words += ["--set", f"model.terms.returned={named}:Returned"]
    Path("package").mkdir()
    for file in ("outer.py", "package/inner.py"):
        Path(file).write_text("from terms import Returned")
    assert [cli(*words).exit_code for _ in range(2)] == [130, 130]
    Path("terms.py").write_text(Path("terms.py").read_text().replace("1.0", "-5.0"))
    assert "was made from other code" in cli(*words).stderr


@pytest.mark.parametrize("command", ["check", "run"])
def test_too_many_replicates_are_refused_with_what_would_fit(cli, command):
    result = cli(command, HERE / "limits-fit-replicates")
    assert result.exit_code == 2
    assert "At most 500,000 would fit" in result.stderr


def _counts(schema):
    return [key for key, own in schema.model_fields.items() if "int" in str(own.annotation)]


@pytest.mark.parametrize("method", ["path", "moments", "exchange", "abc", "ep-abc"])
def test_every_key_that_sets_a_size_has_a_limit(method):
    study, usual = HERE / "limits-fit-replicates", {"fit.replicates": 1, "simulate.replicates": 1}
    usual["estimate"] = {"method": method, "anyway": True}
    schema = type(an.load_study(study, settings=usual).check().estimator)
    keys = [f"estimate.{key}" for key in _counts(schema)] + ["model.rounds", "simulate.periods"]
    keys += [f"simulate.{key}" for key in _counts(SimulateKeys)]
    assert len(keys) > 8
    for key in keys:
        with pytest.raises(an.InputError):
            an.load_study(study, settings=copy.deepcopy(usual) | {key: 10**13}).check()
            print("accepted", key)
