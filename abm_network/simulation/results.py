"""Simulated measures by policy, replicate and round."""

import dataclasses
import itertools
import json
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from abm_network.data.wording import Wording
from abm_network.errors import InputError, counted, suggest
from abm_network.inference.posterior import describe
from abm_network.periods.replicates import twin_draws
from abm_network.runtime.arrays import Array
from abm_network.runtime.display import Printable
from abm_network.runtime.files import write_file
from abm_network.runtime.storage import netcdf_bytes, read_netcdf
from abm_network.simulation.effects import EXPECTED, Effect, Sharing, effect_of
from abm_network.simulation.sweeps import Sweeps

BASE, OBSERVED = "base", "observed"
_MOST_CROSSED = 50
_SUMMARY = "mean", "sd", "q2.5", "q97.5", "prob_positive", *EXPECTED
_TAKEN = {"policy", "against", "measure", "subgroup", "level", "replicate", "round", *_SUMMARY}


def paired(values: Array, against: Array) -> dict[str, float]:
    gaps = values - against
    defined = gaps[~np.isnan(gaps)]
    return describe(gaps) | {"prob_positive": (defined > 0).mean() if len(defined) else np.nan}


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
    def sweeps(self) -> Sweeps:
        """For each sweep, by its title, the swept value under each of its policies.

        Where several keys are swept, that is a dict with a value for each.
        """
        return dict(json.loads(self.dataset.attrs.get("sweeps", "{}")))

    @property
    def placebos(self) -> dict[str, str]:
        """For each regrouping of a study, the shuffle that it is read against."""
        return dict(json.loads(self.dataset.attrs.get("placebos", "{}")))

    @property
    def comparisons(self) -> list[tuple[str, str]]:
        """The pairs that matter most: each policy with its shuffle, and with base."""
        placebos = self.placebos
        return [
            (name, against)
            for name in self.policies[1:]
            for against in (placebos.get(name), BASE)
            if against
        ]

    def grid(self, sweep: str | None = None) -> xr.Dataset:
        """One sweep's measures, with a dimension for each swept key in place of ``policy``.

        Parameters
        ----------
        sweep
            The name of the swept policy, or a title among `sweeps`. By default the first.

        Returns
        -------
        xarray.Dataset
        """
        points = points_in(self, sweep_titled(self, sweep))
        values = {key: column.unique().tolist() for key, column in points.items()}
        played = self.dataset.sel(policy=list(points.index)).drop_vars("policy")
        dims, shape = [*values, "replicate", "round"], [*map(len, values.values())]
        variables = {
            name: (dims, runs.to_numpy().reshape(*shape, *runs.shape[1:]))
            for name, runs in played.items()
        }
        return xr.Dataset(variables, {**values, **played.coords}, played.attrs)

    def outcomes(self) -> pd.DataFrame:
        """Each policy's measures at the last round, across replicates, and the data's own."""
        ends = {measure: at_end(self, measure) for measure in self.measures}
        rows = [
            {"policy": policy, "measure": measure, **describe(ends[measure][place])}
            for place, policy in enumerate(self.policies)
            for measure in self.measures
        ]
        for label, values in json.loads(self.dataset.attrs["observed"]).items():
            rows += [{"policy": label, "measure": m, "mean": value} for m, value in values.items()]
        return with_swept_keys(pd.DataFrame(rows).astype({"mean": float}), self)

    def exceedance(self) -> pd.DataFrame:
        """For each policy and observed measure, the share of replicates that end above the data."""
        observed = json.loads(self.dataset.attrs["observed"])
        # With more than two waves, the last entry is the wave at which the simulation ends.
        latest = list(observed.values() or [{}])[-1]
        known = {name: value for name, value in latest.items() if value is not None}
        rows = [
            [policy, name, value, paired(ends, np.array(value))["prob_positive"]]
            for name, value in known.items()
            for policy, ends in zip(self.policies, at_end(self, name), strict=True)
        ]
        return pd.DataFrame(rows, columns=["policy", "measure", "observed", "prob_above"])

    def differences(self) -> pd.DataFrame:
        """Each policy less base at the last round, paired by replicate.

        ``q2.5`` to ``q97.5`` is the range of one run. ``expected_q2.5`` to ``expected_q97.5`` is
        the interval of the expected effect, and ``mc_error`` the Monte Carlo error of ``mean``.
        """
        table = contrasts_of(self, [(name, BASE) for name in self.policies[1:]])
        return with_swept_keys(table.drop(columns="against"), self)

    def contrasts(self) -> pd.DataFrame:
        """Each policy less each other. Past 50 policies, only less base and its shuffle."""
        are_few = len(self.policies) <= _MOST_CROSSED
        pairs = itertools.permutations(self.policies, 2) if are_few else self.comparisons
        return with_swept_keys(contrasts_of(self, pairs), self)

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
        means = means.T if self.sweeps else means
        heading = (
            f"Results{label}: means of {counted(self.dataset.sizes['replicate'], 'replicate')}"
        )
        heading += f". {self.dataset.attrs['borrowed']}" if "borrowed" in self.dataset.attrs else ""
        return heading, [means.round(3).rename_axis(index=None, columns=None)]


def sweep_titled(results: Results, name: str | None) -> str:
    titles = list(results.sweeps)
    for title in titles:
        if not name or name in (title, title.rpartition(": ")[0]):
            return title
    if not titles:
        raise InputError("These results hold no sweep. Give a policy a `sweep`, or use a Sweep.")
    raise InputError(f"These results hold no sweep '{name}'. {suggest(name, titles)}")


def points_in(results: Results, title: str) -> pd.DataFrame:
    """A row for each of the sweep's policies, and a column for each key. The last runs fastest."""
    only_key, taken = title.rpartition(": ")[2], {*_TAKEN, *results.measures}
    points = {
        policy: point if isinstance(point, dict) else {only_key: point}
        for policy, point in results.sweeps[title].items()
    }
    table = pd.DataFrame.from_dict(points, orient="index")
    return table.rename(columns=lambda key: f"sweep.{key}" if key in taken else key)


def with_swept_keys(table: pd.DataFrame, results: Results) -> pd.DataFrame:
    """With a column for each, which is blank for policies outside the sweep."""
    swept = [points_in(results, title) for title in results.sweeps]
    return table.join(pd.concat(swept), on="policy") if swept else table


def at_end(results: Results, measure: str) -> Array:
    """(policy, replicate), at the last round."""
    return results.dataset[measure].to_numpy()[:, :, -1]


def contrasts_of(results: Results, pairs: Iterable[tuple[str, str]]) -> pd.DataFrame:
    last = {
        name: dict(zip(results.policies, at_end(results, name), strict=True))
        for name in results.measures
    }
    sharing, rows = sharing_in(results), []
    for (policy, against), name in itertools.product(pairs, last):
        row = compared(last[name][policy], last[name][against], sharing(policy, against, name))
        rows.append({"policy": policy, "against": against, "measure": name, **row})
    return pd.DataFrame(rows, columns=["policy", "against", "measure", *_SUMMARY])


def sharing_in(results: Results) -> Callable[[str, str, str], Sharing | None]:
    """What the replicates share, for a measure under two policies. Older files do not say."""
    about = json.loads(results.dataset.attrs.get("sharing", "{}"))
    numbers, redrawn = results.dataset["replicate"].to_numpy(), set(about.get("redrawn", ()))

    def sharing(policy: str, against: str, measure: str) -> Sharing | None:
        if not about:
            return None
        size, of_peers = about["batch_size"], measure.startswith("achievement")
        is_uncertain = about["uncertain"] or (of_peers and about["uncertain_peers"])
        return Sharing(
            twin_draws(numbers, size) if is_uncertain else None,
            numbers // size if redrawn & {policy, against} else None,
        )

    return sharing


def compared(values: Array, against: Array, sharing: Sharing | None) -> dict[str, float]:
    """`paired`, with the expected effect. Without the `sharing`, that has no interval."""
    effect = effect_of(values - against, sharing or Sharing())
    expected = effect.columns() if sharing else {"mc_error": effect.mc_error}
    return paired(values, against) | dict.fromkeys(EXPECTED, np.nan) | expected


def effect_in(results: Results, policy: str, against: str, measure: str) -> Effect:
    last = dict(zip(results.policies, at_end(results, measure), strict=True))
    gaps = last[policy] - last[against]
    return effect_of(gaps, sharing_in(results)(policy, against, measure) or Sharing())


def wording_in(results: Results) -> Wording:
    return Wording(**json.loads(results.dataset.attrs.get("wording", "{}")))


def can_compare(results: Results, policy: str, against: str, measure: str) -> bool:
    is_valued = measure.startswith(("welfare", "potential"))
    return not is_valued or same_utility(results, policy, against)


def same_utility(results: Results, policy: str, against: str) -> bool:
    """Whether welfare can be compared between two policies. Older files do not say."""
    numbers = json.loads(results.dataset.attrs.get("utilities", "{}"))
    return bool(numbers.get(policy) == numbers.get(against))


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
