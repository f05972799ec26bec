"""`reference` with a setting: unchanged classes keep the survey, and it says what it guessed."""

import numpy as np
import pytest

import abm_network as an

KEPT = ["density", "across(class)"]


@pytest.mark.long
def test_marseille_keeps_its_density_and_its_share_of_friendships_across_classes(real_data):
    study = an.load_study("marseille")
    posterior = an.estimate(study.data, study.game, seed=1)
    assert posterior.attrs["greatest_t_ratio"] < 0.1
    assert posterior.summary()["sd"]["direct.was_linked * parted"] > 1
    found = an.forecast(study.data, study.game, posterior, replicates=400)
    density, across = found.pooled.set_index("measure")["mean"][KEPT]
    assert density == pytest.approx(668 / 133**2, rel=0.15)
    assert across == pytest.approx(155 / 668, abs=0.05)
    assert "How fast parted friends drift apart is unknown" in found.caveats[0]
    assert "put down to meeting them more" in found.caveats[0]


def test_a_survey_in_which_all_share_the_setting_cannot_show_what_it_does():
    study = an.load_study("tables")
    data = study.survey.with_covariates({"table": np.ones(28)})
    with pytest.raises(an.InputError, match="give each a table of their own"):
        an.estimate(data, study.game)
