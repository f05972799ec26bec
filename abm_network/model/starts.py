"""The network that a period starts from, where some links are unanswered or went unnamed."""

import numpy as np
import pandas as pd
from scipy import special

from abm_network.data.censoring import certain_links, named_elsewhere, thinned
from abm_network.data.contents import with_background
from abm_network.data.history import History
from abm_network.data.layout import Layout
from abm_network.data.missing import as_last_seen, links_before, start_chances
from abm_network.data.population import Population
from abm_network.data.setting import with_classes_of
from abm_network.errors import InputError
from abm_network.model.any_game import AnyGame
from abm_network.model.constraints import fixed_cells
from abm_network.model.resolved import follows_rsiena
from abm_network.runtime.arrays import Array

_NODES, _STEPS, _CLOSE, _MOST_FEATURES = 16, 40, 1e-4, 6


def starting_chances(data: Population, game: AnyGame, wave: int, *present_at: int) -> Array:
    """`start_chances`, and under a nomination limit those of the links that found no room."""
    if data.nomination_limit is None:
        by_rule = as_last_seen if follows_rsiena(game) else start_chances
        return by_rule(data, wave, *present_at)
    start_chances(data, wave, *present_at)  # which refuses a wave with no answer
    period = data.at_waves(*present_at)
    start = with_classes_of(period.at_waves(present_at.index(wave)), data, wave)
    kinds = _kinds(start, game, links_before(data, wave, period))
    return _with_unnamed(start, kinds, data.nomination_limit)


def _kinds(data: Population, game: AnyGame, before: Array) -> Array:
    """Pairs are of one kind if they agree in the link before, and in the game's features."""
    features = {feature.factors: feature for feature in game.features if feature.is_of_covariates}
    kinds = 2 * (before + 1) + fixed_cells(game, data)
    for feature in list(features.values())[:_MOST_FEATURES]:
        values = feature.values(data)
        kinds = 2 * kinds + (values > values[data.layout.off_diagonal].mean())
    return pd.factorize(kinds)[0]


def _with_unnamed(data: Population, kinds: Array, limit: int) -> Array:
    """By EM, with a chance of a link for each kind of pair and state of the reverse link.

    Someone with h unnamed links names these k with chance 1 / C(k + h, k), which is the mean of
    u^h for u ~ Beta(1, k). Given u the unnamed links are independent, at u times their odds.
    """
    layout, links, pairs = data.layout, certain_links(data)[0], data.layout.off_diagonal
    unknown, reverse = links < 0, layout.reverse
    hidden = np.flatnonzero(unknown & (named_elsewhere(data)[0] >= 0)[layout.sender])
    _, firsts, owners = np.unique(layout.sender[hidden], return_index=True, return_inverse=True)
    nodes, weights = special.roots_sh_jacobi(_NODES, limit, 1)
    chances, answered = (links > 0).astype(float), pairs & (data.links[0] >= 0)
    for _ in range(_STEPS):
        back, prior = chances[reverse], np.zeros(layout.cells)
        for state in (back, 1 - back):
            counted = state * answered
            overall = (counted @ chances + 0.5) / (counted.sum() + 1)
            shares = (np.bincount(kinds, counted * chances) + overall) / (
                np.bincount(kinds, counted) + 1
            )
            prior += state * shares[kinds]
        earlier = chances.copy()
        chances[unknown] = prior[unknown]
        if len(hidden):
            odds = prior[hidden] / (1 - prior[hidden])
            logs = [np.add.reduceat(np.log1p(odds * node), firsts) for node in nodes]
            mixture = special.softmax(logs + np.log(weights)[:, None], axis=0)
            chances[hidden] = sum(
                shares[owners] * (odds * node / (1 + odds * node))
                for shares, node in zip(mixture, nodes, strict=True)
            )
        if np.allclose(chances, earlier, rtol=_CLOSE, atol=0):
            break
    return chances


def draw_start(chances: Array, layout: Layout, rng: np.random.Generator, game: AnyGame) -> Array:
    """A complete network. Nothing is drawn from `rng` if no link is missing."""
    links, unknown = (chances == 1).astype(np.int8), (chances > 0) & (chances < 1)
    if not unknown.any():
        return links
    links[unknown] = rng.random(unknown.sum()) < chances[unknown]
    if game.undirected:
        links = np.where(layout.sender < layout.receiver, links, links[layout.reverse])
    if most := game.max_links:
        links = thinned(
            links, unknown & (links > 0), most - layout.sum_by_sender(chances == 1), layout, rng
        )
    return links & links[layout.reverse] if game.undirected else links


def with_histories(data: Population, game: AnyGame) -> Population:
    """With what each wave showed, for the features of the past."""
    data, histories = with_background(data, histories=()), list[History]()
    for wave in range(len(data.waves)):
        if not data.present[wave].any():
            raise InputError(f"Nobody is at wave {data.waves[wave]}. Leave it out with `waves`.")
        chances = starting_chances(data, game, wave, wave)
        histories.append(History(data.at_waves(wave), chances, histories[-1] if wave else None))
    return with_background(data, histories=tuple(histories))
