"""Simulated measures by policy, replicate and round."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from abm_network.inference.posterior import describe
from abm_network.runtime.arrays import Array
from abm_network.runtime.display import Printable
from abm_network.runtime.files import write_file
from abm_network.runtime.storage import netcdf_bytes, read_netcdf

BASE, OBSERVED = "base", "observed"


@dataclasses.dataclass(frozen=True, repr=False)
class Results(Printable):
    """What `simulate` returns.

    Parameters
    ----------
    dataset : xarray.Dataset
        A variable for each measure, with dimensions ``(policy, replicate, round)``.
    """

    dataset: xr.Dataset

    @property
    def policies(self) -> list[str]:
        """The policies' names, ``base`` first."""
        return [str(name) for name in self.dataset["policy"].to_numpy()]

    @property
    def measures(self) -> list[str]:
        """The measures' names."""
        return [str(name) for name in self.dataset.data_vars]

    @property
    def synthetic(self) -> bool:
        return bool(self.dataset.attrs["synthetic"])

    @property
    def sweeps(self) -> dict[str, dict[str, float]]:
        """For each sweep, by its title, the setting's value under each of its policies."""
        return dict(json.loads(self.dataset.attrs.get("sweeps", "{}")))

    def _last(self, measure: str) -> Array:
        return self.dataset[measure].to_numpy()[:, :, -1]

    def outcomes(self) -> pd.DataFrame:
        """Each policy's measures at the last round, across replicates, and the data's own."""
        rows = [
            {"policy": policy, "measure": measure, **describe(self._last(measure)[place])}
            for place, policy in enumerate(self.policies)
            for measure in self.measures
        ]
        for label, values in json.loads(self.dataset.attrs["observed"]).items():
            rows += [{"policy": label, "measure": m, "mean": value} for m, value in values.items()]
        return pd.DataFrame(rows).astype({"mean": float})

    def differences(self) -> pd.DataFrame:
        """Each policy less base at the last round, paired by replicate."""
        rows = []
        for place, policy in enumerate(self.policies[1:], 1):
            for measure in self.measures:
                gaps = self._last(measure)[place] - self._last(measure)[0]
                defined = gaps[~np.isnan(gaps)]
                positive = (defined > 0).mean() if len(defined) else np.nan
                rows.append([policy, measure, *describe(gaps).values(), positive])
        columns = ["policy", "measure", "mean", "sd", "q2.5", "q97.5", "prob_positive"]
        return pd.DataFrame(rows, columns=columns)

    def to_bytes(self) -> bytes:
        return netcdf_bytes("results", {"/": self.dataset})

    def save(self, path: str | Path) -> None:
        """Write a NetCDF file that `load_results` opens.

        Parameters
        ----------
        path
            Where.
        """
        write_file(path, self.to_bytes())

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        label = " on synthetic data" if self.synthetic else ""
        means = self.outcomes().pivot_table("mean", "measure", "policy", sort=False)
        heading = f"Results{label}: means of {self.dataset.sizes['replicate']} replicates"
        return heading, [means.round(3).rename_axis(index=None, columns=None)]


def load_results(path: str | Path) -> Results:
    """Open a ``results.nc``.

    Parameters
    ----------
    path
        A file written by `Results.save` or by a run, of this or any earlier release.

    Returns
    -------
    Results
    """
    return Results(read_netcdf("results", path)["/"])
