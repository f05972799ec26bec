"""Forecasting a wave that was observed, from those before it, and scoring the forecast."""

import dataclasses
import json
from collections.abc import Iterator

import numpy as np
import pandas as pd
import scipy

from abm_network.data.contents import MISSING, with_background
from abm_network.data.disclosure import FEWEST, withheld_parts
from abm_network.data.population import Population
from abm_network.data.setting import are_classmates
from abm_network.engines.trajectory import Trajectory
from abm_network.errors import GRAVE, InputError, blaming, counted, listing, notify
from abm_network.forecasting.baselines import nothing_changes, pair_regression
from abm_network.forecasting.forecast import Forecast, Forecaster
from abm_network.forecasting.loneliness import STAYERS, AsAnswered, kinds_of_pupil
from abm_network.forecasting.roster import observed_roster
from abm_network.game import Game
from abm_network.inference.checks.data import chance_overlap
from abm_network.inference.estimation import Estimation, make_estimator
from abm_network.inference.posterior import (
    Parameters,
    Posterior,
    as_fitted,
    describe,
    draw_replicates,
)
from abm_network.measures.catalogue import Measures
from abm_network.measures.peers import PeerEffects
from abm_network.measures.structure import ALONE
from abm_network.model.preparing import with_derived
from abm_network.model.resolved import resolved
from abm_network.periods.keys import SimulateKeys
from abm_network.periods.replicates import Replicates
from abm_network.runtime.arrays import Array
from abm_network.runtime.checkpoints import State
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.display import Printable
from abm_network.runtime.execution import working
from abm_network.runtime.work import Work

MODEL, UNCHANGED, REGRESSION = "model", "nothing changes", "pair regression"
OLD, NEW, APART, ALL = "old classmates", "new classmates", "different classes", "all"
MARGIN = "log_loss_margin"
CLIP = 0.002
_BINS = [0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.001]


@dataclasses.dataclass(frozen=True, repr=False)
class Backtest(Printable):
    """What `backtest` returns. Every score is over the pairs that were answered.

    Parameters
    ----------
    wave
        The name of the wave that was forecast.
    forecast
        The forecast, made without that wave's links.
    table
        As ``backtest.csv``: for old, new and all pairs, each measure as observed and as the model
        and the two baselines gave it. Further rows score who is alone among stayers, movers and
        newcomers.
    groups
        Each group's observed density, beside its forecast and interval.
    calibration
        Pairs binned by their chance, with the share that were linked.
    """

    wave: str
    forecast: Forecast
    table: pd.DataFrame
    groups: pd.DataFrame
    calibration: pd.DataFrame

    def sentences(self) -> list[str]:
        """Whether the model beat the baselines, and how often its intervals held."""
        losses = self.table[self.table["measure"] == "log_loss"]
        losses = losses[losses["pairs"] != ALL] if len(losses) > 1 else losses
        verdicts = []
        for _, row in losses.iterrows():
            rivals = row[[UNCHANGED, REGRESSION]].dropna()
            words = [
                f"{'beat' if row[MODEL] < loss else 'did not beat'} "
                f"{'the ' + name if name == REGRESSION else repr(name)} ({loss:.3f})"
                for name, loss in rivals.items()
            ]
            verdicts.append(
                f"among {row['pairs']} the model ({row[MODEL]:.3f}) {' and '.join(words)}"
            )
        held = self.groups["inside"]
        return [
            f"By log loss at wave {self.wave}, where less is better, {'; '.join(verdicts)}.",
            f"The 95% interval held the observed density in {held.sum()} of "
            f"{counted(len(held), 'group')}.",
            *self._margins(),
            verdict_on_ranges(self),
        ]

    def _margins(self) -> Iterator[str]:
        margins = self.table[(self.table["measure"] == MARGIN) & (self.table["pairs"] != ALL)]
        for _, row in margins.dropna(subset=MODEL).iterrows():
            low, high = row["q2.5"], row["q97.5"]
            chance = ", which may be chance" if low <= 0 <= high else ""
            interval = f"95% interval by group {low:+.4f} to {high:+.4f}{chance}"
            yield (
                f"Among {row['pairs']} its margin over the regression is {row[MODEL]:+.4f} "
                f"({interval if pd.notna(low) else 'one group cannot give it an error'})."
            )

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        label = "Synthetic data. " if self.forecast.roster.synthetic else ""
        return label + " ".join([*self.forecast.caveats, *self.sentences()]), [
            self.table.set_index(["pairs", "measure"]).round(3)
        ]


def shown_scores(scored: Backtest) -> pd.DataFrame:
    """The table without the rows that would point to a child, alone or by subtraction."""
    table = scored.table
    counts = table[(table["measure"] == "pupils") & (table["pairs"] != ALL)]
    sizes = dict(counts[["pairs", "observed"]].to_numpy())
    hidden = withheld_parts(sizes) | {kind for kind, size in sizes.items() if not size}
    if 0 < sum(sizes.values()) - sizes.get(STAYERS, 0) < FEWEST:
        hidden |= {OLD, NEW}  # every new pair has one of those few in it
    return table[~table["pairs"].isin(hidden)]


def missed_ranges(scored: Backtest) -> pd.DataFrame:
    """The rows whose observed value lies outside the forecast's range."""
    table = shown_scores(scored)
    seen = table["observed"]
    return table[(seen < table["q2.5"] - 1e-12) | (seen > table["q97.5"] + 1e-12)]


def verdict_on_ranges(scored: Backtest) -> str:
    misses = [
        f"{row['measure']}{'' if row['pairs'] == ALL else ' among ' + row['pairs']} "
        f"(observed {row['observed']:.3g}, range {row['q2.5']:.3g} to {row['q97.5']:.3g})"
        for _, row in missed_ranges(scored).iterrows()
    ]
    if not misses:
        return "Every measure fell within its 95% range."
    return f"These fell outside their 95% ranges: {'; '.join(misses)}."


def _losses(chances: Array, linked: Array) -> Array:
    return -np.log(np.where(linked, chances, 1 - chances).clip(CLIP, 1 - CLIP))


def log_loss(chances: Array, linked: Array) -> float:
    return float(_losses(chances, linked).mean())


def area_under_curve(chances: Array, linked: Array) -> float:
    """The chance that a link is ranked above a pair without one, ties counting half."""
    if linked.all() or not linked.any():
        return np.nan
    wins = scipy.stats.rankdata(chances)[linked].mean() - (linked.sum() + 1) / 2
    return float(wins / (~linked).sum())


def split_at(data: Population, wave: object) -> tuple[Population, Population]:
    """The waves before the named one, and that wave alone."""
    place = data.wave_index(wave)
    if place == 0:
        raise InputError(
            f"A backtest forecasts a wave from those before it, and wave {data.waves[0]} is the "
            "first."
        )
    later = data.at_waves(place)
    if not (later.links[0] >= 0)[later.layout.off_diagonal].any():
        raise InputError(f"No link is known at wave {later.waves[0]}, so it cannot be scored.")
    return data.before(place), later


def require_unseen(parameters: Parameters | None, history: Population) -> None:
    """A fit that has seen the answer would pass any backtest."""
    if not isinstance(parameters, Posterior):
        return
    if "waves" not in parameters.attrs:
        notify(
            "The posterior does not record its waves. If it saw the one forecast, the scores "
            "flatter it."
        )
    elif seen := [
        wave for wave in json.loads(parameters.attrs["waves"]) if wave not in history.waves
    ]:
        raise InputError(
            f"The posterior was fitted on wave {listing(seen)}, which the backtest must not see. "
            f"Estimate from waves {listing(history.waves)} alone."
        )


class Backtester:
    """A backtest, checked and ready to run. The links of `later` are used only for scoring."""

    def __init__(
        self,
        replicates: Replicates,
        later: Population,
        measures: Measures,
        peers: PeerEffects | None = None,
    ) -> None:
        self.history, self.later = replicates.data, later
        self.succession = succession = observed_roster(self.history, later)
        answered, old = (
            (later.links[0] >= 0) & later.layout.off_diagonal,
            succession.were_classmates,
        )
        inside = answered & are_classmates(succession.after)
        kinds = {ALL: answered, OLD: inside & old, NEW: inside & ~old, APART: answered & ~inside}
        self.pairs = {name: pairs for name, pairs in kinds.items() if pairs.any()}
        masks = [
            np.where(pairs | ~later.layout.off_diagonal, 0, -1) for pairs in self.pairs.values()
        ]
        pupils = {ALL: np.ones(later.layout.agents, bool), **kinds_of_pupil(succession)}
        self.survey = AsAnswered(later.layout, answered, pupils)
        self.forecaster = Forecaster(replicates, succession, measures, peers, masks, self.survey)

    def run(self, work: Work) -> Backtest:
        forecast, measured = self.forecaster.run(work)
        simulated = np.moveaxis(
            measured["networks"][:, 1:], 1, 0
        )  # (mask, replicate, group, measure)
        self._doubt_ids()
        links, names = self.later.links[0], [item.name for item in self.forecaster.of_networks]
        observed = self.forecaster.measure(Trajectory(self.later.links.clip(0)))[0, 1:]
        chances = {
            MODEL: forecast.chances,
            UNCHANGED: nothing_changes(self.succession),
            REGRESSION: pair_regression(self.history, self.forecaster.game, self.succession),
        }
        rows, bins = [], []
        for mask, (kind, pairs) in enumerate(self.pairs.items()):
            linked = links[pairs] > 0
            forecasts = {name: values[pairs] for name, values in chances.items()}
            by_measure = {
                name: {"observed": observed[mask, 0, k], **_beside(simulated[mask, :, 0, k])}
                for k, name in enumerate(names)
                if kind == ALL or not (name in ALONE[1:] or name.startswith(("across(", "within(")))
            }
            by_measure["density"] |= {
                name: forecasts[name].mean() for name in (UNCHANGED, REGRESSION)
            }
            scores = {
                label: {name: score(values, linked) for name, values in forecasts.items()}
                for label, score in (("log_loss", log_loss), ("auc", area_under_curve))
            }
            by_measure = (
                {"answered_pairs": {"observed": len(linked)}, "density": by_measure["density"]}
                | scores
                | by_measure
            )
            by_measure[MARGIN] = self._margin(pairs, chances[MODEL], chances[REGRESSION])
            if kind == ALL:
                groups = self._groups(observed[0, 1:, 0], simulated[0, :, 1:, 0])
                by_measure["group_coverage"] = {MODEL: groups["inside"].mean()}
            else:
                bins += [
                    _calibration(forecasts[name], linked).assign(pairs=kind, forecast=name)
                    for name in (MODEL, REGRESSION)
                ]
            rows += [{"pairs": kind, "measure": name, **row} for name, row in by_measure.items()]
        rows += self._by_pupil(measured)
        columns = ["pairs", "measure", "observed", MODEL, "q2.5", "q97.5", UNCHANGED, REGRESSION]
        table = pd.DataFrame(rows, columns=columns)
        return Backtest(
            self.later.waves[0], forecast, table, groups, pd.concat(bins, ignore_index=True)
        )

    def _margin(self, pairs: Array, model: Array, regression: Array) -> dict[str, float]:
        """How much lower the model's log loss is. Its interval rests on how the groups differ."""
        linked, layout = self.later.links[0] > 0, self.later.layout
        gains = np.where(pairs, _losses(regression, linked) - _losses(model, linked), 0)
        sums, counts = layout.sum_by_group(gains), layout.sum_by_group(pairs)
        margin, groups = sums.sum() / counts.sum(), np.count_nonzero(counts)
        if groups < 2:
            return {MODEL: margin}
        error = np.linalg.norm(sums - margin * counts) / counts.sum() / np.sqrt(1 - 1 / groups)
        reach = scipy.stats.t.ppf(0.975, groups - 1) * error
        return {MODEL: margin, "q2.5": margin - reach, "q97.5": margin + reach}

    def _by_pupil(self, measured: State) -> list[dict[str, object]]:
        """For each kind of pupil, the shares who are alone, and whether it knew which ones."""
        seen = self.survey.alone(self.later.links)
        shares, counts, rows = self.survey.shares(seen)[0], measured["seen alone"].sum(axis=0), []
        for place, (kind, members) in enumerate(self.survey.members.items()):
            by_measure = {"pupils": {"observed": float(members.any(axis=0).sum())}}
            for k, way in enumerate(ALONE):
                if kind != ALL:  # those are among the measures of the network
                    simulated = _beside(measured["shares"][:, place, k])
                    by_measure[way] = {"observed": shares[place, k], **simulated}
                ranked = area_under_curve(counts[k, members[k]], seen[0, k, members[k]])
                by_measure[f"auc_{way}"] = {MODEL: ranked}
            if "known shares" in measured:  # which a checkpoint of an earlier release lacks
                by_measure["known_unreturned"] = {
                    "observed": self.survey.known_shares(seen)[0, place],
                    **_beside(measured["known shares"][:, place]),
                }
            rows += [{"pairs": kind, "measure": name, **row} for name, row in by_measure.items()]
        return rows

    def _doubt_ids(self) -> None:
        """No fit has checked the wave that is held out."""
        succession, later = self.succession, self.later
        earlier = np.where(
            succession.strangers, MISSING, succession.carry(succession.before.links[0])
        )
        period = later.replace(
            waves=(*succession.before.waves, *later.waves), links=np.vstack([earlier, later.links])
        )
        for doubt in chance_overlap(period, self.forecaster.game, rate_is_free=False):
            notify(doubt.message, GRAVE)

    def _groups(self, observed: Array, simulated: Array) -> pd.DataFrame:
        table = pd.DataFrame(
            {"group": name, "observed": observed[k], **_beside(simulated[:, k])}
            for k, name in enumerate(self.later.groups)
        ).dropna(subset="observed")
        return table.assign(inside=table["observed"].between(table["q2.5"], table["q97.5"]))


def _beside(values: Array) -> dict[str, float]:
    summary = describe(values)
    return {MODEL: summary["mean"], "q2.5": summary["q2.5"], "q97.5": summary["q97.5"]}


def _calibration(chances: Array, linked: Array) -> pd.DataFrame:
    bins = pd.DataFrame({"chance": chances, "linked": linked}).groupby(
        pd.cut(chances, _BINS, right=False), observed=True
    )
    return bins.mean().assign(count=bins.size()).reset_index(drop=True)


def backtest(
    data: Population,
    game: Game,
    parameters: Parameters | None = None,
    *,
    wave: str | int | None = None,
    measures: Measures = (),
    replicates: int = 1000,
    periods: float = 1.0,
    settle: bool | float = True,
    seed: int = 0,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
) -> Backtest:
    """Forecast an observed wave from those before it and its real roster, and score the forecast.

    Parameters
    ----------
    data, game
        The whole survey, and the model.
    parameters
        By default they are estimated from the earlier waves, by the structure's own method or else
        by moments. For another method, estimate on
        `Population.before`. A posterior that has seen the wave is refused.
    wave
        Its name. By default the last.
    measures, replicates, periods, settle, seed, jobs, client, progress
        As for `forecast`.

    Returns
    -------
    Backtest
    """
    keys = SimulateKeys(replicates=replicates, periods=periods, settle=settle)
    history, later = split_at(game.prepare(data), wave)
    history = with_derived(game, as_fitted(with_background(history, derived={}), parameters))
    require_unseen(parameters, history)
    with working(seed, jobs, client, progress) as work:
        if parameters is None:
            with blaming(f"Before wave {later.waves[0]}"):
                method = resolved(game).structures_method(len(history.waves)) or "moments"
                parameters = Estimation(history, game, make_estimator(method, {})).run(work)
        drawn = draw_replicates(history, game, parameters, keys, seed)
        return Backtester(drawn, later, measures).run(work)
