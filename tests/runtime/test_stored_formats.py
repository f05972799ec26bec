"""Files that a release wrote must open in every later one. Never regenerate tests/stored/."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import abm_network as an
from abm_network.runtime import stages
from abm_network.runtime.checkpoints import Checkpoint
from abm_network.runtime.storage import FORMAT_VERSIONS

FORMAT_1 = Path(__file__).parents[1] / "stored" / "format-1"
GROUPS = FORMAT_1.with_name("format-1-groups")
THIRD_RELEASE = FORMAT_1.with_name("0b8a144")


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


@pytest.mark.parametrize("method", ["path", "moments", "reference"])
def test_the_third_releases_posteriors_open_whole(method):
    folder = THIRD_RELEASE / method
    posterior = an.load_posterior(folder / "posterior.nc")
    pd.testing.assert_frame_equal(
        posterior.summary().reset_index(), pd.read_csv(folder / "estimates.csv")
    )
    if method == "moments":
        pd.testing.assert_frame_equal(posterior.tests, pd.read_csv(folder / "tests.csv"))


def test_the_third_releases_results_open_whole():
    results = an.load_results(THIRD_RELEASE / "path/results.nc")
    for name in ("outcomes", "contrasts"):
        stored = pd.read_csv(THIRD_RELEASE / f"path/{name}.csv")
        pd.testing.assert_frame_equal(getattr(results, name)()[stored.columns], stored)


@pytest.mark.parametrize(
    "stored", ["path/mid-fit", "path/mid-policies", "moments/mid-fit", "reference/mid-fit"]
)
def test_the_third_releases_checkpoints_go_on_from_where_they_stopped(
    stored, tmp_path, monkeypatch
):
    method = stored.partition("/")[0]
    shutil.copy(THIRD_RELEASE / f"{stored}.npz", tmp_path / "checkpoint.npz")
    finished = stages.WARM_UP.key, stages.MOMENTS.key
    monkeypatch.setattr(
        Checkpoint, "keep", lambda _, stage, *rest: stage in finished and pytest.fail(stage)
    )
    monkeypatch.setattr(
        "abm_network.study.running.report_and_figures", lambda found: ("", {})
    )  # it is slow
    found = an.run_study(THIRD_RELEASE / f"{method}.toml", tmp_path, resume=True)
    then = pd.read_csv(THIRD_RELEASE / method / "estimates.csv", index_col="parameter")
    if method == "reference":  # which now adapts more coefficients than it did
        monkeypatch.undo()
        then = an.load_study(THIRD_RELEASE / "reference.toml")
        then = an.estimate(then.data, then.game, method=method).summary()
    gaps = (found.posterior.summary()["mean"] - then["mean"]).abs()
    assert (gaps <= then["sd"] + 1e-9).all()
    assert (found.posterior.summary()["sd"] <= 2 * then["sd"] + 1e-9).all()  # from only 30 draws


@pytest.mark.long
def test_the_third_releases_unfinished_plan_is_finished(tmp_path):
    shutil.copy(THIRD_RELEASE / "reference/mid-plan.npz", tmp_path / "checkpoint.npz")
    an.plan_study(THIRD_RELEASE / "reference.toml", tmp_path, resume=True)
    plan, then = (
        pd.read_csv(folder / "plan.csv") for folder in (tmp_path, THIRD_RELEASE / "reference")
    )
    assert list(plan.columns) == list(then.columns)
    assert sorted(plan["id"]) == sorted(then["id"])


def test_the_third_releases_imported_folder_opens_and_keeps_its_edits(tmp_path):
    """Some were made before its last import, and some since."""
    stored, folder = THIRD_RELEASE / "import", tmp_path / "folder"
    shutil.copytree(stored / "folder", folder)
    assert an.load_study(folder).data.agents.set_index("id")["Maths"]["p005"] == "above"
    an.import_form(stored / "synthetic-list.csv", stored / "synthetic-answers.csv", out=folder)
    for name in ("pupils.csv", "links.csv", "apart.csv"):
        now, then = (pd.read_csv(place / name) for place in (folder, stored / "imported-again"))
        if name == "links.csv":  # "nick in wren" is in a class that this list does not have
            then = then.query("source != 'p028' or target != 'p048'").reset_index(drop=True)
        pd.testing.assert_frame_equal(now, then)
    assert "\nsize = [28, 32]" in (folder / "study.toml").read_text("utf-8")


def test_an_imported_folder_of_format_2_keeps_its_waves_and_decisions(tmp_path):
    """It is synthetic."""
    stored = FORMAT_1.with_name("import-2")
    folder = shutil.copytree(stored, tmp_path / "folder")
    for name in ("pupils.csv", "apart.csv"):  # so that they come from the record
        (folder / name).unlink()
    an.import_form(folder / "given/list-2.csv", out=folder, wave=2)
    for name in ("pupils.csv", "links.csv", "apart.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(folder / name), pd.read_csv(stored / name))
    assert (
        pd.read_csv(folder / "pupils.csv").query("id == 'p001'")["Class"].tolist() == ["Birch"] * 2
    )
