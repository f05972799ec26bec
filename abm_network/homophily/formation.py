"""How new friendships form: why a new link is likelier between those who are alike."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy

from abm_network.data.censoring import certain_links
from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.engines.base import Engine
from abm_network.engines.choice import EngineName, make_engine, resolve_engine
from abm_network.errors import InputError
from abm_network.game import Game
from abm_network.homophily.counted import (
    MEASURED,
    alike_over_others,
    counted_parts,
    open_pairs,
    within_groups,
)
from abm_network.homophily.keeping import AlikePairs, trades
from abm_network.inference.formation import acceptance, expected_meetings
from abm_network.inference.likeness import Likeness, chosen_likenesses
from abm_network.inference.posterior import Parameters, as_draws, as_fitted, draw_replicates
from abm_network.measures.base import ratio
from abm_network.model.agent import NetworkAgent
from abm_network.model.constraints import fixed_cells
from abm_network.model.matchers import Matcher
from abm_network.model.overrides import overrides
from abm_network.model.parameters import RATE, is_rate
from abm_network.model.resolved import resolved, weighs_one_link
from abm_network.model.starts import draw_start, starting_chances
from abm_network.periods.horizon import Horizon, periods_of
from abm_network.periods.keys import SimulateKeys
from abm_network.periods.replay import enough_groups
from abm_network.periods.replicates import Replicates
from abm_network.runtime import stages
from abm_network.runtime.arrays import Array
from abm_network.runtime.cluster import Cluster
from abm_network.runtime.display import Printable
from abm_network.runtime.execution import working
from abm_network.runtime.work import Work, stream

_FACTORS = ("meetings", "preferences", "network")
_DRAWS, _MESA_DRAWS, _PIECE = 400, 50, 10
_BLINDING = {"meetings": "blind_meetings", "preferences": "blind_utility"}
_TRADED = ["covariate", "kept", "meetings", "preferences"]
_SOURCES = {"meetings": "meeting", "preferences": "preference"}


@dataclasses.dataclass(frozen=True, repr=False)
class Formation(Printable):
    """What `formation` returns.

    Parameters
    ----------
    table
        As ``formation.csv``: for each covariate, how many times as likely a new link is between
        those alike. ``meetings``, ``preferences`` and ``network`` multiply to the ``total``.
    pairs
        For each covariate, the alike pairs in words.
    modelled
        For each covariate, whether ``meetings`` and ``preferences`` have a feature for it.
    synthetic
        Whether the data are.
    assumptions
        As ``assumptions.csv``: for each covariate of meetings, the factors from ``meetings`` and
        ``preferences`` that fit the same survey, at assumed values of ``kept`` for those alike.
    """

    table: pd.DataFrame
    pairs: Mapping[str, str]
    modelled: Mapping[str, Mapping[str, bool]]
    synthetic: bool
    assumptions: pd.DataFrame = dataclasses.field(
        default_factory=lambda: pd.DataFrame(columns=_TRADED)
    )

    def parts(self, covariate: str) -> pd.DataFrame:
        return self.table[self.table["covariate"] == covariate].set_index("part")

    def sentences(self) -> list[str]:
        """One plain sentence for each covariate."""
        return [self.sentence(name) for name in self.pairs]

    def sentence(self, covariate: str) -> str:
        means = self.parts(covariate)["mean"]
        words = {
            "meetings": "how often they meet",
            "preferences": "preference",
            "network": "all else, such as shared friends",
        }
        *first, last = [
            f"{means[part]:.1f} from {words[part]}"
            for part in _FACTORS
            if self.modelled[covariate].get(part, True)
        ]
        factors = f"{', '.join(first)} and {last}" if first else last
        return (
            f"A new friendship is {means['total']:.1f} times as likely between "
            f"{self.pairs[covariate]}. That is the product of {factors}."
        )

    def verdict(self, covariate: str) -> str:
        """Which of the two makes a clear difference."""
        parts, modelled = self.parts(covariate), self.modelled[covariate]
        if is_measured(self, covariate):
            parts = parts.loc[list(MEASURED.values())].set_axis(list(MEASURED))
            clear, larger = (
                _clear_sources(parts),
                _SOURCES[str(np.log(parts["mean"]).abs().idxmax())],
            )
            if clear == "both":
                clear += f", though more from {larger}"
            return f"{clear}, as the survey records it"
        if not all(modelled.values()):
            only = "preference" if modelled["preferences"] else "meeting"
            return f"the model allows for {only} only, so it cannot tell the two apart"
        clear = _clear_sources(parts)
        return clear + (", as far as the data show" if clear in _SOURCES.values() else "")

    def condition(self, covariate: str) -> str:
        """What any factor from meetings assumes, and what would overturn it."""
        if not self.modelled[covariate]["meetings"]:
            return ""
        rows = self.assumptions[self.assumptions["covariate"] == covariate]
        level = rows["kept"][np.isclose(rows["meetings"], 1, rtol=1e-9)]
        assumed = (
            "This assumes that nothing but the model's terms makes a friendship easier to keep "
            "than to make, and that pairs differ in no unseen way."
        )
        if rows.empty:
            return assumed
        if level.empty:
            return f"{assumed} No plausible difference in keeping alone could explain the meetings."
        return (
            f"{assumed} The same survey would result with no difference in meetings, if "
            f"friendships between {self.pairs[covariate]} were kept "
            f"{float(f'{np.exp(level.iloc[0]):.2g}'):g} "
            "times as readily as other friendships that were as easily made."
        )

    def doubts(self, covariate: str) -> str:
        """The intervals, and what the survey itself showed."""
        parts = self.parts(covariate)
        ends = parts[["q2.5", "q97.5"]].map("{:.1f}".format)
        spans = {part: f"{low} to {high}" for part, low, high in ends.itertuples() if low != high}
        words = {"total": "in all", **_SOURCES, "network": "the rest"}
        ranges = ", ".join(f"{word} {spans[part]}" for part, word in words.items() if part in spans)
        seen = parts["mean"]["observed"]
        sentences = [f"95% ranges: {ranges}."] if ranges else []
        if not np.isnan(seen):
            span = f" ({spans['observed']})" if "observed" in spans else ""
            sentences.append(f"In the survey itself it was {seen:.1f}{span}.")
        return " ".join(sentences)

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        label = "Synthetic data. " if self.synthetic else ""
        lines = (explained(self, name) for name in self.pairs)
        return label + " ".join(lines), [self.table.set_index(["covariate", "part"]).round(2)]


def is_measured(formation: Formation, covariate: str) -> bool:
    return bool(formation.parts(covariate)["q2.5"].reindex(MEASURED.values()).notna().all())


def explained(formation: Formation, covariate: str) -> str:
    """What the survey records of meetings, if it does, and then what the model infers."""
    inferred = f"{formation.sentence(covariate)} {formation.condition(covariate)}".strip()
    if not is_measured(formation, covariate):
        return inferred
    rows = formation.parts(covariate).loc[list(MEASURED.values()), ["mean", "q2.5", "q97.5"]]
    meeting, choosing = (
        f"{mean:.1f} times as likely to {what} ({low:.1f} to {high:.1f})"
        for (mean, low, high), what in zip(
            rows.to_numpy(), ("get to know each other", "become friends"), strict=True
        )
    )
    return (
        f"Among strangers, {formation.pairs[covariate]} were {meeting}. Among acquaintances, they "
        f"were {choosing}. "
        f"The model infers this from friendships. {inferred}"
    )


def _clear_sources(parts: pd.DataFrame) -> str:
    unclear = (parts["q2.5"] <= 1) & (parts["q97.5"] >= 1)
    clear = [word for part, word in _SOURCES.items() if not unclear[part]]
    rising = [word for part, word in _SOURCES.items() if parts["mean"][part] > 1]
    if len(clear) == 2 and len(rising) == 1:
        (falling,) = set(clear) - set(rising)
        return f"{rising[0]} draws those alike together, while {falling} works the other way"
    return ("neither stands out from chance", "".join(clear), "both")[len(clear)]


class _OpenPairs:
    """The pairs with no link at one period's start, in as many groups as it takes."""

    def __init__(
        self,
        data: Population,
        wave: int,
        game: Game,
        cuts: Mapping[Likeness, float],
        engine: EngineName,
        seed: int,
    ) -> None:
        waves = range(wave, min(wave + 2, len(data.waves)))
        period, chances = data.at_waves(*waves), starting_chances(data, game, wave, *waves)
        order = stream(seed, "formation groups", wave).permutation(period.layout.groups)
        kept = enough_groups(period.layout, order)
        self.data = period.select(kept[period.layout.agent_group])
        self.chances = chances[kept[period.layout.cell_group]]
        self.at_risk = open_pairs(self.data, game)
        alike = [likeness.closeness(self.data) > cut for likeness, cut in cuts.items()]
        self.alike = [marks[self.at_risk] for marks in alike]
        self.weights = [
            within_groups(self.data.layout, self.at_risk, marks)[self.at_risk] for marks in alike
        ]
        self.engine = make_engine(self.data, game, engine)

        def blind(likeness: Likeness, side: str, key: str) -> Engine | None:
            blinded = game.replace(**{key: (likeness.covariate,)})
            return make_engine(self.data, blinded, engine) if likeness.side_of(game)[side] else None

        self.blind = [[blind(likeness, *side) for side in _BLINDING.items()] for likeness in cuts]

    def sums(
        self, horizon: Horizon, values: Mapping[str, float], rng: np.random.Generator
    ) -> Array:
        """(covariate, quantity, alike): of 1, m, m blind, m a, and m a with preferences blind."""
        links = draw_start(self.chances, self.data.layout, rng, self.engine.game)
        risk = self.at_risk
        m = expected_meetings(self.engine, horizon, values, links)[risk]
        a = acceptance(self.engine, values, links, risk)[risk]
        totals = []
        for alike, weights, (meeting, choosing) in zip(
            self.alike, self.weights, self.blind, strict=True
        ):
            m_blind = expected_meetings(meeting, horizon, values, links)[risk] if meeting else m
            a_blind = acceptance(choosing, values, links, risk)[risk] if choosing else a
            quantities = 1, m, m_blind, m * a, m * a_blind
            totals.append([np.bincount(alike, weights * quantity, 2) for quantity in quantities])
        return np.array(totals)


def _alike_pairs(
    periods: Sequence[_OpenPairs], replicates: Replicates, likeness: Likeness, cut: float
) -> AlikePairs:
    """At the parameters' means, over the pairs whose link is known and may change."""
    game, parts = replicates.meeting_game, []
    for wave, period in enumerate(periods):
        data, values = period.data, replicates.values(wave).mean().to_dict()
        known, layout = certain_links(data)[0], data.layout
        links = draw_start(period.chances, layout, stream(replicates.seed, "keeping", wave), game)
        free = layout.off_diagonal & (known >= 0) & ~fixed_cells(game, data)
        if game.max_links:
            free &= (layout.sum_by_sender(links) < game.max_links)[layout.sender] | (links > 0)
        chances = period.engine.link_chances(values, links, layout.off_diagonal)
        sides = [chances, *([chances[layout.reverse]] if game.undirected else [])]
        meetings = expected_meetings(period.engine, replicates.horizon, values, links)
        parts.append(
            np.array([meetings, links, *sides])[:, free & (likeness.closeness(data) > cut)]
        )
    meetings, links, *sides = np.hstack(parts)
    return AlikePairs(meetings, np.array(sides), links > 0, game.shocks == "normal")


def _kept_by_model(replicates: Replicates, likeness: Likeness) -> float:
    """How much more readily the model has alike pairs keep a link, where it says so plainly."""
    signs, total = {"same": 1, "differs": -1}, 0.0
    for name, feature in resolved(replicates.meeting_game).kept.items():
        if [name_key(subject) for subject in feature.subjects] == [
            name_key(likeness.covariate)
        ] and len(feature.factors) == 1:
            total += signs.get(feature.factors[0].function, 0) * replicates.values(0)[name].mean()
    return total


def _factors(job: tuple[list[_OpenPairs], Replicates, int], piece: int) -> Array:
    """(draw, covariate, part): the factors, and then the total."""
    periods, replicates, seed = job
    game, horizon, by_draw = replicates.game, replicates.horizon, []
    values = [replicates.values(wave) for wave in range(len(periods))]
    for row in range(replicates.count)[piece * _PIECE : (piece + 1) * _PIECE]:
        rng, sums = stream(seed, "formation", row), np.zeros(1)
        for period, table in zip(periods, values, strict=True):
            deviations = replicates.deviations(row, game, period.data, rng)
            sums = sums + period.sums(
                horizon, game.by_group(dict(table.iloc[row]), deviations), rng
            )
        m, m_blind, total, total_blind = alike_over_others(sums[:, 1:], sums[:, :1]).T
        meetings, preferences = ratio(m, m_blind), ratio(total, total_blind)
        by_draw.append(
            np.column_stack([meetings, preferences, ratio(total, meetings * preferences), total])
        )
    return np.array(by_draw)


def hides_chances(game: Game) -> bool:
    if not weighs_one_link(game):
        return True
    return overrides(game.matcher, Matcher, "draw") or any(
        overrides(kind, NetworkAgent, "choose") for kind in game.agent_kinds
    )


def run_formation(
    data: Population,
    game: Game,
    parameters: Parameters,
    chosen: Sequence[Likeness],
    engine: EngineName,
    work: Work,
) -> Formation | None:
    """None if no covariate has both alike and other pairs without a link."""
    periods, cuts, pairs = periods_of(data) or [data.at_waves(0)], {}, {}
    for likeness in chosen:
        closeness = np.concatenate(
            [likeness.closeness(period)[open_pairs(period, game)] for period in periods]
        )
        if len(closeness) and np.ptp(closeness):
            cuts[likeness], pairs[likeness.covariate] = likeness.alike(closeness)
    if not cuts:
        return None
    draws = as_draws(parameters)
    count = min(len(draws), _MESA_DRAWS if engine == "mesa" else _DRAWS)
    replicates = draw_replicates(
        data, game, parameters, SimulateKeys(replicates=count, engine=engine), work.seed
    )
    if not any(map(is_rate, draws)):  # a rate that all share cancels out
        replicates.given[RATE] = np.zeros(count)
    starts = [_OpenPairs(data, wave, game, cuts, engine, work.seed) for wave in range(len(periods))]
    job = starts, replicates, work.seed
    values = work.gather(
        stages.WITHIN_GROUPS.of(stages.FORMATION), math.ceil(count / _PIECE), _factors, job
    )
    rows, traded = [], []
    for (likeness, cut), factors in zip(cuts.items(), values.swapaxes(0, 1), strict=True):
        if not (factors > 0).all():  # some pairs can never link, so there is no ratio
            del pairs[likeness.covariate]
            continue
        for part, column in zip((*_FACTORS, "total"), factors.T, strict=True):
            # Geometric means multiply to the total, as each draw's factors do.
            low, high = np.quantile(column, [0.025, 0.975])
            rows.append([likeness.covariate, part, scipy.stats.gmean(column), low, high])
        if likeness.side_of(game)["meetings"] and game.shocks != "none":
            alike = _alike_pairs(starts, replicates, likeness, cut)
            own = _kept_by_model(replicates, likeness), *scipy.stats.gmean(factors[:, :2])
            traded += [[likeness.covariate, *row] for row in trades(alike, *own)]
        counted = counted_parts(periods, game, likeness, cut, work.seed)
        rows += [[likeness.covariate, part, *figures] for part, figures in counted.items()]
    table = pd.DataFrame(rows, columns=["covariate", "part", "mean", "q2.5", "q97.5"])
    modelled = {likeness.covariate: likeness.side_of(game) for likeness in cuts}
    assumptions = pd.DataFrame(traded, columns=_TRADED)
    return Formation(table, pairs, modelled, data.synthetic, assumptions) if rows else None


def formation(
    data: Population,
    game: Game,
    parameters: Parameters,
    *,
    covariates: Sequence[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    client: "Cluster | None" = None,
    progress: bool = False,
) -> Formation:
    """How much likelier a new link is between those alike, from meetings, preference and the rest.

    Parameters
    ----------
    data, game, parameters
        As for `simulate`. All periods are pooled.
    covariates
        By default, every one on which a feature compares two agents. Pairs are compared within
        their own group.
    seed, jobs, client, progress
        As for `simulate`.

    Returns
    -------
    Formation

    Examples
    --------
    >>> import abm_network as an
    >>> data = an.synthetic_population("recife", groups=1)
    >>> game = an.Game(utility=an.Utility(direct=["const", "same(gender)"]), rounds=76)
    >>> found = an.formation(data, game, {"direct.const": -2, "direct.same(gender)": 1})
    >>> round(float(found.parts("gender")["mean"]["preferences"]), 2)
    2.26
    """
    data, result = game.prepare(as_fitted(data, parameters)), None
    if not weighs_one_link(game):
        raise InputError("`formation` is for pairs that meet. For actors, use `split_homophily`.")
    if hides_chances(game):
        raise InputError(
            "A `draw` or `choose` of your own hides the chances that `formation` needs."
        )
    with working(seed, jobs, client, progress) as work:
        chosen = chosen_likenesses(game, data, covariates)
        engine = resolve_engine(game)
        result = run_formation(data, game, parameters, chosen, engine, work)
    if result is None:
        raise InputError(
            "There is nothing to compare: no feature tells alike pairs from others among those "
            "who could make a link."
        )
    return result
