"""Features that read the whole survey: periods, centred covariates, and who has not met."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT, random_population
from scipy.special import expit

import abm_network as an
from abm_network.data.contents import with_background

FIRST = random_population([12] * 12)
LONG = {"rounds": 3000}  # enough to forget the start


def density(data, game, values, **keys):
    found = an.simulate(data, game, values, measures=["density"], replicates=20, **keys)
    return float(found.dataset["density"].isel(round=-1).mean())


def test_a_period_has_its_own_effect_and_a_forecast_takes_the_last():
    game = an.Game(utility=an.Utility(direct=["const", "period(2)"]), **LONG)
    values = {"direct.const": -2, "direct.period(2)": 3}
    data = an.add_wave(an.add_wave(FIRST, game, values), game, values)
    shares = data.links[1:].sum(axis=1) / data.layout.pair_counts.sum()
    assert shares == pytest.approx(expit([-2, 1]), abs=0.04)
    assert density(data, game, values) == pytest.approx(expit(-2), abs=0.01)
    assert density(data, game, values, start="last") == pytest.approx(expit(1), abs=0.01)


@pytest.mark.parametrize("method", ["moments", "path"])
def test_an_effect_of_one_period_is_recovered(method):
    game = an.Game(utility=an.Utility(direct=["const", "same(sex) * period(2)"]), rounds=150)
    truth = {"direct.const": -1, "direct.same(sex) * period(2)": 1.5}
    data = an.add_wave(an.add_wave(FIRST, game, truth), game, truth)
    table = an.estimate(data, game, method=method, chains=2, draws=200).summary()
    assert (abs(table["mean"] - list(truth.values())) < Z_LIMIT * table["sd"]).all()
    assert table["sd"].max() < 0.15
    with pytest.raises(an.InputError, match=r"period\(2\), and the periods that are fitted are 1"):
        an.estimate(data.at_waves(0, 1), game, method=method)


def test_a_centred_covariate_keeps_the_mean_of_the_fit_on_other_data():
    game = an.Game(utility=an.Utility(direct=["const", "sender(centred(age))"]), rounds=200)
    data = an.add_wave(FIRST, game, {"direct.const": -1, "direct.sender(centred(age))": 1})
    fit = an.estimate(with_background(data, derived={}), game, method="moments").at_mean()
    const, slope = fit.draws.iloc[0]
    assert (const, slope) == pytest.approx((-1, 1), abs=0.3)
    older = FIRST.with_covariates({"age": FIRST.covariate("age") + 1})
    gaps = older.covariate("age") - FIRST.covariate("age").mean()
    assert density(older, game, fit, **LONG) == pytest.approx(
        expit(const + slope * gaps).mean(), abs=0.01
    )


class Ageing(an.NetworkAgent):
    def after_meeting(self, other):
        self.age += 0.1


def test_a_centred_covariate_follows_state_alike_on_both_engines():
    game = an.Game(utility=an.Utility(direct=["receiver(centred(age))"]), agent=Ageing, rounds=200)
    data, values = random_population([6]), {"direct.receiver(centred(age))": 0.5}
    found = [density(data, game, values, engine=engine) for engine in ("compiled", "mesa")]
    assert found[0] == found[1] < 0.9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period(0)", "counted from 1"),
        ("absdiff(centred(age))", "sender and receiver only"),
        ("unmet", "`fixed_pairs` only"),
    ],
)
def test_misuse_is_refused(text, message):
    with pytest.raises(an.InputError, match=message):
        an.Utility(direct=[text])


def acquaintances(size=60, listed=(0, 1)):
    """Synthetic strangers. Those of one sex meet twice as often, and like each other no more."""
    rng, sex = np.random.default_rng(0), np.resize(["girl", "boy"], size)
    pairs = pd.DataFrame([(i, j) for i in range(size) for j in range(size) if i != j])
    pairs.columns, alike = ["source", "target"], sex[pairs[0]] == sex[pairs[1]]
    met, waves = np.zeros(len(pairs), bool), []
    for wave in (1, 2, 3):
        friends = met & (rng.random(len(pairs)) < 0.3)
        waves.append(pairs.assign(wave=wave, met=met * 1, friends=friends))
        met = met | (rng.random(len(pairs)) < 0.2 * (1 + alike))
    rows = pd.concat(waves)
    return an.read_data(
        agents=pd.DataFrame({"id": range(size), "sex": sex}),
        links=rows[rows["friends"]][["source", "target", "wave"]],
        waves=[1, 2, 3],
        pairs={"met": {"file": rows[rows["met"].isin(listed)].drop(columns="friends")}},
        synthetic=True,
    )


KNOWING = an.Game(utility=an.Utility(direct=["const", "same(sex)"]), met="met")
NO_TASTE = {"direct.const": 0, "direct.same(sex)": 0}


def test_meetings_that_the_survey_records_are_counted_beside_the_inferred():
    found = an.formation(acquaintances(), KNOWING, NO_TASTE)
    parts = found.parts("sex")
    for part, truth in (("measured meetings", 2), ("measured preferences", 1)):
        assert parts["q2.5"][part] < truth < parts["q97.5"][part] < 1.7 * parts["q2.5"][part]
    assert found.verdict("sex") == "meeting, as the survey records it"
    assert f"{parts['mean']['measured meetings']:.1f} times as likely to get to know" in str(found)


def test_only_those_who_have_met_by_a_periods_end_can_link_in_it():
    data, game = acquaintances(20), KNOWING.replace(fixed_pairs=["unmet"], rounds=10_000)
    values, pairs = NO_TASTE | {"direct.const": 30}, data.layout.off_diagonal
    met = [data.at_waves(wave).pair_values("met")[pairs].mean() for wave in (1, 2)]
    assert density(data, game, values) == pytest.approx(met[0])
    with pytest.warns(an.Notice, match="have not met by the last wave"):
        assert density(data, game, values, start="last") == pytest.approx(met[1])


def test_a_backtest_does_not_see_who_will_have_met():
    data, game = acquaintances(20), KNOWING.replace(fixed_pairs=["unmet"], rounds=10_000)
    scored = an.backtest(data, game, NO_TASTE | {"direct.const": 30}, replicates=10, settle=False)
    chances = scored.forecast.link_chances["chance"]
    assert (chances > 0.5).sum() == data.at_waves(1).pair_values("met").sum()


def test_a_record_of_meetings_without_strangers_is_refused():
    with pytest.raises(an.InputError, match="never 0"):
        an.formation(acquaintances(20, listed=[1]), KNOWING, NO_TASTE)
