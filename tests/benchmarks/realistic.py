"""The models that fit real classes, which have triangles. Some need the public data."""

import functools
import tempfile
import time
import zlib

import numpy as np
import pandas as pd
from common import published_design, school, side_by_side, timed
from speed import _bare_loop, _player

import abm_network as an

STANDARD = an.Game(utility=an.Utility(direct=["const", "same(sex)"], structure="standard"))
VALUES = dict(
    zip(STANDARD.parameter_names, (-4.5, 0.4, 4.5, 2.5, -1.5, -0.3, 0.2, -0.5), strict=True)
)


def _moments(study):
    fit = functools.partial(an.estimate, study.data, study.game, method="moments")
    fit(simulations=20)
    return timed(fit, time.process_time)


def moments_baerveldt():
    seconds, posterior = _moments(an.load_study("baerveldt"))
    return f"{seconds:.1f} CPU s, greatest t-ratio {posterior.attrs['greatest_t_ratio']:.2f}"


def moments_against_cusna():
    """One Baerveldt school: a rate, density, reciprocity and transitive triplets, with errors."""
    from cusna.saom.data import SaomData
    from cusna.saom.mom import MomEstimator
    from cusna.saom.stats import EffectSpec

    data = an.load_study("baerveldt").data.only(1)
    game = an.Game(utility=an.Utility(direct=["const"], mutual=["const"], transitive=["const"]))
    waves = SaomData([data.matrix(wave=wave).astype(np.uint8) for wave in (0, 1)])
    effects = [EffectSpec(name) for name in ("density", "recip", "transTrip")]
    fits = (
        lambda: an.estimate(data, game, method="moments"),
        lambda: MomEstimator(waves, effects=effects, conditional=False, backend="cpu").estimate(),
    )
    ours, theirs = ([timed(own, time.process_time)[0] for _ in range(2)][1] for own in fits)
    return f"{ours:.1f} CPU s against {theirs:.1f}"


_STANDARD_RECENS = {
    "model.structure": "standard",
    "model.direct": ["const", "same(sex)", "log_size"],
    "model.vary": ["direct.const", "log_rate"],
}


def moments_and_forecast_recens():
    study = an.load_study("recens", settings=_STANDARD_RECENS)
    seconds, posterior = _moments(study)
    roster = study.data.at_waves(-1).agents[["id", "group"]]
    roster = roster.assign(group=np.roll(roster["group"], 5))  # five pupils of each class move
    ahead = functools.partial(an.forecast, study.data, study.game, posterior, roster=roster)
    ahead(replicates=2, settle=False)
    settling, found = timed(lambda: ahead(replicates=2), time.process_time)
    draws = posterior.draws.assign(**found.settling.mean())
    later = timed(lambda: an.forecast(study.data, study.game, draws, roster=roster))[0]
    return (
        f"moments {seconds:.0f} CPU s, and the settling {settling:.0f}; given both, 1,000 "
        f"replicates of {roster['group'].nunique()} classes {later:.0f} s"
    )


def standard_round():
    rng, rounds = np.random.default_rng(0), 500_000
    data = an.load_study("secondary-school").survey.at_waves(1)
    group = data.only(data.groups[np.abs(data.layout.sizes - 30).argmin()])
    bare, ours = side_by_side(
        functools.partial(_bare_loop, rng, rng.normal(size=870), rounds),
        _player(group, STANDARD, VALUES, 2000, rounds // 2000),
    )
    return f"{ours * 1e9 / rounds:.0f} ns, {ours / bare:.1f} times the bare loop"


def _to_400(data, game, method="path", **options):
    """Warm-up included."""
    fit = functools.partial(an.estimate, game=game, method=method, chains=2)
    fit(data.only(None), draws=1, warmup=2, anyway=True)
    began = time.process_time()
    seconds, posterior = timed(lambda: fit(data, draws=300, ess=400, **options))
    table = posterior.summary()
    return (
        f"ESS {table['ess'].min():.0f} from {len(posterior.draws)} draws, R-hat "
        f"{table['r_hat'].max():.3f}, in {seconds:.0f} s, or {time.process_time() - began:.0f} "
        "CPU s"
    )


def path_standard_baerveldt():
    study = an.load_study("baerveldt")
    return _to_400(study.data, study.game, warmup=50)


def path_standard_recens():
    study = an.load_study("recens", settings=_STANDARD_RECENS)
    return _to_400(study.data.at_waves(0, 1), study.game.replace(vary=()), warmup=50, repeats=2)


def _one_school(waves=2):
    """160 synthetic pupils, who have played for long enough to have triangles."""
    data = school(160, 4)
    for _ in range(6):
        data = an.add_wave(data, STANDARD, VALUES | {"direct.const": -4.2, "log_rate": 0.0})
    return data.at_waves(*range(7 - waves, 7))


def path_standard_school():
    data = _one_school()
    friends = data.links[1].sum() / 160
    return f"with {friends:.1f} friends each, {_to_400(data, STANDARD, warmup=50)}"


def path_published():
    return _to_400(*published_design()[:2], warmup=100, repeats=2)


def exchange_knecht():
    study = an.load_study("knecht-schools")
    return _to_400(study.data, study.game, "exchange", warmup=200, thin=2, steps=5000)


def _district(client=None):
    """100,000 synthetic pupils in 3,500 classes of 700 schools."""
    rng, ids = np.random.default_rng(0), np.arange(100_000)
    agents = pd.DataFrame({"id": ids, "group": ids % 3500, "school": ids % 700})
    agents = agents.assign(sex=rng.integers(2, size=len(ids)), score=rng.normal(size=len(ids)))
    data = an.read_data(agents=agents, synthetic=True)
    some = (rng.random(data.layout.cells) < 0.08) & data.layout.off_diagonal
    data = data.with_waves((some | some[data.layout.reverse])[None])
    for _ in range(2):
        data = an.add_wave(data, STANDARD, VALUES | {"log_rate": 0.0})
    with tempfile.TemporaryDirectory() as folder:
        an.write_tables(data.at_waves(1, 2), folder)
        files = {name: f"{folder}/{name}.csv" for name in ("agents", "links")}
        reading, data = timed(lambda: an.read_data(**files))
    fitting, posterior = timed(lambda: an.estimate(data, STANDARD, method="moments", client=client))
    policies = {"tracking": an.Track(by="score", within=["school"])}
    playing, results = timed(
        lambda: an.simulate(
            data, STANDARD, posterior, policies=policies, replicates=100, snapshots=1, client=client
        )
    )
    numbers = posterior.draws.to_numpy(), results.dataset.to_dataarray().to_numpy()
    return (
        f"read in {reading:.0f} s, fitted in {fitting:.0f} s, simulated in {playing:.0f} s; "
        f"checksum {zlib.crc32(b''.join(own.tobytes() for own in numbers)):08x}"
    )


def district():
    return _district()


def district_on_dask():
    """Its checksum should be that of `district`."""
    from distributed import Client

    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        return _district(client)


def desegregation_recens():
    """The whole bundled study: its fit, and four policies with their shuffles, 500 times."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, findings = timed(lambda: an.run_study("recens-desegregation", folder, jobs=2))
    sizes = findings.results.dataset.sizes
    return f"{seconds:.0f} s for {sizes['policy']} cases of {sizes['replicate']} replicates"
