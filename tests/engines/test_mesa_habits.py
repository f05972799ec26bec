"""What Mesa documents works, or raises."""

import copy
import gc
import weakref

import mesa
import numpy as np
import pytest
from helpers import random_population
from mesa.agent import AgentSet

import abm_network as an

DATA = random_population([8], density=0.6)
GAME = an.Game(utility=an.Utility(direct=["const"]), rounds=30)
VALUES = {"direct.const": 0.0}


def model(data=DATA, **options):
    return an.NetworkModel(data, GAME, VALUES, **options)


def meetings(own):
    return tuple((own.step(), own.last_meeting.i, own.last_meeting.j) for _ in range(30))


def test_seeds_are_given_as_in_mesa_and_keep_their_numbers():
    events = an.play(DATA, GAME, VALUES, rounds=30, seed=4).events
    for options in (
        {"seed": 4},
        {"rng": 4},
        {"rng": np.random.default_rng(4)},
        {"rng": np.random.SeedSequence(4)},
    ):
        assert [own[1:] for own in meetings(model(**options))] == list(
            zip(events["i"], events["j"], strict=True)
        )
    assert meetings(model(seed=None)) != meetings(model())  # equal once in 56^30 runs
    with pytest.raises(ValueError, match="not both"):
        model(seed=1, rng=1)


class Collecting(an.NetworkModel):
    def __init__(self, **options):
        super().__init__(DATA, GAME, VALUES, **options)
        self.datacollector = mesa.DataCollector({"luck": lambda own: own.rng.random()})


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_replicates_without_a_seed_differ():
    if hasattr(mesa, "batch_run"):
        lucks = [
            row["luck"]
            for row in mesa.batch_run(
                Collecting, {}, iterations=3, max_steps=2, display_progress=False
            )
        ]
    else:  # Mesa 4 has none
        lucks = [Collecting().rng.random() for _ in range(3)]
    assert len(set(lucks)) == len(lucks) >= 3


def test_joining_and_leaving_are_refused():
    own = model(seed=0)
    with pytest.raises(an.InputError, match="cannot leave"):
        own.members[0].remove()
    with pytest.raises(an.InputError, match="cannot join"):
        an.NetworkAgent(own, 8, {})
    assert len(own.agents) == 8


def test_running_ends_the_period():
    class Stops(an.NetworkAgent):
        def after_meeting(self, other):
            self.model.running = self.model.round < 3

    game = GAME.replace(agent=Stops)
    assert len(an.play(DATA, game, VALUES, rounds=30).events) == 3
    made = an.simulate(DATA, game, {"direct.const": -50}, measures=["links_lost"], replicates=5)
    assert 0 < made.dataset["links_lost"].max() <= 3


def test_ids_stay_unique_and_models_are_freed():
    own = model(seed=0)
    teachers = [mesa.Agent(own) for _ in range(2)]
    assert len({agent.unique_id for agent in own.agents}) == 10
    alive = weakref.ref(own)
    del own, teachers
    gc.collect()
    assert alive() is None


def test_a_covariate_called_pos_is_the_covariate_and_other_clashes_are_named():
    data = DATA.with_covariates({"pos": np.arange(8.0), "index": 5.0})
    agent = model(data, seed=0).members[3]
    assert agent.pos == 3
    with pytest.raises(an.InputError, match="rename"):
        agent.pos = (1, 2)
    with pytest.warns(an.Notice, match=r"covariates\['index'\]"):
        GAME.replace(agent=type("Own", (an.NetworkAgent,), {})).prepare(data)


def test_friends_are_an_agent_set_and_still_a_list():
    own = model(seed=0)
    friends, plain = own.members[0].friends, [own.members[j] for j in np.flatnonzero(own.links[0])]
    assert isinstance(friends, AgentSet)
    assert friends == plain
    assert friends + plain == 2 * plain
    ages = [agent.age for agent in plain]
    assert friends.get("age") == ages
    assert friends.agg("age", max) == max(ages)
    assert list(friends.select(lambda agent: agent.sex == "boy")) == [
        a for a in plain if a.sex == "boy"
    ]
    assert set(friends & own.members[1].friends) == set(plain) & set(own.members[1].friends)
    assert set(friends.shuffle()) == set(plain)
    assert friends.sort("age").get("age") == sorted(ages, reverse=True)
    friends.sort(key=lambda agent: agent.age)
    assert friends.get("age") == sorted(ages)
    assert len(copy.copy(friends)) == len(plain)
