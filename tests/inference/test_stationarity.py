import numpy as np
import pytest
from helpers import population, random_population
from scipy import stats

import abm_network as an

EMPTY, ONE = [[0, 0], [0, 0]], [[0, 1], [0, 0]]


@pytest.mark.parametrize(("rises", "falls", "error"), [(9, 2, 0), (3, 0, 0), (26, 14, 0.01)])
def test_changes_of_one_link_give_the_sign_test(rises, falls, error):
    data = population([EMPTY] * rises + [ONE] * falls, [ONE] * rises + [EMPTY] * falls)
    row = an.stationarity_test(data).iloc[0]
    assert (row["before"], row["after"]) == (falls, rises)
    assert row["p"] == pytest.approx(stats.binomtest(rises, rises + falls).pvalue, abs=error)


def test_a_one_wave_fit_is_told_when_the_waves_differ():
    game = an.Game(utility=an.Utility(direct=["const"]), rounds="stationary")
    data = an.add_wave(random_population([3] * 20, density=0.1), game, {"direct.const": 1})
    with pytest.warns(an.Notice, match="These waves differ"):
        an.estimate(data, game, method="mle")


def test_a_round_is_recovered_from_several_by_the_roots_of_its_eigenvalues():
    """Proposition 3.5 of Alvarez, Pinto and Ponczek, with meetings that favour friends."""
    utility = an.Utility(direct=["const"], mutual=["const"])
    game = an.Game(matcher=an.LogLinearMatcher(["linked"]), utility=utility)
    values = {"meeting.linked": 1.2, "direct.const": -0.7, "mutual.const": 0.9}
    law = an.ExactLaw(random_population([3]), game, values)
    one, links = law.transition.toarray(), law.networks.sum(axis=(1, 2))
    mutual = (law.networks * law.networks.transpose(0, 2, 1)).sum(axis=(1, 2)) / 2
    # Their Lemma A.1: the potential of preferences, less that of meetings.
    weights = np.exp((-0.7 - 1.2) * links + 0.9 * mutual) * (6 - links + np.exp(1.2) * links)
    assert law.stationary() == pytest.approx(weights / weights.sum())
    scale = np.sqrt(np.outer(weights, 1 / weights))
    for rounds, root, recovered in ((3, np.cbrt, one), (4, np.sqrt, one @ one)):
        several = np.array([law.after(rounds, start=own) for own in law.networks])
        assert several * scale == pytest.approx((several * scale).T)
        sizes, vectors = np.linalg.eigh(several * scale)
        roots = root(np.where(np.abs(sizes) < 1e-14, 0, sizes))
        assert (vectors * roots) @ vectors.T / scale == pytest.approx(recovered, abs=1e-7)
