import contextlib
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import abm_network as an
from abm_network.runtime.checkpoints import Checkpoint

METHODS = {
    "path": {},
    "moments": {
        "estimate": {"method": "moments", "simulations": 30},
        "model.vary": ["direct.const"],
    },
    "abc": {
        "estimate": {"method": "abc", "sampler": "importance", "stages": 2, "simulations": 2000}
    },
    "ep-abc": {"estimate": {"method": "ep-abc", "simulations": 2000, "passes": 2}},
    "exchange": {
        "estimate": {"method": "exchange", "draws": 30, "warmup": 20},
        "model.meeting": [],
        "simulate.split": False,
    },
}


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    """They are slow to draw, and hold no number of their own."""
    monkeypatch.setattr("abm_network.viz.report.page.figures_of", lambda *_: {})


def interrupt_after(steps, monkeypatch):
    keep, calls = Checkpoint.keep, []

    def keep_then_stop(*arguments):
        keep(*arguments)
        calls.append(arguments[1])
        if len(calls) % steps == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", keep_then_stop)
    return calls


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.long
def test_a_run_broken_again_and_again_ends_with_the_same_numbers(
    small_study, tmp_path, monkeypatch, method
):
    settings = {**METHODS[method], "simulate.replicates": 2}
    whole, calls, resumed = (
        an.run_study(small_study, settings=settings),
        interrupt_after(7, monkeypatch),
        None,
    )
    while resumed is None:
        try:
            resumed = an.run_study(small_study, tmp_path / "out", settings=settings, resume=True)
        except KeyboardInterrupt:
            assert len(calls) < 300  # or it is not getting on
    assert len(calls) > 9
    assert resumed.posterior.draws.equals(whole.posterior.draws)
    assert resumed.fit.equals(whole.fit)
    assert resumed.results.dataset.equals(whole.results.dataset)


def test_a_checkpoint_from_another_study_or_other_data_is_refused(
    cli, small_study, tmp_path, monkeypatch
):
    interrupt_after(2, monkeypatch)
    assert cli("run", small_study, "--out", "out").exit_code == 130
    assert (
        "made from another study"
        in cli("run", small_study, "--out", "out", "--resume", "--set", "seed=9").stderr
    )
    links = tmp_path / "links.csv"
    links.write_text("\n".join(links.read_text().splitlines()[:-1]))
    assert "made from other data" in cli("run", small_study, "--out", "out", "--resume").stderr
    (tmp_path / "out/checkpoint.npz").write_bytes(b"PK\x03\x04 cut short")
    assert "is damaged" in cli("run", small_study, "--out", "out", "--resume").stderr


@pytest.mark.long
def test_a_killed_process_resumes(small_study, tmp_path):
    out, settings = tmp_path / "out", {"estimate.draws": 6000}
    command = [
        sys.executable,
        "-m",
        "abm_network",
        "run",
        small_study,
        "--out",
        out,
        "--set",
        "estimate.draws=6000",
        "--jobs",
        "1",
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not (out / "checkpoint.npz").exists():
            time.sleep(0.02)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    resumed = an.run_study(small_study, out, settings=settings, resume=True, jobs=1)
    assert resumed.posterior.draws.equals(
        an.run_study(small_study, settings=settings, jobs=1).posterior.draws
    )


def stop(*_):
    raise KeyboardInterrupt


def stop_after_the_fit(monkeypatch):
    monkeypatch.setattr("abm_network.study.run._split", stop)


def test_estimates_are_saved_before_the_later_stages(cli, small_study, monkeypatch):
    with monkeypatch.context() as patch:
        stop_after_the_fit(patch)
        stopped = cli("run", small_study, "--out", "out")
    assert stopped.exit_code == 130
    assert "The estimates are saved in out." in stopped.stderr
    early = Path("out/estimates.csv").read_bytes()
    assert cli("run", small_study, "--out", "out", "--resume").exit_code == 0
    assert Path("out/estimates.csv").read_bytes() == early

    with monkeypatch.context() as patch:
        stop_after_the_fit(patch)
        cli("run", small_study, "--out", "out", "--set", "seed=9")
    assert Path("out/estimates.csv").read_bytes() == early
    monkeypatch.delattr("abm_network.inference.chains._run_segment")  # the checkpoint has the fit
    assert cli("run", small_study, "--out", "out", "--set", "seed=9", "--resume").exit_code == 0
    assert Path("out/estimates.csv").read_bytes() != early


@pytest.mark.parametrize("stopped", ["in the fit", "in the policies", "never"])
def test_later_stages_change_without_a_new_fit(small_study, tmp_path, monkeypatch, stopped):
    monkeypatch.chdir(tmp_path)
    changed = {"simulate.periods": 2}
    whole = an.run_study(small_study, settings=changed)
    with monkeypatch.context() as patch, contextlib.suppress(KeyboardInterrupt):
        if stopped == "in the fit":
            interrupt_after(2, patch)
        elif stopped == "in the policies":
            patch.setattr("abm_network.study.running._write_outputs", stop)
        an.run_study(small_study, "out")
    if stopped != "in the fit":
        monkeypatch.delattr("abm_network.inference.estimation.Estimation.run")
    resumed = an.run_study(small_study, "out", settings=changed, resume=True)
    assert resumed.posterior.draws.equals(whole.posterior.draws)
    assert resumed.results.dataset.equals(whole.results.dataset)
    assert set(resumed.notices) >= set(whole.notices)
    assert Path("out/earlier-checkpoint.npz").exists() == (stopped == "in the policies")


def test_stored_estimates_of_another_model_are_not_taken_up(small_study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    an.run_study(small_study, "out")
    found = an.run_study(small_study, "out", settings={"model.mutual": ["same(sex)"]}, resume=True)
    assert "mutual.same(sex)" in found.posterior.draws
    assert any("fitted anew" in notice for notice in found.notices)


def test_another_command_takes_up_the_fit_of_the_same_data_and_model(cli, small_study):
    def is_taken_up(*words):
        result = cli(*words, "--set", "fit.replicates=0")
        assert result.exit_code == 0, result.stderr
        return "The estimates are taken from" in result.stderr

    assert not is_taken_up("forecast", small_study, "--out", "apart/first")
    assert not is_taken_up("run", small_study, "--out", "run")
    assert is_taken_up("forecast", small_study, "--out", "second")
    for name in ("estimates.csv", "link_chances.csv"):
        assert Path("second", name).read_bytes() == Path("apart/first", name).read_bytes()
    assert not is_taken_up("forecast", small_study, "--out", "third", "--set", "seed=4")
    links = Path("links.csv").read_text().splitlines()
    Path("links.csv").write_text("\n".join(links[:-1]))
    assert not is_taken_up("forecast", small_study, "--out", "fourth")
