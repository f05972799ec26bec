"""How often a survey of so many groups would detect each parameter."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abm_network.compiler.games import why_mesa
from abm_network.data.contents import MISSING
from abm_network.data.copies import copied_cells, copied_groups
from abm_network.data.derived import centred_on, means_of
from abm_network.data.population import Population
from abm_network.errors import InputError, counted, notify, without_notices
from abm_network.game import Game, require_meeting_game
from abm_network.inference.checks.estimates import has_converged
from abm_network.inference.estimation import Estimation, make_estimator
from abm_network.inference.estimator import Estimator
from abm_network.inference.posterior import Posterior, as_fitted
from abm_network.model.parameters import for_period, is_rate, parameter_named
from abm_network.model.resolved import resolved
from abm_network.periods.horizon import Horizon, first_period
from abm_network.periods.waves import add_wave
from abm_network.runtime import limits, stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.display import Printable
from abm_network.runtime.execution import working
from abm_network.runtime.work import Work, Workers, stream

USUAL_GROUPS, USUAL_DATASETS = (5, 10, 20, 40), 200
ENOUGH = 0.8  # the power that is usually asked of a study
NO_BOUCHER = "Power is for the meeting game. Boucher's estimator gives only ratios."
_FAILURES = InputError, FloatingPointError, np.linalg.LinAlgError
_ESTIMATES = ["mean", "q2.5", "q97.5"]
_FITTED, _NOT_CONVERGED, _REFUSED = range(3)
_OUTCOMES = np.array(["fitted", "not converged", "refused"])


@dataclasses.dataclass(frozen=True, repr=False)
class Power(Printable):
    """What `power` returns.

    Parameters
    ----------
    fits : DataFrame
        A row for each number of ``groups``, ``dataset`` and ``parameter``. It has the true
        ``value``, the estimate's ``mean``, ``q2.5`` and ``q97.5``, and the fit's ``outcome``.
    """

    fits: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """As ``power.csv``. A fit that ``failed`` counts as neither detecting nor covering."""
        fits = self.fits
        low, high, is_fitted = fits["q2.5"], fits["q97.5"], fits["outcome"] == _OUTCOMES[_FITTED]
        scored = fits.assign(
            power=is_fitted & ((low > 0) | (high < 0)),
            coverage=is_fitted & fits["value"].between(low, high),
            failed=~is_fitted,
        ).groupby(["groups", "parameter"], sort=False)
        table = scored.agg({"power": "mean", "coverage": "mean", "failed": "sum"})
        for share in ("power", "coverage"):  # Agresti and Coull's, which is above 0 at 0 and 1 too
            count = scored.size() + 4
            moderated = (scored[share].sum() + 2) / count
            table[f"{share}_error"] = np.sqrt(moderated * (1 - moderated) / count)
        return table.assign(datasets=scored.size(), value=scored["value"].first()).reset_index()

    def sentences(self) -> list[str]:
        """For each parameter, the fewest groups tried that detect it four times in five."""
        tables = self.table.groupby("parameter", sort=False)
        return [_verdict(str(name), rows.sort_values("groups")) for name, rows in tables]

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        return "Power on simulated surveys", [
            self.table.set_index(["groups", "parameter"]).round(3)
        ]


def _verdict(name: str, rows: pd.DataFrame) -> str:
    def found_in(row: "pd.Series[Any]") -> str:
        return f"{row['power']:.0%} of surveys (give or take {200 * row['power_error']:.0f} points)"

    largest = rows.iloc[-1]
    most, value = counted(largest["groups"], "group"), largest["value"]
    if value == 0:
        return f"{name} is 0. With {most} it is wrongly found in {found_in(largest)}."
    if largest["power"] < ENOUGH:
        return f"{name} = {value:.3g} needs more than {most}, which find it in {found_in(largest)}."
    stays_enough = (rows["power"] >= ENOUGH)[::-1].cummin()[::-1]
    least = rows[stays_enough].iloc[0]
    fewest = counted(least["groups"], "group")
    return f"With {fewest}, {name} = {value:.3g} is found in {found_in(least)}."


def _usual_method(game: Game) -> str:
    return "exchange" if game.rounds == "stationary" else resolved(game).usual_method(waves=2)


class Trials:
    """Surveys simulated from one period of the data, and their fits. Building checks the plan."""

    def __init__(
        self,
        data: Population,
        game: Game,
        values: Mapping[str, float],
        estimator: Estimator | None,
        groups: Sequence[int],
        datasets: int,
        seed: int,
    ) -> None:
        if not len(groups) or min(*groups, datasets) < 1:
            raise InputError("`groups` and `datasets` take whole numbers from 1 up.")
        self.survey, self.game = first_period(data), game
        self.groups, self.datasets, self.seed = list(dict.fromkeys(groups)), datasets, seed
        cells = max(groups) * int(self.survey.layout.sizes.max()) ** 2
        limits.require_within(cells, limits.LINK_CELLS, "Pairs", "Try fewer `groups`.")
        if game.rounds == "max-change":
            raise InputError(
                'rounds = "max-change" is read off the second wave, which is yet to be simulated. '
                "Set `rounds` to a number."
            )
        given = for_period(values, 0, resolved(game).rates)
        self.values = Horizon.of(game, self.survey).match(given, game)
        self.is_long_run = game.rounds == "stationary"
        if estimator is None or estimator.method == "reference":  # which would fit one wave only
            estimator = make_estimator(_usual_method(game), {})
        self.estimator = estimator.model_copy(update={"test": []})
        with without_notices():
            trial = Estimation(self.dataset(max(groups), 0), game, self.estimator)
        held = {parameter_named(name, trial.names) for name in estimator.fixed}
        self.names = [
            name
            for name in trial.names
            if name in self.values and name not in held and not is_rate(name, resolved(game).rates)
        ]
        if not self.names:
            raise InputError("Only rates are left to estimate, and there is no effect to detect.")

    def dataset(self, groups: int, number: int) -> Population:
        """The data's groups serve equally often. The new wave lacks the answers that theirs did."""
        rng, survey = stream(self.seed, "power", groups, number), self.survey
        chosen = np.resize(rng.permutation(survey.layout.groups), groups)
        start = centred_on(copied_groups(survey, chosen), means_of(survey))
        data = add_wave(start, self.game, self.values, seed=int(rng.integers(2**63)))
        links = data.links.copy()
        links[-1, survey.links[-1, copied_cells(survey, chosen)] < 0] = MISSING
        data = data.replace(links=links)
        return self.game.prepare(data.at_waves(-1) if self.is_long_run else data)

    def _posterior(self, piece: int) -> Posterior:
        place, number = divmod(piece, self.datasets)
        groups = self.groups[place]
        work = Work(int(stream(self.seed, "power fit", groups, number).integers(2**63)), Workers(1))
        try:
            with without_notices():
                return Estimation(self.dataset(groups, number), self.game, self.estimator).fit(work)
        finally:
            work.workers.close()

    def estimates(self, piece: int) -> Array:
        """For each parameter, its estimates and then the fit's outcome."""
        rows = np.full((len(self.names), len(_ESTIMATES) + 1), np.nan)
        try:
            posterior = self._posterior(piece)
        except _FAILURES:
            rows[:, -1] = _REFUSED
            return rows
        rows[:, :-1] = posterior.summary().loc[self.names, _ESTIMATES]
        is_sound = has_converged(posterior) and np.isfinite(rows[:, :-1]).all()
        rows[:, -1] = _FITTED if is_sound else _NOT_CONVERGED
        return rows

    def _doubts(self, outcomes: Array) -> Iterator[str]:
        if unsettled := int((outcomes == _NOT_CONVERGED).sum()):
            yield (
                f"{unsettled} of {len(outcomes)} fits did not converge, and count as finding "
                "nothing. More `draws` or `simulations` under [estimate] may mend that."
            )
        if len(refused := np.flatnonzero(outcomes == _REFUSED)):
            try:  # once more, since a checkpoint keeps numbers only
                self._posterior(int(refused[0]))
            except _FAILURES as error:
                yield (
                    f"{len(refused)} of {len(outcomes)} fits were refused, and count as finding "
                    f"nothing. The first said: {error}"
                )

    def run(self, work: Work) -> Power:
        count = len(self.groups) * self.datasets
        # Much of a small fit is spent in Python, whatever the engine.
        work.expect_python(True, is_long=count >= USUAL_DATASETS or bool(why_mesa(self.game)))
        rows = np.array(work.collect(stages.POWER, count, Trials.estimates, self))
        for doubt in self._doubts(rows[:, 0, -1]):
            notify(doubt)
        levels = {"groups": self.groups, "dataset": range(self.datasets), "parameter": self.names}
        fits = pd.MultiIndex.from_product([*levels.values()], names=[*levels]).to_frame(index=False)
        fits["value"] = fits["parameter"].map(self.values).astype(float)
        fits[_ESTIMATES] = rows[..., :-1].reshape(len(fits), -1)
        return Power(fits.assign(outcome=_OUTCOMES[rows[..., -1].ravel().astype(int)]))


def power(
    data: Population,
    game: Game,
    parameters: Mapping[str, float] | Posterior,
    *,
    groups: Sequence[int] = USUAL_GROUPS,
    datasets: int = USUAL_DATASETS,
    estimate: Mapping[str, object] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
) -> Power:
    """Simulate surveys of several sizes, fit each, and count how often each parameter is found.

    A survey takes groups from the first wave of `data`, again and again if there are too few, and
    plays one period. A parameter is found if its 95% interval leaves out 0.

    Parameters
    ----------
    data, game
        Groups like those that you would survey, and the model.
    parameters
        The true values, or a `Posterior` whose means serve as such.
    groups
        The numbers of groups to try.
    datasets
        The surveys to simulate at each size.
    estimate
        The keywords for each fit, as for `estimate`: ``{"method": "moments"}``.
    seed, jobs, client, progress
        As for `estimate`.

    Returns
    -------
    Power
    """
    game, options = require_meeting_game(game, NO_BOUCHER), dict(estimate or {})
    method = str(options.pop("method", _usual_method(game)))
    estimator = make_estimator(method, options) if estimate else None
    data = game.prepare(as_fitted(data, parameters))
    with working(seed, jobs, client, progress) as work:
        return Trials(data, game, true_values(parameters), estimator, groups, datasets, seed).run(
            work
        )


def true_values(parameters: Mapping[str, float] | Posterior) -> Mapping[str, float]:
    if isinstance(parameters, Posterior):
        return {str(name): mean for name, mean in parameters.summary()["mean"].items()}
    return parameters
