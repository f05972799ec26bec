"""Two runs at once, signals, damaged files, full disks and dead workers."""

import errno
import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import distributed
import numpy as np
import openpyxl
import pytest

import abm_network as an
from abm_network.runtime import cluster
from abm_network.runtime.checkpoints import Checkpoint
from abm_network.runtime.files import only_run_in
from abm_network.runtime.processes import ProcessWorkers

GIVEN = """
[model]
direct = ["const"]
rounds = 20
[parameters]
"direct.const" = -1
[simulate]
settle = false
replicates = 10
[plan]
budget = 30
replicates = 50
"""
KERNEL = """
from abm_network.kernels.compiling import cached
def double(x):
    return 2 * x
compiled = cached(double, "key")
print(compiled(21), sum(compiled.stats.cache_hits.values()))
"""


@pytest.fixture
def given(small_study):
    small_study.write_text(small_study.read_text().split("[model]")[0] + GIVEN)
    return small_study


def test_a_folder_takes_one_run_at_a_time(cli, given):
    with only_run_in(Path("out")):
        refused = cli("forecast", given, "--out", "out")
    assert refused.exit_code == 2
    assert "Another run is writing to out" in refused.stderr
    assert cli("forecast", given, "--out", "out").exit_code == 0


def test_sigterm_while_writing_leaves_no_hidden_file_and_resumes(cli, given, monkeypatch):
    with monkeypatch.context() as patch:
        fsync = os.fsync

        def terminated(file):
            if list(Path("out").glob(".writing-*/*/link_chances.csv")):
                os.kill(os.getpid(), signal.SIGTERM)
            fsync(file)

        patch.setattr(os, "fsync", terminated)
        assert cli("forecast", given, "--out", "out").exit_code == 130
    assert os.listdir("out") == ["checkpoint.npz"]
    Path("out/.writing-killed").mkdir()
    Path("out/.writing-killed/link_chances.csv").touch()
    assert cli("forecast", given, "--out", "out", "--resume").exit_code == 0
    assert not list(Path("out").glob(".*"))


def flipped_directory():
    np.savez(stored := io.BytesIO(), about=np.zeros(3))
    content = bytearray(stored.getvalue())
    content[content.rindex(b"PK\x01\x02") + 10] = 99
    return bytes(content)


def plain_array():
    np.save(stored := io.BytesIO(), np.zeros(3))
    return stored.getvalue()


@pytest.mark.parametrize(
    "content", [b"", bytes(300), b"words", flipped_directory(), plain_array()], ids=range(5)
)
def test_a_damaged_checkpoint_is_called_that(tmp_path, content):
    (tmp_path / "checkpoint.npz").write_bytes(content)
    with pytest.raises(an.InputError, match="is damaged") as refusal:
        Checkpoint(tmp_path / "checkpoint.npz", {}).load()
    assert "pickle" not in str(refusal.value)


def test_a_full_disk_under_the_workbook_gets_a_plain_message(cli, given, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(openpyxl.Workbook, "save", full)
    result = cli("plan", given, "--out", "out")
    assert result.exit_code == 2
    assert "Could not write" in result.stderr
    assert os.listdir("out") == ["checkpoint.npz"]


def test_exhausted_memory_gets_a_plain_message(cli, given, monkeypatch):
    monkeypatch.setattr(
        "abm_network.study.running.report_and_figures", lambda _: np.ones(2**58, np.int8)
    )
    result = cli("forecast", given, "--out", "out")
    assert result.exit_code == 2
    assert "memory ran out" in result.stderr


@pytest.mark.long
def test_a_dead_worker_gets_a_plain_message():
    workers = ProcessWorkers(2)
    try:
        with pytest.raises(an.InputError, match="A worker process died"):
            list(workers.map(lambda shared, item: os._exit(1), None, range(3)))
    finally:
        workers.close()


@pytest.mark.long
def test_a_cluster_with_no_workers_is_not_waited_for(given, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 2)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=0, **options) as empty,
        pytest.raises(an.InputError, match="no workers"),
    ):
        an.run_study(given, client=empty.scheduler_address)


@pytest.mark.long
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_afresh(tmp_path, suffix):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def answer_and_hits():
        settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, tmp_path / "kernel.py"]
        return subprocess.check_output(command, env=settings, text=True).split()

    assert answer_and_hits() == ["42", "0"]
    for damage in (lambda _: b"", lambda old: old[:-900] + bytes(400) + old[-500:]):
        (stored,) = tmp_path.glob(f"cache/*/kernel.double*.{suffix}")
        stored.write_bytes(damage(stored.read_bytes()))
        assert answer_and_hits() == ["42", "0"]
        assert answer_and_hits() == ["42", "1"]
    stored.unlink()
    stored.mkdir()  # which can be neither read nor written, whoever runs the test
    assert answer_and_hits() == ["42", "0"]
