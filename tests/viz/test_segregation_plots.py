import json

import numpy as np
import pytest
import xarray as xr

import abm_network as an

SHARES = np.array([0.1, 0.3, 0.6, 0.9])
NAMES = ["base", "b", "c", "d"]
# Four replicates lie around 2x - 2x², which is 0.18, 0.42, 0.48 and 0.18.
VALUES = (2 * SHARES - 2 * SHARES**2)[:, None] + [-0.15, -0.05, 0.05, 0.15]
RESULTS = an.Results(
    xr.Dataset(
        {
            name: (("policy", "replicate", "round"), own[:, :, None])
            for name, own in (("index", VALUES), ("share", np.tile(SHARES, (4, 1)).T))
        },
        {"policy": NAMES},
        {
            "synthetic": 1,
            "observed": json.dumps({"observed": {"index": 0.3, "share": None}}),
            "sweeps": json.dumps({"swap": dict(zip(NAMES, range(4), strict=True))}),
        },
    )
)


def test_histograms_mark_the_observed_value_and_the_chance_of_more():
    assert RESULTS.exceedance()["prob_above"].tolist() == [0.25, 0.75, 1, 0.25]
    panel = an.plot_outcomes(RESULTS, ["index"]).axes[1]
    assert (panel.get_title(), panel.lines[0].get_xdata()[0]) == ("75% above", 0.3)


def test_the_quadratic_fit_finds_a_parabola():
    x, y = an.plot_sweep(RESULTS, against={"index": "share"}).axes[0].lines[0].get_data()
    assert y == pytest.approx(2 * x - 2 * x**2)
