"""Messages that must give the true reason, and things that must survive a change around them."""

import pickle

import numba
import numpy as np
import pandas as pd
import pytest
from helpers import district, notices_of, study_file

import abm_network as an

QUICK = {"method": "moments", "simulations": 40}
PLAIN = an.Game(utility=an.Utility(direct=["const"]))


@pytest.mark.parametrize("reconciled", [True, False])
def test_a_pair_covariate_is_set_against_the_links_at_the_periods_end(reconciled):
    rng, count = np.random.default_rng(0), 20
    pairs = pd.DataFrame(np.argwhere(1 - np.eye(count)), columns=["source", "target"])
    first, second = rng.choice([1, 0, -1], (2, len(pairs)), p=[0.3, 0.45, 0.25])
    second = np.where(
        (rng.random(len(pairs)) < 0.6) | ((first < 0) & (not reconciled)), first, second
    )
    both, rating = pd.concat([pairs.assign(wave=1), pairs.assign(wave=2)]), np.append(first, second)
    dislike = {"file": both[rating < 0].assign(value=1), "value": "value", "default": 0}
    data = an.read_data(
        agents=pd.DataFrame({"id": range(count)}),
        links=both[rating > 0],
        pairs={"dislike": dislike},
    )
    game = an.Game(utility=an.Utility(direct=["const", "pair(dislike)"]))
    assert ("ever links" in notices_of(an.estimate, data, game, **QUICK)) != reconciled


class Rewirer(an.NetworkAgent):
    parameters = ("rewire",)

    def step(self):
        other = self.model.members[(self.index + 1 + self.rng.integers(5)) % self.model.net.size]
        if self.rng.random() < self.model.parameters["rewire"]:
            self.model.set_link(self, other, not self.links_to(other))


def test_agents_who_set_links_may_change_more_of_them_than_there_are_rounds():
    game = an.Game(utility=an.Utility(), agent=Rewirer, rounds=2)
    data = an.add_wave(district().at_waves(0), game, {"rewire": 0.5})
    assert (data.layout.sum_by_group(data.links[0] != data.links[1]) > 2).all()
    posterior = an.estimate(data, game, method="abc", simulations=600, acceptance=0.05)
    assert posterior.summary()["mean"]["rewire"] < 0.6


class Rival(an.NetworkAgent):
    parameters = ("dislike",)

    def __init__(self, model, index, covariates):
        super().__init__(model, index, covariates)
        self.dislikes = np.zeros(model.net.size, dtype=bool)

    def after_meeting(self, other):
        self.dislikes[other.index] = self.rng.random() < self.model.parameters["dislike"]

    def own_statistics(self, before):
        return {"dislike": self.dislikes.sum()}


@pytest.mark.long
def test_a_state_that_the_survey_lacks_is_given_as_the_reason():
    with pytest.raises(an.InputError, match="does not have dislikes at the period's end"):
        an.estimate(district(), PLAIN.replace(agent=Rival), **QUICK)


def test_a_term_takes_up_a_vectorized_helper_that_was_defined_again():
    @numba.vectorize(["float64(float64)"])
    def weight(x):
        return -9.0 * x

    class Bonus(an.Term):
        @staticmethod
        def change(net, x, i, j):
            return x[i, j] * weight(1.0)

    def density():
        game = an.Game(utility=an.Utility(bonus=["const"], terms={"bonus": Bonus}))
        played = an.play(district(), game, {"bonus.const": 1}, rounds=3000, engine="compiled")
        return played.links.sum() / 132

    assert density() < 0.02

    @numba.vectorize(["float64(float64)"])
    def weight(x):  # noqa: F811
        return 9.0 * x

    assert density() > 0.98


def test_a_game_with_constants_or_with_keys_for_its_agents_can_be_pickled(tmp_path):
    text = """[model]\ndirect = ["const"]\nclosure = ["const"]
    constants = { closure = { decay = 0.3 } }
    agent = { class = "behaviour", trait = "mood", high = 3, predictors = ["age"] }"""
    data = district().with_covariates({"mood": np.resize([1, 2, 3], 48)})
    game = an.load_study(study_file(tmp_path, data, text)).game
    copy, values = pickle.loads(pickle.dumps(game)), dict.fromkeys(game.parameter_names, 0.1)
    assert copy.parameter_names == game.parameter_names
    played = [an.play(data, of, values, rounds=100, engine="mesa").events for of in (game, copy)]
    pd.testing.assert_frame_equal(*played)


@pytest.mark.parametrize(
    "policy", ['kind = "assign"\ntable = "moves.csv"', 'kind = "own.py:Nothing"']
)
def test_a_policys_own_files_do_not_make_resume_fit_again(policy, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "abm_network.study.running.report_and_figures", lambda found: ("", {})
    )  # it is slow
    (tmp_path / "moves.csv").write_text("id,new_group\np000,n1\n")
    (tmp_path / "helper_of_own.py").write_text("def same(value):\n    return value\n")
    (tmp_path / "own.py").write_text(
        "import abm_network as an\nfrom helper_of_own import same\n"
        "class Nothing(an.Policy):\n    def apply(self, scenario, rng):\n"
        "        return same(scenario)\n"
    )
    text = '[model]\ndirect = ["const"]\n[estimate]\nmethod = "moments"\n[fit]\nreplicates = 0\n'
    first = an.run_study(study_file(tmp_path, district(), text), tmp_path / "out")
    monkeypatch.delattr("abm_network.inference.estimation.Estimation.run")
    text += f"[simulate]\nreplicates = 2\nsettle = false\n[[policies]]\n{policy}"
    second = an.run_study(study_file(tmp_path, district(), text), tmp_path / "out", resume=True)
    pd.testing.assert_frame_equal(first.posterior.summary(), second.posterior.summary())
