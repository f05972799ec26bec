"""Signs that a survey is not what the model takes it for. Each names its cause and its remedy.

A sign counts only where chance would hardly give it, so small surveys pass in silence.
"""

import itertools
import json
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import special

from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.errors import InputError, counted, listing
from abm_network.game import Game
from abm_network.kernels.dependence import Reads
from abm_network.model.constraints import fixed_cells
from abm_network.model.features import Factor, factors_in
from abm_network.model.resolved import follows_rsiena
from abm_network.model.siena.covariates import SAME
from abm_network.periods.horizon import periods_of
from abm_network.runtime.arrays import Array

_EXPECTED = 10  # of something that was never seen; chance gives none 1 time in 20,000
_Z = 4.0
_LEAST_KEPT, _LEAST_SURGE, _LEAST_SIZE_SLOPE, _LEAST_GROUPS = 0.1, 0.08, -0.3, 6


class Doubt(NamedTuple):
    """A sign that the data are not what the model takes them for."""

    message: str
    stops: bool = False  # a fit would be meaningless


def data_doubts(data: Population, game: Game, rate_is_free: bool) -> list[Doubt]:
    periods = periods_of(data)
    doubts = [*_one_way(data, game), *_ceiling(data, game), *separations(data, game).values()]
    for period in periods:
        doubts += chance_overlap(period, game, rate_is_free)
        doubts += [*_copies(period, game), *_surge(period)]
    if not follows_rsiena(game):  # which forbids the other direction
        doubts += _one_direction(periods, game)
    return [*doubts, *_size(data, game)]


def _free_pairs(data: Population, game: Game) -> Array:
    return data.layout.off_diagonal & (data.links >= 0).all(axis=0) & ~fixed_cells(game, data)


def _waves(data: Population) -> list[Population]:
    return [data.at_waves(wave) for wave in range(len(data.waves)) if data.present[wave].any()]


def _one_way(data: Population, game: Game) -> Iterator[Doubt]:
    """No link is returned, as when a file lists each undirected link once."""
    remedy = 'If the file lists each undirected link once, set undirected = "either" under [model].'
    dropped = sum(note.amount for note in data.notes if note.kind == "undirected")
    if game.undirected == "both" and dropped >= _EXPECTED and not (data.links > 0).any():
        yield Doubt(
            f'No link is returned, so undirected = "both" drops all {dropped}. {remedy}', True
        )
    returned = expected = 0.0
    for wave in () if game.undirected else _waves(data):
        layout, linked = wave.layout, wave.links[0] > 0
        known = _free_pairs(wave, game)
        returned += (linked & linked[layout.reverse]).sum()
        chances = layout.sum_by_group(linked) / np.maximum(layout.sum_by_group(known), 1)
        expected += float(layout.sum_by_group(linked & known[layout.reverse]) @ chances / 2)
    if not returned and expected >= _EXPECTED:
        stops = any(effect.term.reads == Reads.REVERSE for effect in game.utility_effects)
        yield Doubt(
            f"No link is returned, where chance alone would give {expected:.0f} such pairs. "
            f"{remedy}",
            stops,
        )


def _ceiling(data: Population, game: Game) -> Iterator[Doubt]:
    """Many have the same greatest number of links, as under a limit that nobody declared."""
    if game.max_links or data.nomination_limit:
        return
    waves = _waves(data)
    degrees = [wave.layout.sum_by_sender(wave.links[0] > 0) for wave in waves]
    others = [
        wave.layout.sum_by_sender(wave.layout.off_diagonal & ~fixed_cells(game, wave))
        for wave in waves
    ]
    choices = {"": (np.concatenate(degrees), np.concatenate(others))}
    choices |= {
        f" at wave {wave.waves[0]}": (degrees[k], others[k]) for k, wave in enumerate(waves)
    }
    for when, (named, room) in choices.items():
        most = int(named.max())
        at_top, below = named == most, (named == most - 1).sum()
        # The next count of a binomial law through the last two.
        left = (room[at_top] - most).clip(0)
        expected = (
            (left / (left + 1)).sum() * min(at_top.sum() / max(below, 1), 1) * most / (most + 1)
        )
        if expected >= _EXPECTED:
            yield Doubt(
                f"No one has more than {counted(most, 'link')}{when}, and {at_top.sum()} times "
                f"someone has exactly {most}. If nobody can hold more, set max_links = {most} "
                "under [model]. If the questionnaire had room for no more, set nomination_limit = "
                f"{most} under [data]."
            )
            return


def separations(data: Population, game: Game) -> dict[str, Doubt]:
    """By covariate: where a two-valued feature marks pairs who never link, or always do."""
    # The model sets a period's first values against its last links. One wave is both.
    separated, periods = {}, periods_of(data) or [data]
    # A setting's centred feature has a prior, and so a finite estimate.
    for factor in (f for f in factors_in(game.features) if f.arguments and not f.centred):
        text, seen = str(factor), []
        for period in periods:
            try:
                values = factor.values(period)
            except InputError:  # whatever needs the values says so, and says where
                continue
            known = _free_pairs(period, game)
            groups, linked = period.layout.cell_group[known], period.links[-1][known] > 0
            density = np.bincount(groups, linked) / np.maximum(np.bincount(groups), 1)
            seen.append(np.array([values[known], linked, density[groups]]))
        values, linked, chances = np.hstack(seen) if seen else np.empty((3, 0))
        if len(levels := np.unique(values)) != 2:
            continue
        for level, state in itertools.product(levels, (0, 1)):
            marked = values == level
            surprise = np.abs(chances[marked] - state).sum()
            if (linked[marked] == state).all() and surprise >= _EXPECTED:
                message = _separated(factor, text, level, state)
                separated[name_key(factor.subject or text)] = Doubt(message)
    return separated


def _separated(factor: Factor, text: str, level: float, state: int) -> str:
    name, pairs, marker = factor.arguments[0], f"pair with {text} = {level:g}", text
    if factor.function in ("same", "differs", SAME):
        alike = bool(level) == (factor.function != "differs")
        pairs = f"pair of the same {name}" if alike else f"pair of different {name}"
        marker = f"same({name})" if alike else f"differs({name})"
    elif not level:
        marker = "a feature that marks them"
    return (
        f"No {pairs} {'is ever without a link' if state else 'ever links'}, so meetings and "
        f"preferences cannot be told apart for {name}, and there is no split. Its coefficients "
        f"have no finite estimate. If those links cannot change, list {marker} in `fixed_pairs` "
        f"under [model], and remove {text} from the other lists."
    )


def chance_overlap(period: Population, game: Game, rate_is_free: bool) -> Iterator[Doubt]:
    """Ids that were given out afresh leave two waves that look unrelated."""
    layout, known = period.layout, _free_pairs(period, game)
    before, after = layout.sum_by_group((period.links > 0) & known)
    kept = ((period.links > 0).all(axis=0) & known).sum()
    chance = (before * after / np.maximum(layout.sum_by_group(known), 1)).sum()
    error = np.sqrt(chance * (2 if game.undirected else 1) + 1)
    room = np.minimum(before, after).sum() - chance
    if kept - chance < _Z * error and kept - chance + 2 * error < _LEAST_KEPT * room:
        yield Doubt(
            f"Waves {period.waves[0]} and {period.waves[1]} overlap no more than chance: they "
            f"share {counted(kept, 'link')}, and unrelated networks would share {chance:.0f}. Were "
            "the agents numbered afresh? Give each one `id` at all waves, or fit a single wave "
            "with "
            'method = "exchange".',
            rate_is_free,
        )


def _copies(period: Population, game: Game) -> Iterator[Doubt]:
    """No link changed, as when one wave is a copy of the other."""
    known, waves = _free_pairs(period, game), f"from wave {period.waves[0]} to {period.waves[1]}"
    links = period.layout.sum_by_group((period.links[0] > 0) & known)
    changes = period.layout.sum_by_group((period.links[0] != period.links[1]) & known)
    if not changes.any():
        if links.sum() >= 3 * _EXPECTED:
            yield Doubt(
                f"No link changed {waves}. Is one a copy of the other? Leave it out with `waves` "
                "under [data].",
                True,
            )
        return
    moving = changes > 0
    usual = np.quantile(changes[moving] / np.maximum(links[moving], 1), 0.25) / (
        2 if game.undirected else 1
    )
    still, names = ~moving & (links * usual >= _EXPECTED), np.array(period.groups)
    if still.any():
        still = ~moving & (links * usual >= _EXPECTED / 2)
        rest = json.dumps(names[~still].tolist()) if len(names) <= 60 else "[...]"
        yield Doubt(
            f"No link changed {waves} in {counted(still.sum(), 'group')}: "
            f"{listing(names[still], 30)}. If their second survey is a copy of the first, the rate "
            f"is too low. To leave them out, list the others under [data]: groups = {rest}."
        )


def _surge(period: Population) -> Iterator[Doubt]:
    """Far more name nobody at one wave, as when no answer was read as no friend."""
    layout = period.layout
    answered = (layout.sum_by_sender(layout.off_diagonal & (period.links >= 0)) > 0).all(axis=0)
    degrees = layout.sum_by_sender(period.links > 0)[:, answered]
    if (degrees > 0).sum(axis=1).min() < 2 * _EXPECTED:
        return
    # The Poisson mean behind those who name somebody, which says how many should name nobody.
    positive = degrees.sum(axis=1) / (degrees > 0).sum(axis=1)
    means = positive + special.lambertw(-positive * np.exp(-positive) + 1e-9).real
    shares, count = ((degrees == 0).sum(axis=1) + 0.5) / (degrees.shape[1] + 1), degrees.shape[1]
    for wave, other in ((1, 0), (0, 1)):
        expected = max(
            shares[other] ** (means[wave] / means[other]), shares[other], np.exp(-means[wave])
        )
        excess = shares[wave] - expected
        if excess > max(_LEAST_SURGE, _Z * np.sqrt((shares[wave] + expected) / count)):
            name = period.waves[wave]
            yield Doubt(
                f"Unusually many name nobody at wave {name}: {shares[wave]:.0%}, against "
                f"{shares[other]:.0%} at wave {period.waves[other]}. If they gave no answer, set "
                f'blank_nominations = {{ {json.dumps(name)} = "no answer" }} under [data], or say '
                "who did with `answered`."
            )


def _one_direction(periods: list[Population], game: Game) -> Iterator[Doubt]:
    """Links only ever form, or only ever end."""
    counts = np.zeros(4, int)
    for period in periods:
        before, after = period.links[:, _free_pairs(period, game)]
        counts += np.bincount(2 * before + after, minlength=4)
    empty, made, lost, kept = counts
    for never, other, spared, word, only in (
        (lost, made, kept, "lost", "form"),
        (made, lost, empty, "made", "end"),
    ):
        if not never and min(other, spared) >= 3 * _EXPECTED and not game.links_only:
            yield Doubt(
                f"No link was {word} between the waves, while {other} changed the other way. The "
                f"model lets links come and go, so it cannot fit this. If links only {only}, set "
                f'links_only = "{only}" under [model].',
                True,
            )


def _size(data: Population, game: Game) -> Iterator[Doubt]:
    """Density falls with the size of the group, and the model does not allow for it."""
    if any(f.function == "log_size" for f in factors_in(game.features)):
        return
    rows = []
    for wave in _waves(data):
        known = _free_pairs(wave, game)
        counts = wave.layout.sum_by_group(np.array([known & (wave.links[0] > 0), known]))
        columns = {"links": counts[0], "pairs": counts[1], "size": wave.layout.sizes}
        rows.append(pd.DataFrame(columns, wave.groups))
    groups = pd.concat(rows).groupby(level=0).agg({"links": "sum", "pairs": "sum", "size": "mean"})
    groups = groups[groups["pairs"] >= 3 * _EXPECTED]
    if len(groups) < _LEAST_GROUPS or groups["size"].nunique() < 2 or not groups["links"].any():
        return
    line = scipy.stats.linregress(
        np.log(groups["size"]), special.logit((groups["links"] + 0.5) / (groups["pairs"] + 1))
    )
    if line.slope < _LEAST_SIZE_SLOPE and line.pvalue < 1e-3:
        yield Doubt(
            f"Density falls with group size: a group twice as large has {2**line.slope:.2f} times "
            "the odds of a link. Any feature that goes with size will take the credit. Add "
            '"log_size" to `direct`.'
        )
