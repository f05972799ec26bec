"""The result of every estimator."""

import dataclasses
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from abm_network.data.derived import centred_on
from abm_network.data.population import Population
from abm_network.errors import InputError, notify
from abm_network.inference.provenance import doubt_other_use
from abm_network.model.any_game import AnyGame
from abm_network.model.parameters import parameter_named
from abm_network.periods.keys import SimulateKeys
from abm_network.periods.replicates import Replicates
from abm_network.runtime.arrays import Array
from abm_network.runtime.display import Printable
from abm_network.runtime.files import write_file
from abm_network.runtime.storage import netcdf_bytes, read_netcdf

COLUMNS = ["mean", "sd", "q2.5", "q97.5", "prob_negative", "ess", "r_hat"]


class ChiSquare(NamedTuple):
    statistic: float
    df: int
    p: float


def chi_square(gaps: Array, covariance: Array) -> ChiSquare:
    if not len(gaps):
        return ChiSquare(np.nan, 0, np.nan)
    statistic = float(gaps @ np.linalg.solve(covariance, gaps))
    return ChiSquare(statistic, len(gaps), float(scipy.stats.chi2.sf(statistic, len(gaps))))


@dataclasses.dataclass(frozen=True, repr=False)
class Posterior(Printable):
    """Draws of the parameters, with a summary. For maximum likelihood they are normal draws.

    Parameters
    ----------
    groups : dict of xarray.Dataset
        ``posterior`` and ``sample_stats``, by ``(chain, draw)``; ``estimates``, the summary; under
        `vary`, ``deviations``; any ``tests``; ``normal``, the covariance of a normal law;
        and ``/``, whose attributes say how it was made.
    """

    groups: dict[str, xr.Dataset]

    @classmethod
    def build(
        cls,
        names: Sequence[str],
        draws: Array,
        table: pd.DataFrame,
        sample_stats: Mapping[str, Array],
        **about: str | float,
    ) -> "Posterior":
        """`draws` is (chain, draw, parameter)."""
        dims = ("chain", "draw")
        coords = {dim: np.arange(size) for dim, size in zip(dims, draws.shape, strict=False)}
        estimates = {column: ("parameter", table[column].to_numpy(float)) for column in table}
        by_name = {name: (dims, draws[..., k]) for k, name in enumerate(names)}
        groups = {
            "/": xr.Dataset(attrs={"study": "", "notices": "[]", **about}),
            "posterior": xr.Dataset(by_name, coords),
            "sample_stats": xr.Dataset({k: (dims, v) for k, v in sample_stats.items()}, coords),
            "estimates": xr.Dataset(estimates, {"parameter": np.array(names, object)}),
        }
        return cls(groups)

    @property
    def attrs(self) -> dict[Any, Any]:
        """How it was made: the method, the seed, the study and more."""
        return self.groups["/"].attrs

    @property
    def method(self) -> str:
        """The estimator's name."""
        return str(self.attrs["method"])

    @property
    def notices(self) -> list[str]:
        """The warnings that estimation gave."""
        return list(json.loads(self.attrs["notices"]))

    @property
    def draws(self) -> pd.DataFrame:
        """All chains' draws, with a column for each parameter."""
        draws = self.groups["posterior"]
        rows = range(draws.sizes["chain"] * draws.sizes["draw"])
        return pd.DataFrame(
            {name: draws[name].to_numpy().ravel() for name in self.summary().index}, rows
        )

    def summary(self, *, extended: bool = False) -> pd.DataFrame:
        """A row for each parameter, with the columns of ``estimates.csv``.

        Parameters
        ----------
        extended
            Whether to add the priors, any other errors, and ``ess_tail``. That is the effective
            number of draws behind the intervals, as ``ess`` is that behind the means.

        Returns
        -------
        DataFrame
        """
        table = self.groups["estimates"].to_dataframe()
        table.index = pd.Index(list(table.index), name="parameter")
        return table if extended else table[COLUMNS]

    @property
    def tests(self) -> pd.DataFrame | None:
        """As ``tests.csv``: the tests that the fit was asked for, or None."""
        stored = self.groups.get("tests")
        return None if stored is None else stored.to_dataframe().reset_index(drop=True)

    def test(self, *names: str) -> ChiSquare:
        """A Wald test that these parameters are all 0. It takes the draws to be normal.

        Parameters
        ----------
        *names
            Of estimated parameters.

        Returns
        -------
        named tuple
            The chi-squared ``statistic``, its ``df``, and ``p``.
        """
        table = self.summary()
        table = table.loc[list(dict.fromkeys(parameter_named(k, table.index) for k in names))]
        if table.empty or not (table["sd"] > 0).all():
            raise InputError("A Wald test is of parameters that were estimated. Name only those.")
        correlation = self.draws[table.index].corr().to_numpy()
        return chi_square((table["mean"] / table["sd"]).to_numpy(), correlation)

    def keep_deviations(self, names: Sequence[str], groups: Sequence[str], draws: Array) -> Self:
        """`draws` is (chain, draw, group, name): each group's deviation, in sds."""
        if names:
            variables = {
                name: (("chain", "draw", "group"), draws[..., k].astype(np.float32))
                for k, name in enumerate(names)
            }
            self.groups["deviations"] = xr.Dataset(variables, {"group": np.array(groups, object)})
        return self

    def deviations(self, data: Population) -> dict[str, Array]:
        """Under `vary`, how far each group lies from the common value, in sds.

        Parameters
        ----------
        data
            The agents. A group counts as seen if it has the same name and members as in the fit.

        Returns
        -------
        dict of arrays
            For each varying parameter, (draw, group), with NaN for a group that was not seen.
        """
        if (stored := self.groups.get("deviations")) is None:
            return {}
        places = pd.Index(stored["mark"].to_numpy()).get_indexer(data.group_marks())
        flat = {str(name): np.concatenate(draws.values) for name, draws in stored.data_vars.items()}
        return {name: np.where(places < 0, np.nan, rows[:, places]) for name, rows in flat.items()}

    def to_datatree(self) -> xr.DataTree:
        """The groups as ArviZ takes them."""
        return xr.DataTree.from_dict(self.groups)

    def at_mean(self) -> "Posterior":
        """With the mean as its only draw."""
        means = {
            name: group.mean(["chain", "draw"], keepdims=True) if "draw" in group.dims else group
            for name, group in self.groups.items()
        }
        return Posterior(means)

    def to_bytes(self) -> bytes:
        return netcdf_bytes("posterior", self.groups)

    def save(self, path: str | Path) -> None:
        """Write a NetCDF file that `load_posterior` and ArviZ open.

        Parameters
        ----------
        path
            Where.
        """
        write_file(path, self.to_bytes())

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        label = ", on synthetic data" if self.attrs.get("synthetic") else ""
        table = with_tail_ess(self).dropna(axis=1, how="all").round(3).rename_axis(None)
        borrowed = f". {self.attrs['borrowed']}" if "borrowed" in self.attrs else ""
        return f"Posterior by {self.method}{label}{borrowed}", [table]


def with_tail_ess(posterior: Posterior) -> pd.DataFrame:
    """The summary as it is shown. ``estimates.csv`` keeps the columns that programs rely on."""
    return posterior.summary(extended=True).reindex(columns=[*COLUMNS[:-1], "ess_tail", "r_hat"])


def load_posterior(path: str | Path) -> Posterior:
    """Open a ``posterior.nc``.

    Parameters
    ----------
    path
        A file written by `Posterior.save` or by a run, of this or any earlier release.

    Returns
    -------
    Posterior
    """
    return Posterior(read_netcdf("posterior", path))


def describe(values: Array) -> dict[str, float]:
    """Mean, sd and the central 95% of the values that are defined."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # too few values give NaN, as they should
        low, high = np.nanquantile(values, [0.025, 0.975])
        mean, sd = np.nanmean(values), np.nanstd(values, ddof=1)
        return {"mean": float(mean), "sd": float(sd), "q2.5": float(low), "q97.5": float(high)}


def summarise_draws(draws: Array, *, chains: bool) -> pd.DataFrame:
    """A row for each parameter. ESS and R-hat apply to Markov `chains` only."""
    flat = draws.reshape(-1, draws.shape[2])
    low, high = np.quantile(flat, [0.025, 0.975], axis=0)
    moving = np.ptp(flat, axis=0) > 0
    mean = np.where(moving, flat.mean(axis=0), flat[0])
    table = pd.DataFrame(
        [mean, flat.std(axis=0) * moving, low, high, (flat < 0).mean(axis=0)], COLUMNS[:5]
    ).T
    table["ess"] = table["r_hat"] = table["ess_tail"] = np.nan
    for k in np.flatnonzero(moving) if chains and draws.shape[1] >= 8 else ():
        from arviz_stats.base import array_stats  # which takes half a second to load

        by_chain = draws[..., k]
        halves = (
            by_chain if len(by_chain) > 1 else by_chain[0, : by_chain.size // 2 * 2].reshape(2, -1)
        )
        with np.errstate(all="ignore"):
            table.loc[k, "ess"] = float(array_stats.ess(by_chain, method="bulk"))
            table.loc[k, "ess_tail"] = float(
                array_stats.ess(by_chain, method="tail", prob=(0.05, 0.95))
            )
            table.loc[k, "r_hat"] = float(array_stats.rhat(halves))
    return table


def summarise_normal(mean: Array, sd: Array, *, bayesian: bool) -> pd.DataFrame:
    margin, blank = scipy.stats.norm.ppf(0.975) * sd, np.full(len(mean), np.nan)
    negative = np.where(sd > 0, scipy.stats.norm.cdf(-mean / np.where(sd > 0, sd, 1)), mean < 0)
    rows = [mean, sd, mean - margin, mean + margin, negative if bayesian else blank, blank, blank]
    return pd.DataFrame(rows, COLUMNS).T


Parameters: TypeAlias = Posterior | pd.DataFrame | Mapping[str, float]


def as_draws(parameters: Parameters) -> pd.DataFrame:
    if isinstance(parameters, Posterior):
        if parameters.method == "structural-homophily":
            raise InputError(
                "`structural-homophily` gives ratios of weights, and simulation needs their scale. "
                "Multiply `posterior.draws` by the weight of the first feature."
            )
        return parameters.draws
    if isinstance(parameters, pd.DataFrame):
        return parameters
    return pd.DataFrame([dict(parameters)], index=[0])


def draw_replicates(
    data: Population,
    game: AnyGame,
    parameters: Parameters,
    keys: SimulateKeys,
    seed: int,
    purpose: str = "draws",
) -> Replicates:
    deviations = None
    if isinstance(parameters, Posterior):
        doubt_other_use(parameters.attrs, game, data)
        deviations, data = parameters.deviations(data), as_fitted(data, parameters)
    replicates = Replicates(data, game, as_draws(parameters), deviations, keys, seed, purpose)
    if isinstance(parameters, Posterior) and "borrowed" in parameters.attrs:
        replicates.borrowed = parameters.attrs["borrowed"]
        notify(replicates.borrowed)
    return replicates


def as_fitted(data: Population, parameters: Parameters | None) -> Population:
    """Centred as the fit's data were, since other means would change what its numbers say."""
    stored = parameters.attrs.get("centres", "{}") if isinstance(parameters, Posterior) else "{}"
    return centred_on(data, means) if (means := json.loads(stored)) else data
