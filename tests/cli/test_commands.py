import errno
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import abm_network as an


def contents(folder):
    paths = {path.relative_to(folder).as_posix(): path for path in Path(folder).rglob("*")}
    return {name: path.is_dir() or path.read_bytes() for name, path in paths.items()}


def test_run_writes_the_outputs_with_their_fixed_names(cli, small_study):
    result = cli("run", small_study, "--out", "out")
    assert result.exit_code == 0
    assert result.stdout.strip().startswith("Preferences or meetings? (synthetic data)\nFor sex: ")
    assert (
        Path("out/estimates.csv")
        .read_text()
        .startswith("parameter,mean,sd,q2.5,q97.5,prob_negative,ess,r_hat\n")
    )
    outcomes = pd.read_csv("out/outcomes.csv")
    assert list(outcomes) == ["policy", "measure", "mean", "sd", "q2.5", "q97.5"]
    assert list(outcomes["policy"].unique()) == ["base", "tracking", "shuffle", "observed"]
    with xr.open_dataset("out/results.nc", engine="h5netcdf") as results:
        assert dict(results["density"].sizes) == {"policy": 3, "replicate": 6, "round": 31}
        for about in (results.attrs, an.load_posterior("out/posterior.nc").attrs):
            assert (about["format_version"], about["seed"], about["synthetic"]) == (1, 3, 1)
            assert (about["package_version"], about["study"]) == (
                an.__version__,
                small_study.read_text(),
            )
    assert "Synthetic data" in Path("out/report.html").read_text("utf-8")
    assert str(small_study.parent) not in Path("out/report.html").read_text("utf-8").replace(
        str(small_study), ""
    )
    assert not Path("out/checkpoint.npz").exists()


def test_jobs_change_no_number_and_the_seed_does(small_study):
    one, three = (an.run_study(small_study, jobs=jobs) for jobs in (1, 3))
    assert one.posterior.draws.equals(three.posterior.draws)
    assert one.results.dataset.equals(three.results.dataset)
    assert not one.posterior.draws.equals(
        an.run_study(small_study, settings={"seed": 4}).posterior.draws
    )


def test_a_stored_posterior_gives_the_same_simulation(small_study, tmp_path):
    first = an.run_study(small_study)
    first.posterior.save(tmp_path / "posterior.nc")
    text = small_study.read_text().replace(
        "[estimate]\nchains = 2\ndraws = 60\nwarmup = 30",
        '[parameters]\nposterior = "posterior.nc"',
    )
    small_study.write_text(text)
    assert an.run_study(small_study).results.dataset.equals(first.results.dataset)


def test_check_reports_what_was_read(cli, small_study):
    result = cli("check", small_study, "--json")
    summary, links = (
        json.loads(result.stdout),
        pd.read_csv("links.csv")["wave"].value_counts().sort_index().tolist(),
    )
    assert (summary["groups"], summary["agents"], summary["links"]) == (3, 21, links)
    assert summary["covariates"]["sex"]["levels"] == {"boy": 8, "girl": 13}
    change = summary["changes"][0]
    assert [change["lost"] + change["kept"], change["made"] + change["kept"]] == links
    assert "agents.csv: utf-8, separated by commas" in result.stderr
    assert "Links made, lost and kept" in cli("check", small_study).stdout


def test_check_expects_more_time_for_more_work(cli, small_study):
    def minutes(*settings):
        words = [word for own in settings for word in ("--set", own)]
        text = cli("check", small_study, *words).stdout
        number, unit = re.search(r"should take roughly ([\d.]+) (\w+)", text).groups()
        return float(number) * {"s": 1 / 60, "minutes": 1, "hours": 60}[unit]

    assert minutes() < 1
    longer = minutes("estimate.draws=2000000")
    assert longer == pytest.approx(10 * minutes("estimate.draws=200000"), rel=0.2)
    compiled = minutes("simulate.rounds=5000", "simulate.replicates=2000")
    on_mesa = minutes("simulate.rounds=5000", "simulate.replicates=2000", 'simulate.engine="mesa"')
    assert on_mesa > 50 * compiled


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_study_file_as_windows_saves_it(small_study, encoding, newline):
    small_study.write_bytes(
        ('title = "École"\n' + small_study.read_text()).replace("\n", newline).encode(encoding)
    )
    assert an.load_study(small_study).title == "École"


def test_a_folder_from_the_environment_is_relative_to_the_user(small_study, monkeypatch):
    monkeypatch.chdir(small_study.parent.parent)
    monkeypatch.setenv("SURVEY", small_study.parent.name)
    assert len(an.load_study(small_study, settings={"data.folder": "$SURVEY"}).data.agents) == 21
    with pytest.raises(an.InputError, match="environment variable NO_SURVEY"):
        an.load_study(small_study, settings={"data.folder": "$NO_SURVEY"})


GIVEN = '[parameters]\n"direct.const" = -1\n#'


@pytest.mark.parametrize(
    ("file", "old", "new", "wanted"),
    [
        (
            "study.toml",
            "replicates = 6",
            "replicate = 6",
            ["[simulate]", "'replicate'", "Did you mean 'replicates'"],
        ),
        ("study.toml", "mutual =", "mutal =", ["[model]", "Did you mean 'mutual'"]),
        ("study.toml", "[estimate]", "[estimat]", ["Did you mean 'estimate'"]),
        ("study.toml", "draws = 60", "draws = -1", ["[estimate]", "draws", "greater than 0"]),
        ("study.toml", "draws = 60", "draws = true", ["'draws' cannot be true"]),
        ("study.toml", "draws = 60", 'method = "pth"', ["Did you mean 'path'"]),
        ("study.toml", '"same(sex)"', '"sam(sex)"', ["direct", "Did you mean 'same'"]),
        ("study.toml", '"same(sex)"', '"same(sexx)"', ["agents.csv", "Did you mean 'sex'"]),
        ("study.toml", '"same(sex)"', '"absdiff(sex)"', ["holds text"]),
        ("study.toml", '"freeman(sex)"', '"freman(sex)"', ["Did you mean 'freeman'"]),
        ("study.toml", '"track"', '"trak"', ["policy 'tracking'", "Did you mean 'track'"]),
        ("study.toml", 'name = "tracking"', 'name = "base"', ["cannot be called 'base'"]),
        (
            "study.toml",
            "rounds = 30",
            "rounds = 2",
            ["rounds = 2 is too few", "links changed in group", "poisson"],
        ),
        ("study.toml", "rounds = 30", "rounds = true", ["rounds: give a whole number"]),
        ("study.toml", "rounds = 30", "rounds = 1e12", ["rounds"]),
        ("study.toml", "rounds = 30", "rounds = ", ["not valid TOML", "line"]),
        (
            "study.toml",
            "replicates = 6",
            "replicates = 100000000",
            ["past the limit", "`replicates`"],
        ),
        (
            "study.toml",
            "[estimate]\nchains = 2\ndraws = 60\nwarmup",
            GIVEN,
            ["[parameters]", "No value is given for", "'mutual.const'"],
        ),
        ("study.toml", "rounds = 30", 'agent = "none.py:Agent"', ["none.py: no such file"]),
        (
            "study.toml",
            "links.csv",
            "link.csv",
            ["link.csv: no such file", "Did you mean 'links.csv'"],
        ),
        (
            "links.csv",
            "wave\n",
            "wave\n0-1,ghost,g0,1\n",
            ["links.csv, row 2", "no agent 'ghost'", 'outsiders = "drop"'],
        ),
        ("agents.csv", "0-1,", "0-0,", ["agents.csv, row 3", "repeated"]),
    ],
)
def test_bad_input_exits_with_2_and_names_the_place_and_remedy(
    cli, small_study, file, old, new, wanted
):
    Path(file).write_text(Path(file).read_text().replace(old, new, 1))
    result = cli("run", "study.toml", "--out", "out")
    assert result.exit_code == 2
    assert all(words in result.stderr for words in ["study.toml", *wanted]), result.stderr
    assert not Path("out").exists()


@pytest.mark.long
def test_a_full_disk_is_a_clear_error_that_spoils_nothing(cli, small_study, monkeypatch):
    cli("run", small_study, "--out", "out")
    before, writes = contents("out"), []

    def fills_up(descriptor):
        writes.append(descriptor)
        if len(writes) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fills_up)
    result = cli("run", small_study, "--out", "out", "--set", "seed=4")
    assert result.exit_code == 2
    assert "No space left on device. Earlier files there are untouched" in result.stderr
    assert {
        name: own for name, own in contents("out").items() if name != "checkpoint.npz"
    } == before


def test_chains_sweeps_tables_and_a_users_policy_and_measure(small_study, tmp_path):
    (tmp_path / "plan.csv").write_text("id;new_group\n0-0;g1\n")
    (tmp_path / "own.py").write_text(
        "import abm_network as an\n"
        "class Merge(an.Policy):\n"
        "    def __init__(self, into): self.into = into\n"
        "    def apply(self, scenario, rng):\n"
        "        return scenario.replace(data=scenario.data.regroup([self.into] * 21))\n"
        "class Size(an.Measure):\n"
        "    def count(self, links, agents): return len(agents) ** 2\n"
    )
    policies = [
        {"name": "=merge", "kind": "own.py:Merge", "into": "all"},
        {"name": "plan", "kind": "assign", "table": "plan.csv"},
        {
            "name": "bus",
            "kind": "chain",
            "steps": [
                {"kind": "transfer", "source": "g0", "target": "g1"},
                {"kind": "keep", "groups": "g1"},
            ],
            "sweep": {"steps.1.count": [0, 3]},
        },
        {"name": "taste", "kind": "set-parameters", "sweep": {"values.direct.const": [-50, 50]}},
    ]
    found = an.run_study(
        small_study,
        tmp_path / "out",
        settings={"policies": policies, "simulate.measures": ["own.py:Size", "density"]},
    )
    table = pd.read_csv(tmp_path / "out/outcomes.csv").set_index(["measure", "policy"])["mean"]
    assert table["Size"][1:5].to_dict() == pytest.approx(
        {"'=merge": 441, "plan": 149 / 3, "bus (steps.1.count=0)": 36, "bus (steps.1.count=3)": 81}
    )
    assert (
        table["density"]["taste (values.direct.const=-50)"]
        < table["density"]["base"]
        < table["density"]["taste (values.direct.const=50)"]
    )
    assert an.plot_sweep(found.results).axes[0].lines[0].get_xydata().tolist() == [[0, 36], [3, 81]]


def test_examples_lists_and_copies_a_study_with_its_data(cli):
    assert "tracking" in cli("examples").stdout
    assert cli("examples", "tracking", "mine").exit_code == 0
    copied, bundled = an.load_study("mine").data, an.load_study("tracking").data
    assert copied.agents.equals(bundled.agents)
    assert (copied.links == bundled.links).all()
    assert (copied.synthetic, copied.positions) == (True, ("roll",))
    assert "already has" in cli("examples", "tracking", "mine").stderr


def test_help_loads_no_heavy_library():
    code = (
        "import sys, abm_network.cli; print(sorted({'numpy', 'numba', 'mesa', 'pandas'} & "
        "set(sys.modules)))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "[]\n"
    )


def test_every_public_name_loads_and_is_documented():
    reference = (Path(__file__).parents[2] / "docs/python.md").read_text("utf-8")
    assert [
        name for name in an.__all__ if not getattr(an, name).__doc__ or f"`{name}" not in reference
    ] == []
