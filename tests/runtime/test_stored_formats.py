"""Files that a release wrote must open in every later one. Never regenerate tests/stored/."""

from pathlib import Path

import pandas as pd
import pytest

import abm_network as an
from abm_network.runtime import stages
from abm_network.runtime.checkpoints import Checkpoint
from abm_network.runtime.storage import FORMAT_VERSIONS

FORMAT_1 = Path(__file__).parents[1] / "stored" / "format-1"
GROUPS = FORMAT_1.with_name("format-1-groups")


def test_a_format_1_posterior_and_results_open_whole():
    posterior = an.load_posterior(FORMAT_1 / "posterior.nc")
    assert posterior.draws.shape == (40, 2)
    pd.testing.assert_frame_equal(
        posterior.summary().reset_index(), pd.read_csv(FORMAT_1 / "estimates.csv")
    )
    pd.testing.assert_frame_equal(
        an.load_results(FORMAT_1 / "results.nc").outcomes(), pd.read_csv(FORMAT_1 / "outcomes.csv")
    )


def test_a_format_1_checkpoint_resumes(tmp_path):
    """It was saved just after the chains had finished, so they must come back as they were."""
    (tmp_path / "checkpoint.npz").write_bytes((FORMAT_1 / "checkpoint.npz").read_bytes())
    found = an.run_study(FORMAT_1, tmp_path, resume=True)
    assert found.posterior.draws.equals(an.load_posterior(FORMAT_1 / "posterior.nc").draws)
    assert found.results.policies == ["base", "shuffle"]


def test_format_1_deviations_open_whole_and_find_their_groups():
    data = an.load_study(GROUPS).data
    deviations = an.load_posterior(GROUPS / "posterior.nc").deviations(data)["direct.const"]
    assert deviations == pytest.approx(pd.read_csv(GROUPS / "deviations.csv").to_numpy())


def test_a_format_1_checkpoint_of_a_plan_resumes_without_repeating_a_step(tmp_path, monkeypatch):
    """It was saved when every stage had finished."""
    (tmp_path / "checkpoint.npz").write_bytes((GROUPS / "checkpoint.npz").read_bytes())
    added = {stages.PLAN_OTHERS.key, stages.PLAN_RISKS.key}  # which that release did not have
    monkeypatch.setattr(
        Checkpoint, "keep", lambda _, stage, *rest: stage in added or pytest.fail(stage)
    )
    an.plan_study(GROUPS, tmp_path, resume=True)
    for name in ("plan.csv", "plan_gains.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(GROUPS / name))


def test_a_file_of_another_kind_or_a_newer_format_is_refused(tmp_path, monkeypatch):
    with pytest.raises(an.InputError, match="not a posterior file"):
        an.load_posterior(FORMAT_1 / "results.nc")
    with monkeypatch.context() as patch:
        patch.setitem(FORMAT_VERSIONS, "posterior", 99)
        an.load_posterior(FORMAT_1 / "posterior.nc").save(tmp_path / "newer.nc")
    with pytest.raises(an.InputError, match="newer release"):
        an.load_posterior(tmp_path / "newer.nc")
