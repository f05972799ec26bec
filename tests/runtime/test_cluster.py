"""A real scheduler and two worker processes, on loopback."""

import contextlib
import os
import signal
import subprocess
import sys

import distributed
import pytest

import abm_network as an
from abm_network.runtime.checkpoints import Checkpoint

OWN_CODE = """
import abm_network as an

class Returned(an.Term):
    @staticmethod
    def change(net, x, i, j):
        return x[i, j] * net.links[j, i]

class Shy(an.NetworkAgent):
    def link_chance(self, other):
        return super().link_chance(other) / 2
"""


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as own,
    ):
        yield own


def assert_same_numbers(local, remote):
    assert remote.posterior.draws.equals(local.posterior.draws)
    assert remote.results.dataset.equals(local.results.dataset)
    assert remote.split.table.equals(local.split.table)


@pytest.mark.parametrize(
    "settings",
    [
        {"model.terms.returned": "own.py:Returned", "model.returned": ["same(sex)"]},
        {
            "model.agent": "own.py:Shy",
            "estimate": {"method": "abc", "simulations": 20, "acceptance": 0.5},
            "simulate.snapshots": 1,
        },
        {"estimate": {"method": "ep-abc", "simulations": 2000}},
    ],
)
@pytest.mark.long
def test_the_numbers_equal_the_local_ones_with_a_users_classes(client, small_study, settings):
    small_study.with_name("own.py").write_text(OWN_CODE)
    remote = an.run_study(small_study, settings=settings, client=client.scheduler.address)
    assert_same_numbers(an.run_study(small_study, settings=settings), remote)


@pytest.mark.long
def test_the_numbers_survive_a_worker_killed_midway(client, small_study, monkeypatch):
    local, keep = an.run_study(small_study), Checkpoint.keep
    victims = list(client.run(os.getpid).values())[:1]

    def keep_and_kill(self, stage, done, state):
        keep(self, stage, done, state)
        if stage.startswith("Comparing policies") and victims:  # later pieces are in flight
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(Checkpoint, "keep", keep_and_kill)
    assert_same_numbers(local, an.run_study(small_study, client=client))
    assert not victims


@pytest.mark.long
def test_a_mapped_function_runs_on_the_workers_in_order(client):
    results = an.parallel_map(lambda item: (item * item, os.getpid()), range(6), client=client)
    assert [square for square, _ in results] == [0, 1, 4, 9, 16, 25]
    assert os.getpid() not in {process for _, process in results}


@pytest.mark.long
def test_a_lost_scheduler_leaves_a_checkpoint_that_resumes(small_study, tmp_path, monkeypatch):
    local, keep, out = an.run_study(small_study), Checkpoint.keep, tmp_path / "out"
    command, place = [sys.executable, "-m", "dask"], ["--host", "127.0.0.1", "--no-dashboard"]
    place += ["--scheduler-file", tmp_path / "scheduler.json"]
    with contextlib.ExitStack() as stack:
        processes = []
        for role in (
            ["scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0"],
            ["worker", "--no-nanny"],
        ):
            process = subprocess.Popen([*command, *role, *place], stderr=subprocess.DEVNULL)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        with distributed.Client(scheduler_file=str(place[-1]), set_as_default=False) as own:
            address = own.scheduler.address

        def keep_and_kill(self, stage, done, state):
            keep(self, stage, done, state)
            processes[0].kill()

        monkeypatch.setattr(Checkpoint, "keep", keep_and_kill)
        with pytest.raises(an.InputError, match=r"scheduler was lost.*--resume"):
            an.run_study(small_study, out, client=address)
    assert (out / "checkpoint.npz").exists()
    assert_same_numbers(local, an.run_study(small_study, out, resume=True))
