"""Sweeps over several keys, from Python and from a study."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, random_population, study_file
from scipy import special

import abm_network as an
from abm_network.simulation.simulate import Simulation

GAME = an.Game(utility=an.Utility(direct=["const"]))
VALUES = {"direct.const": 0.0, "log_rate": 0.0}
EMPTY = an.synthetic_population("random", groups=3, size=8)
STUDY = """
[model]
direct = ["const"]
mutual = ["const"]
rounds = 50
[parameters]
"direct.const" = -1.0
"mutual.const" = 1.0
[simulate]
replicates = 6
measures = ["density"]
[[policies]]
name = "phase"
kind = "set-parameters"
sweep = { "values.direct.const" = [-1, -2, -3], "values.mutual.const" = [0, 2] }
"""
KEYS = ["values.direct.const", "values.mutual.const"]


def swept(sweep, data=EMPTY, **keys):
    keys = {"measures": ["density"], "replicates": 4, "snapshots": 1} | keys
    return an.simulate(data, GAME, VALUES, policies={"map": sweep}, **keys)


def test_every_cell_matches_the_closed_form():
    """From no links, a pair is linked if it has met, and wanted the link when it last did."""
    tastes, rates, replicates = np.array([1.0, -1.0, 0.0]), np.linspace(-1.5, 1.5, 4), 60
    grid = swept(
        an.Sweep({"direct.const": tastes, "log_rate": rates}), replicates=replicates
    ).grid()
    assert grid["density"].dims == ("direct.const", "log_rate", "replicate", "round")
    assert grid["direct.const"].to_numpy().tolist() == tastes.tolist()
    exact = np.outer(special.expit(tastes), 1 - np.exp(-np.exp(rates)))
    error = np.sqrt(exact * (1 - exact) / (replicates * 3 * 8 * 7))
    means = grid["density"].isel(round=-1).mean("replicate").to_numpy()
    assert (np.abs(means - exact) < Z_LIMIT * error).all()


def test_a_policys_keys_are_swept_with_parameters_and_may_be_text():
    data, tastes = random_population([8, 8]), [-1, 1]
    keys = {"pairs": ["same(sex)", "differs(sex)"], "factor": [1, 5]}
    results = swept(an.Sweep({"direct.const": tastes}, policy=an.Contact, keys=keys), data)
    steps = an.SetParameters(values={"direct.const": 1}), an.Contact(pairs="differs(sex)", factor=5)
    alone = swept(an.Chain(steps), data).dataset["density"].sel(policy="map")
    at_point = results.grid("map").sel({"direct.const": 1, "pairs": "differs(sex)", "factor": 5})
    assert np.array_equal(at_point["density"], alone)
    assert sum(bool(panel.images) for panel in an.plot_sweep(results).axes) == 2


def test_the_map_shows_each_cells_mean_where_its_values_are():
    results = swept(an.Sweep({"direct.const": [2, -2, 0], "log_rate": [1, 0]}))
    panel = an.plot_sweep(results).axes[0]
    means = (
        results.outcomes().dropna().pivot(index="log_rate", columns="direct.const", values="mean")
    )
    assert np.allclose(panel.images[0].get_array(), means)
    assert [label.get_text() for label in panel.get_xticklabels()] == ["-2", "0", "2"]
    line = an.plot_sweep(swept(an.Sweep({"direct.const": [2, -2, 0]}))).axes[0].lines[0]
    assert line.get_xdata().tolist() == [-2, 0, 2]
    assert (np.diff(line.get_ydata()) > 0).all()


def test_a_studys_tables_have_a_column_for_each_key(cli, tmp_path):
    study = study_file(tmp_path, random_population([8, 8]), STUDY)
    result = cli("run", study, "--out", "out")
    assert "Over 6 points, the mean of density runs from" in result.stdout
    stored = an.load_results(tmp_path / "out/results.nc")
    means = stored.grid()["density"].isel(round=-1).mean("replicate").to_series()
    outcomes = pd.read_csv(tmp_path / "out/outcomes.csv").dropna().set_index(KEYS)["mean"]
    assert outcomes.to_dict() == pytest.approx(means.to_dict())
    for name in ("differences", "contrasts", "subgroups"):
        assert list(pd.read_csv(tmp_path / f"out/{name}.csv"))[-2:] == KEYS
    assert (tmp_path / "out/figures/sweeps.pdf").exists()
    assert not (tmp_path / "out/figures/differences.pdf").exists()


def test_a_sweep_resumes_where_it_stopped(tmp_path, monkeypatch):
    study = study_file(tmp_path, random_population([8, 8]), STUDY)
    whole, usual, played = an.run_study(study).results, Simulation.run_piece, []

    def until_stopped(simulation, piece):
        played.append(piece)
        if played.count(20) == 1 and piece == 20:
            raise KeyboardInterrupt
        return usual(simulation, piece)

    monkeypatch.setattr(Simulation, "run_piece", until_stopped)
    with pytest.raises(KeyboardInterrupt):
        an.run_study(study, tmp_path / "out", jobs=1)
    resumed = an.run_study(study, tmp_path / "out", jobs=1, resume=True).results
    assert resumed.grid().equals(whole.grid())
    assert played.count(19) == 1


def test_a_key_named_like_a_column_does_not_replace_it():
    results = swept(an.Sweep(policy=lambda mean: an.Chain([]), keys={"mean": [7, 8]}))
    assert results.outcomes()["sweep.mean"].dropna().tolist() == [7, 8]
    assert results.outcomes()["mean"].max() < 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "needs values"),
        ({"parameters": {"direct.const": 1}}, "list of values"),
        ({"parameters": {"direct.const": [1, "a"]}}, "all numbers"),
        ({"parameters": {"direct.const": [1, np.nan]}}, "all numbers"),
        ({"parameters": {"direct.const": [1, 1.0]}}, "twice"),
        ({"parameters": {"dirct.const": [1]}}, "Did you mean"),
        ({"parameters": {"direct.const": range(60), "log_rate": range(60)}}, "List fewer"),
        ({"keys": {"count": [1]}}, "makes the policy"),
    ],
)
def test_a_mistaken_sweep_is_refused(keys, words):
    with pytest.raises(an.InputError, match=words):
        swept(an.Sweep(**keys))
