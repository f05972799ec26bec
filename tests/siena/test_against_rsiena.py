"""RSiena's own figures, on public surveys."""

import numpy as np
import pytest
from rsiena_runs import FIGURES, FITS, RUNS, beside_rsiena, model, survey

import abm_network as an


@pytest.mark.long
@pytest.mark.parametrize("run", RUNS)
def test_every_target_is_reproduced_to_six_digits(real_data, run):
    theirs, ours = FIGURES.loc[run, "target"], an.observed_statistics(survey(run), model(run))
    assert set(ours.index) == set(theirs.index)
    np.testing.assert_allclose(ours[theirs.index], theirs, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "run", [pytest.param(run, marks=[pytest.mark.long] * (run != "s50-selection")) for run in FITS]
)
def test_every_fit_has_its_estimates_and_errors(real_data, run):
    posterior = an.estimate(survey(run), model(run))
    table = beside_rsiena(run, posterior)
    assert (table["gap"].abs() < np.where(table["is_rate"], 1, 0.3)).all(), table
    assert (table.query("~is_rate")["ratio"].sub(1).abs() < 0.25).all(), table
    assert posterior.attrs["overall_ratio"] < 0.25
