import numpy as np
import pytest
from helpers import Z_LIMIT, population, random_population
from scipy import optimize

import abm_network as an
from abm_network.engines.compiled import CompiledEngine
from abm_network.engines.statistics import period_statistics
from abm_network.inference.estimation import make_estimator
from abm_network.inference.methods.moments.statistics import counting_in
from abm_network.runtime import stages
from abm_network.runtime.execution import working

MATCHER = an.LogLinearMatcher(["same(sex)", "linked"])
CLOSURE = an.Game(matcher=MATCHER, utility=an.Utility(direct=["const"], closure=["const"]))
PLAIN = an.Game(utility=an.Utility(direct=["const", "same(sex)"]))
TRUTH = {"direct.const": -1.5, "direct.same(sex)": 1.0, "log_rate": -0.3}


@pytest.mark.parametrize(
    "changes", [{}, {"rounds": 6, "shocks": "normal"}, {"undirected": "either"}], ids=str
)
def test_expected_statistics_and_slopes_are_those_of_the_exact_law(changes):
    game, copies, runs = CLOSURE.replace(**changes), 50, 4000
    before, after = [[0, 1, 0], [0, 0, 1], [0, 0, 0]], [[0, 1, 1], [1, 0, 1], [0, -1, 0]]
    data = game.prepare(
        population([before] * copies, [after] * copies, sex=["f", "f", "m"] * copies)
    )
    one, names = data.only(None), game.required_parameters()
    theta = np.array([0.6, -0.4, -0.5, 0.9, 0.2])[: len(names)]

    def expected(values):
        exact = an.ExactLaw(one, game, dict(zip(names, values, strict=True)))
        law = exact.after(6) if game.rounds == 6 else exact.after_poisson(6 * np.exp(values[-1]))
        networks = np.vstack([exact.networks.reshape(-1, 9), one.links[1]])
        statistics = sums(game, one, networks)
        simulated, seen = statistics[:-1, 0], statistics[-1, 0]
        gaps = simulated - seen
        # A meeting feature's mean over the changes, less the observed mean, by their harmonic mean.
        changes = simulated[:, -1:]
        means = simulated[:, :2] / changes.clip(1) - seen[:2] / seen[-1]
        gaps[:, :2] = means * 2 * changes * seen[-1] / (changes + seen[-1])
        return (law @ gaps)[: len(names)]

    with working(0) as work:
        equations = make_estimator("moments", {}).prepare(data, game)
        tally = equations.tally(
            {"theta": theta, "sds": np.empty(0)}, runs, work, stages.MOMENTS, 0, False
        )
    for found, wanted in (
        (tally.means[:, : len(names)], expected(theta)),
        (tally.means[:, len(names) :], 0),
        (tally.slopes, optimize.approx_fprime(theta, expected, 1e-6)),
    ):
        error = found.std(axis=0, ddof=1) / np.sqrt(copies)
        assert np.all(np.abs(found.mean(axis=0) - wanted) < (Z_LIMIT + 0.5) * error + 1e-6)


class KeptTwice(an.Term):
    @staticmethod
    def change(net, x, i, j):
        return x[i, j] * net.links[j, i]

    @staticmethod
    def statistic(net, x, i, start):
        return (x[i] * net.links[i] * (2 * start.net.links[i] + 1)).sum() + start.unknown[i].sum()


def test_a_term_may_have_a_statistic_of_its_own():
    before, after = [[0, 1, 0], [0, 0, 1], [0, 1, 0]], [[0, 1, 1], [1, 0, 0], [0, -1, 0]]
    game = an.Game(utility=an.Utility(direct=["const"], terms={"own": KeptTwice}, own=["const"]))
    data = population([before], [after])
    assert sums(game, data, data.links[1:])[0, 0].tolist() == [3, (3 + 1 + 1) + 1, 3]


def test_the_statistics_count_answered_pairs_only():
    before, after = [[0, 1, 0], [-1, 0, 1], [0, 1, 0]], [[0, 1, 1], [1, 0, 1], [0, -1, 0]]
    data = population([before], [after], sex=["f", "m", "f"])
    full = 1 - np.eye(3).reshape(1, 9)
    found = sums(CLOSURE, data, np.vstack([data.links[1], full]))
    assert found[:, 0] == pytest.approx(np.array([[1, 0, 4, 2, 1], [2, 0, 5, 3, 2]]))


def sums(game, data, networks):
    """Of one group: each parameter's statistic, and then the links changed."""
    design = CompiledEngine(data, game).design
    totals, changes = period_statistics(game, design, counting_in(data), networks)
    return np.dstack([totals, changes.sum(axis=1, keepdims=True)])


def test_the_estimate_and_errors_match_the_closed_form_for_independent_pairs():
    data = an.add_wave(random_population([14] * 6), PLAIN, TRUTH)
    data = an.add_wave(data, PLAIN, {**TRUTH, "log_rate": 0.3}, seed=1)
    layout, sex = data.layout, data.covariate("sex")
    links = data.links[:, layout.off_diagonal]
    same = (sex[layout.sender] == sex[layout.receiver])[layout.off_diagonal]
    flips = 1 - 2 * links[:2]
    rows = np.array([[same * 0 + 1] * 2, [same] * 2, flips * [[1], [0]], flips * [[0], [1]]])

    def chances(theta):
        unmet = np.exp(-np.exp(theta[2:, None]))
        return unmet * links[:2] + (1 - unmet) / (1 + np.exp(-theta[0] - theta[1] * same))

    def gaps(theta):
        return (rows * (chances(theta) - links[1:])).sum(axis=(1, 2))

    root = optimize.fsolve(gaps, np.zeros(4))
    noise = np.einsum("kwp,lwp,wp->kl", rows, rows, chances(root) * (1 - chances(root)))
    inverse = np.linalg.inv(optimize.approx_fprime(root, gaps))
    errors = np.sqrt(np.diag(inverse @ noise @ inverse.T))
    table = an.estimate(data, PLAIN, method="moments", simulations=2000).summary(extended=True)
    assert table["t_ratio"].abs().max() < 0.1
    assert np.all(np.abs(table["mean"] - root) < 0.1 * errors)
    assert table["sd"].to_numpy() == pytest.approx(errors, rel=0.1)


def test_fixed_values_hold_and_the_workers_do_not_matter():
    data = an.add_wave(random_population([10] * 4), PLAIN, TRUTH)
    one, two = (
        an.estimate(data, PLAIN, method="moments", fixed={"log_rate": 0.1}, jobs=jobs)
        for jobs in (1, 2)
    )
    assert one.draws.equals(two.draws)
    assert (one.draws["log_rate"] == 0.1).all()


def test_a_parameter_that_the_statistics_cannot_identify_is_named():
    data = an.add_wave(random_population([10] * 4), PLAIN, TRUTH)
    with pytest.raises(an.InputError, match=r"identify meeting.linked, direct.const, log_rate"):
        an.estimate(data, PLAIN.replace(matcher=an.LogLinearMatcher(["linked"])), method="moments")
    full = data.replace(
        links=np.vstack([data.links[0], 1 - data.links[0]]) * data.layout.off_diagonal
    )
    with pytest.warns(an.Notice, match="not converged for.*log_rate"):
        an.estimate(
            full.replace(links=full.links.astype(np.int8)),
            PLAIN,
            method="moments",
            simulations=50,
            anyway=True,
        )


def test_the_spread_and_each_groups_own_value_are_recovered(tmp_path):
    game, data = PLAIN.replace(vary=["direct.const"]), random_population([20] * 60)
    offsets = 0.5 * np.random.default_rng(1).standard_normal(60)
    by_group = data.with_covariates({"offset": offsets[data.layout.agent_group]})
    played = an.Game(utility=an.Utility(direct=["const", "same(sex)", "sender(offset)"]))
    data = an.add_wave(by_group, played, {**TRUTH, "direct.sender(offset)": 1})
    an.estimate(data, game, method="moments", simulations=200).save(tmp_path / "fit.nc")
    posterior = an.load_posterior(tmp_path / "fit.nc")
    table, draws = posterior.summary(), posterior.draws
    truth = [-1.5 + offsets.mean(), 1, -0.3, offsets.std()]
    assert np.all(np.abs(table["mean"] - truth) < Z_LIMIT * table["sd"])
    own = (
        draws[["direct.const"]].to_numpy()
        + draws[["sd.direct.const"]].to_numpy() * posterior.deviations(data)["direct.const"]
    )
    errors = (own.mean(axis=0) + 1.5 - offsets) / own.std(axis=0)
    assert own.std(axis=0).mean() < 0.3
    assert 0.7 < np.sqrt((errors**2).mean()) < 1.3
    namesakes = data.replace(agents=data.agents.assign(id=data.agents["id"] + "x"))
    assert np.isnan(posterior.deviations(namesakes)["direct.const"]).all()


def test_each_groups_slopes_in_what_varies_are_close_to_the_exact_ones():
    game = an.Game(utility=an.Utility(direct=["const"]), vary=["direct.const", "log_rate"])
    empty, sds = np.zeros((25, 25), int), np.array([0.3, 0.2])
    data = game.prepare(population([empty] * 30, [np.eye(25, k=1, dtype=int)] * 30))
    with working(0) as work:
        equations = make_estimator("moments", {}).prepare(data, game)
        state = {"theta": np.array([-1.5, 0.5]), "sds": sds}
        found = equations.tally(state, 200, work, stages.MOMENTS, 0, True).by_offset(
            equations.varying, sds
        )
    points, weights = np.polynomial.hermite_e.hermegauss(20)
    chance, rate = 1 / (1 + np.exp(1.5 - sds[0] * points)), np.exp(0.5 + sds[1] * points)
    factors = [[chance * (1 - chance), 1 - np.exp(-rate)], [chance, rate * np.exp(-rate)]]
    ratios = found[:, 0] / (600 * (np.array(factors) @ weights / weights.sum()).prod(axis=1))
    assert np.all(np.abs(ratios.mean(axis=0) - 1) < Z_LIMIT * ratios.std(axis=0) / np.sqrt(30))
    assert np.all(ratios.std(axis=0) < 0.15)


def test_other_methods_refuse_vary():
    data = an.add_wave(random_population([4]), PLAIN, TRUTH)
    with pytest.raises(an.InputError, match='"path" or "moments"'):
        an.estimate(data, PLAIN.replace(vary=["log_rate"]), method="mle")
