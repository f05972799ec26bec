"""Random small studies, taken through changes that must not matter.

Every estimator, built-in policy and measure is tried. The first seed of the quick ones is in
`make test`, and the rest in `make test-long`.
"""

import dataclasses
import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import Z_LIMIT

import abm_network as an
from abm_network.inference.estimation import METHODS
from abm_network.measures.catalogue import _FORMS
from abm_network.study.interventions import KINDS

REPLICATES = 40


@dataclasses.dataclass(frozen=True)
class Spelling:
    """One way to write a study down. `x` is written as zero + unit * x."""

    unit: float = 1.0
    zero: float = 0.0
    teams: tuple = ("amber", "blue", "coral")
    bands: tuple = ("a", "b", "c", "d")
    classes: str = "class {}"
    likeness: str = "same"
    row_seed: int = 0
    pickled: bool = False

    @property
    def keeps_the_draws(self):
        """Whether the same seed must give the very same runs."""
        return self.unit > 0 and not self.row_seed and self.teams == Spelling.teams


CHANGES = {
    "unit and zero": Spelling(unit=0.01, zero=20.0),
    "coding, classes and pickling": Spelling(likeness="differs", classes="{}/7", pickled=True),
    "rows, names and direction": Spelling(
        unit=-12.0,
        zero=2012.0,
        teams=("z", "a", "m"),
        bands=("low", "fair", "good", "top"),
        row_seed=1,
    ),
}
MEASURES = [
    *(name for name, forms in _FORMS.items() if () in forms),
    *(f"{k}(sex)" for k, forms in _FORMS.items() if ("x",) in forms and k not in ("mean", "moran")),
    "moran(x)",
    *("mean(sex, girl)", "within(team, density)", "homophily(same(team))", "across(school)"),
    "by(school, freeman(sex))",
    *("fragmentation(team)", "welfare_in(mutual.const)", "homophily(absdiff(roll))"),
]


class Study:
    """Synthetic pupils with two waves, drawn from a seed, and written in one spelling."""

    def __init__(self, seed, spelling, sizes=None):
        rng, self.spelling = np.random.default_rng(seed), spelling
        sizes = rng.integers(7, 12, 6) if sizes is None else sizes
        number = np.repeat(np.arange(len(sizes)), sizes)
        x, count = rng.normal(size=len(number)).round(1), len(number)
        team, band = rng.integers(3, size=count), rng.integers(4, size=count)
        self.truth = dict(
            zip(
                ("meet", "const", "team", "gap", "x"),
                rng.normal([0.4, -1.2, 0.7, -0.3, 0.3], 0.15),
                strict=True,
            )
        )
        pupils = pd.DataFrame(
            {"id": [f"p{k:03}" for k in range(count)], "sex": np.resize(["girl", "boy"], count)}
        )
        pupils["school"] = np.where(number % 2, "north", "south")
        pupils["roll"] = pupils.groupby(number).cumcount() + 1

        def written(of):
            return pupils.assign(
                group=[of.classes.format(k) for k in number],
                x=of.zero + of.unit * x,
                team=np.array(of.teams)[team],
                band=np.array(of.bands)[band],
            )

        plain = Spelling()
        data = an.read_data(agents=written(plain), synthetic=True)
        for rate in (1.5, 0.0):
            data = an.add_wave(
                data, self.game(plain), self.values(plain) | {"log_rate": rate}, seed=seed
            )
        wave, cell = np.nonzero(data.links[1:])
        ids, layout = pupils["id"].to_numpy(), data.layout
        links = pd.DataFrame(
            {
                "source": ids[layout.sender[cell]],
                "target": ids[layout.receiver[cell]],
                "wave": wave + 1,
            }
        )
        links["value"] = np.where(rng.random(len(links)) < 0.1 * (seed % 2), np.nan, 1)  # no answer
        friends = np.bincount(
            layout.sender, data.links[1] * x[layout.receiver]
        ) / layout.sum_by_sender(data.links[1]).clip(1)
        self.pupils = written(spelling).assign(
            score=50 + 3 * x + 2 * friends + rng.normal(0, 0.1, count)
        )
        if spelling.row_seed:
            self.pupils, links = (
                of.sample(frac=1, random_state=spelling.row_seed) for of in (self.pupils, links)
            )
        levels = {"band": {str(k): name for k, name in enumerate(spelling.bands)}}
        self.data = self.sent(
            an.read_data(
                agents=self.pupils, links=links, levels=levels, waves=[1, 2], positions="roll"
            )
        )

    def sent(self, value):
        return pickle.loads(pickle.dumps(value)) if self.spelling.pickled else value

    def game(self, of=None, meets=True, **utility):
        like = f"{(of or self.spelling).likeness}(team)"
        lists = {"direct": ["const", like, "absdiff(x)", "receiver(x)"], "mutual": ["const"]}
        matcher = an.LogLinearMatcher([like] * meets)
        return self.sent(an.Game(matcher=matcher, utility=an.Utility(**lists | utility)))

    def values(self, of=None):
        of, truth = of or self.spelling, self.truth
        sign, like = 1 if of.likeness == "same" else -1, f"{of.likeness}(team)"
        return {
            f"meeting.{like}": sign * truth["meet"],
            "direct.const": truth["const"]
            + truth["team"] * (sign < 0)
            - truth["x"] * of.zero / of.unit,
            f"direct.{like}": sign * truth["team"],
            "direct.absdiff(x)": truth["gap"] / abs(of.unit),
            "direct.receiver(x)": truth["x"] / of.unit,
            "mutual.const": 1.2,
            "log_rate": 0.0,
        }

    def plain_draws(self, draws):
        """As they would be in the plain spelling."""
        of, plain = self.spelling, draws.copy()
        for name in draws:
            constant = (
                name.partition(".")[0] + "." + ("strangers" if "strangers" in name else "const")
            )
            if "receiver(x)" in name:
                plain[constant] += draws[name] * of.zero
                plain[name] *= of.unit
            elif "absdiff(x)" in name:
                plain[name] *= abs(of.unit)
            elif "differs(" in name:
                plain[name] *= -1
                if constant in draws:
                    plain[constant] += draws[name]
        return plain.rename(columns=lambda name: name.replace("differs(", "same("))

    def policies(self):
        first, second = map(self.spelling.classes.format, (0, 1))
        moves = pd.DataFrame({"id": ["p000", "p001"], "new_group": second})
        return self.sent(
            {
                "track": an.Track(by="x", within=["school"]),
                "track by level": an.Track(by="band"),
                "mix": an.Mix(by="team"),
                "shuffle": an.Shuffle(within=["school"]),
                "transfer": an.Transfer(
                    share=0.5,
                    source="north",
                    target="south",
                    between="school",
                    where={"team": self.spelling.teams[0]},
                ),
                "swap": an.Swap(count=2, groups=(first, second)),
                "split": an.Split(by="sex"),
                "keep": an.Keep(groups=[first, second]),
                "assign": an.Assign(table=moves),
                "uniform-meetings": an.UniformMeetings(),
                "random-links": an.RandomLinks(),
                "set-parameters": an.SetParameters(scale={"mutual.const": 0.5}),
                "blind": an.Blind(to="team", part="both"),
                "contact": an.Contact(pairs="differs(team)", factor=3, ends=0.5),
                "chain": an.Chain(
                    [an.Shuffle(), an.Blind(to="x"), an.UniformMeetings(), an.Mix(by="x")]
                ),
            }
        )

    def simulate(self, policies, replicates=3, settles=True):
        """The settling is fitted, or else plays by the model's own values."""
        values, game = self.values(), self.game()
        if not settles:
            values |= {f"settling.{name}": values[name] for name in game.parameter_names[1:]}
        peers = an.peer_effects(self.data, "score", ["x", "team"])
        keys = {
            "measures": MEASURES,
            "peers": self.sent(peers),
            "replicates": replicates,
            "snapshots": 1,
        }
        return an.simulate(self.data, game, values, policies=policies, **keys).dataset.isel(
            round=-1
        )


def seeds(count, quick=True):
    return [pytest.param(k, marks=[pytest.mark.long] * (k > 0 or not quick)) for k in range(count)]


def test_the_net_holds_every_policy_measure_and_estimator():
    assert set(KINDS) <= set(Study(0, Spelling()).policies())
    assert set(_FORMS) == {name.partition("(")[0] for name in MEASURES}
    assert set(METHODS) == {*FITS, "structural-homophily"}


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize(
    "change", [pytest.param(k, marks=[pytest.mark.long] * k.startswith("rows")) for k in CHANGES]
)
def test_no_policy_or_measure_depends_on_the_spelling(change, seed):
    is_exact = CHANGES[change].keeps_the_draws
    studies = Study(seed, Spelling()), Study(seed, CHANGES[change])
    count = 3 if is_exact else REPLICATES
    plain, other = (study.simulate(study.policies(), count, is_exact) for study in studies)
    for name in plain:
        if is_exact:
            np.testing.assert_allclose(other[name], plain[name], rtol=1e-6, atol=1e-8, err_msg=name)
        else:
            error = np.sqrt(
                (plain[name].var("replicate") + other[name].var("replicate")) / REPLICATES
            )
            gaps = abs(plain[name].mean("replicate") - other[name].mean("replicate"))
            # Some 500 means are compared, so the limit is one higher than for one.
            assert not (gaps > (Z_LIMIT + 1) * error + 1e-6).any(), (
                name,
                (gaps / error).to_pandas(),
            )


@pytest.mark.parametrize("seed", seeds(4))
def test_a_policy_that_does_nothing_or_returns_is_the_base(seed):
    study = Study(seed, Spelling(row_seed=seed))
    home = an.Assign(table=study.pupils[["id"]].assign(new_group=study.pupils["group"]))
    nothing = {
        "no steps": an.Chain([]),
        "nobody": an.Transfer(count=0, source="class 0", target="class 1"),
        "no share": an.Swap(share=0, groups=("north", "south")),
        "same lists": home,
        "same values": an.SetParameters(scale={"direct.const": 1}, add={"direct.same(sex)": 0}),
        "no more contact": an.Contact(pairs="same(sex)", factor=1),
        "own class": an.Split(by="school"),
        "all kept": an.Keep(groups=list(study.data.groups)),
        **{
            f"{name} and back": an.Chain([policy, home])
            for name, policy in study.policies().items()
            if name.split()[0] in ("track", "mix", "shuffle", "transfer", "swap", "split", "assign")
        },
    }
    for name, values in study.simulate(nothing).items():
        for policy in nothing:
            np.testing.assert_allclose(
                values.sel(policy=policy), values.sel(policy="base"), err_msg=f"{name}, {policy}"
            )


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize("change", CHANGES)
def test_the_formation_ratios_do_not_depend_on_the_spelling(change, seed):
    # An even seed has no missing links, whose one random draw would follow the order of the rows.
    studies = Study(2 * seed, Spelling()), Study(2 * seed, CHANGES[change])
    plain, other = (an.formation(of.data, of.game(), of.values()).table for of in studies)
    np.testing.assert_allclose(other["mean"], plain["mean"], rtol=1e-6)


# By method: its keys, and how many independent draws its mean is as precise as.
FITS = {
    "moments": ({"simulations": 400}, 100),
    "path": ({"chains": 2, "draws": 400, "warmup": 100}, None),
    "exchange": ({"chains": 2, "draws": 600}, None),
    "mle": ({}, 4000),
    "abc": ({"simulations": 20_000, "acceptance": 0.02}, 400),
    "ep-abc": ({"simulations": 100_000, "acceptance": 0.05}, 100),
    "reference": ({}, 100),
}


@functools.cache
def fitted(method, seed, spelling):
    study = Study(
        seed, spelling, {"mle": [3] * 80, "ep-abc": [6] * 3, "reference": [16] * 4}.get(method)
    )
    game = study.game(meets=method not in ("exchange", "reference", "mle"))
    if method == "exchange":
        game = game.replace(rounds="stationary")
    elif method == "reference":
        game = an.Game(
            utility=an.Utility(direct=[of.text for of in game.features[:4]], structure="school")
        )
    posterior = an.estimate(study.data, game, method=method, seed=seed, **FITS[method][0])
    return study.plain_draws(posterior.draws), FITS[method][1] or posterior.summary()["ess"].min()


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    ("method", "seed"),
    [
        pytest.param(method, seed, marks=[pytest.mark.long] * (seed > 0 or method != "moments"))
        for method in FITS
        for seed in range(2)
    ],
)
def test_no_estimate_depends_on_the_spelling(method, seed, change):
    (plain, ess), (other, other_ess) = (
        fitted(method, seed, of) for of in (Spelling(), CHANGES[change])
    )
    error = plain.std() * np.sqrt(1 / ess + 1 / other_ess) + 1e-9
    assert ((other.mean() - plain.mean()).abs() < Z_LIMIT * error).all(), (
        other.mean() - plain.mean()
    ) / error
    assert ((other.std() - plain.std()).abs() < Z_LIMIT * error).all(), (
        other.std() - plain.std()
    ) / error


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("seed", seeds(2))
def test_no_estimate_for_actors_depends_on_the_spelling(seed, change):
    effects = ["density", "recip", "sameX(team)", "simX(x)", "altX(x)"]
    game, fits = an.Game(choice="actor", utility=an.Utility(siena=effects)), []
    for spelling in (Spelling(), CHANGES[change]):
        study = Study(seed, spelling, [16, 18])
        draws = an.estimate(study.data, study.sent(game), seed=seed).draws.filter(like="siena")
        fits.append(draws * [1, 1, 1, 1, spelling.unit])
    (plain, other), error = fits, fits[0].std() * np.sqrt(2 / FITS["moments"][1])
    assert ((other.mean() - plain.mean()).abs() < Z_LIMIT * error).all()
    assert ((other.std() - plain.std()).abs() < Z_LIMIT * error).all()


@pytest.mark.long
def test_the_ratios_of_structural_homophily_follow_the_unit():
    data = an.synthetic_population("boucher", groups=40)
    game = an.BoucherGame(distance=["absdiff(x)", "absdiff(y)"], capacity="capacity")
    ratios = []
    for unit, zero in ((1, 0), (-100, 2012)):
        spelt = data.with_covariates({"y": zero + unit * data.agents["y"]})
        ratios.append(
            an.estimate(spelt, game, method="structural-homophily").draws.iloc[:, 1] * abs(unit)
        )
    assert abs(ratios[0].mean() - ratios[1].mean()) < 0.25 * ratios[0].std() + 1e-9
