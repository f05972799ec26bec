"""How time and memory grow with size."""

import functools
import shutil
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from common import school, side_by_side, timed

import abm_network as an
from abm_network.engines.compiled import CompiledEngine

UTILITY = an.Utility(direct=["const", "same(sex)"], mutual=["const"], indirect=["const"])
MEETINGS = an.Game(utility=UTILITY, matcher=an.LogLinearMatcher(["absdiff(age)"]))


def _sparse(n):
    """About four friends each, whatever the size."""
    return {
        "direct.const": np.log(2 / n),
        "direct.same(sex)": 0.8,
        "mutual.const": 2.0,
        "indirect.const": 0.01,
    }


def round_by_size():
    game = an.Game(
        matcher=an.LogLinearMatcher(["linked"]),
        utility=an.Utility(direct=["const"], indirect=["same(sex)"], transitive=["const"]),
    )
    figures, rounds = [], 2_000_000
    for n, degree in ((20, 4), (200, 4), (2000, 4), (200, 40)):
        data, rng = school(n, degree), np.random.default_rng(0)
        theta = np.array([[0.5, np.log(degree / (n - degree)), 0.0, 0.0]])
        play = functools.partial(CompiledEngine(data, game).finish, theta, data.links)
        played, idle = side_by_side(
            *(functools.partial(play, np.array([[count]]), rng) for count in (rounds, 0)), repeats=3
        )
        figures.append(f"{n} agents with {degree} friends {(played - idle) * 1e9 / rounds:.0f} ns")
    return ", ".join(figures)


def school_of_2000():
    game, truth = an.Game(utility=UTILITY, rounds="stationary"), _sparse(2000)
    simulated, data = timed(lambda: an.add_wave(school(2000), game, truth).at_waves(1))
    seconds, posterior = timed(
        lambda: an.estimate(
            data,
            game,
            method="exchange",
            chains=2,
            warmup=100,
            draws=400,
            thin=1,
            steps=1_000_000,
            prior_sd=5,
        )
    )
    table = posterior.summary()
    return (
        f"simulated to stationarity in {simulated:.0f} s; exchange in {seconds:.0f} s, least ESS "
        f"{table['ess'].min():.0f}, "
        f"R-hat {table['r_hat'].max():.2f}, worst error "
        f"{((table['mean'] - pd.Series(truth)) / table['sd']).abs().max():.1f} sd, "
        f"auxiliary correlation {posterior.attrs['auxiliary_correlation']:.2f}"
    )


def school_of_160():
    truth = {**_sparse(160), "meeting.absdiff(age)": -0.5, "log_rate": -0.5}
    data = an.add_wave(school(160, 4), MEETINGS, truth)
    an.estimate(data, MEETINGS, draws=1, warmup=1, chains=1)
    seconds, posterior = timed(
        lambda: an.estimate(data, MEETINGS, chains=2, warmup=75, draws=300, prior_sd=5)
    )
    table = posterior.summary()
    return (
        f"path in {seconds:.0f} s, least ESS {table['ess'].min():.0f}, R-hat "
        f"{table['r_hat'].max():.2f}, "
        f"worst error {((table['mean'] - pd.Series(truth)) / table['sd']).abs().max():.1f} sd"
    )


def _classes(agents, size=25, friends=4):
    rng, ids = np.random.default_rng(0), np.arange(agents)
    pupils = pd.DataFrame(
        {
            "id": ids,
            "group": ids // size,
            "sex": rng.choice(["girl", "boy"], agents),
            "age": rng.normal(14, 1, agents).round(2),
        }
    )
    sources = ids.repeat(friends)
    waves = [
        pd.DataFrame(
            {
                "source": sources,
                "target": sources // size * size + rng.integers(size, size=len(sources)),
                "wave": wave,
            }
        )
        for wave in (1, 2)
    ]
    return pupils, pd.concat(waves)


def ten_times_the_classrooms():
    works, game = [], MEETINGS.replace(rounds=76)
    for count in (160, 1600):
        pupils, links = _classes(10 * count, size=10, friends=2)
        first = an.read_data(agents=pupils, links=links).at_waves(0)
        data = an.add_wave(first, game, {**_sparse(20), "meeting.absdiff(age)": -0.5})
        works.append(functools.partial(an.estimate, data, game, chains=2, warmup=10, draws=30))
    few, many = side_by_side(*works, repeats=1)
    return f"path on 160 and 1,600 classrooms: {few:.1f} s and {many:.1f} s, {many / few:.1f} times"


def _peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def memory_by_replicates():
    values = {**_sparse(60), "meeting.absdiff(age)": -0.5}
    run = functools.partial(
        an.simulate, school(60, 4), MEETINGS, values, rounds=500, snapshots=1, measures=["density"]
    )
    run(replicates=2)
    few, many = (
        _peak_megabytes(functools.partial(run, replicates=count)) for count in (1000, 10_000)
    )
    return f"{few:.1f} MB for 1,000 and {many:.1f} MB for 10,000"


def reading():
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        files = {"agents": Path(folder, "agents.csv"), "links": Path(folder, "links.csv")}
        for agents in (30_000, 300_000):
            for table, path in zip(_classes(agents), files.values(), strict=True):
                table.to_csv(path, index=False)
            read = functools.partial(an.read_data, **files)
            figures.append(
                f"{agents:,} agents in {timed(read)[0]:.1f} s and {_peak_megabytes(read):.0f} MB"
            )
    return ", ".join(figures)


def viewer():
    from playwright.sync_api import sync_playwright

    values = {**_sparse(150), "meeting.absdiff(age)": -0.5}
    an.view(an.NetworkModel(school(150, 4), MEETINGS, values, seed=0), rounds=1)
    seconds, page = timed(
        lambda: an.view(an.NetworkModel(school(150, 4), MEETINGS, values, seed=0), rounds=20_000)
    )
    frames = """async (stride) => {
        const began = performance.now();
        for (let k = 1; k <= 120; k++) {
            goTo((k * stride) % 20000);
            await new Promise(requestAnimationFrame);
        }
        return 120000 / (performance.now() - began);
    }"""
    flags = [
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
    ]
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=flags
        ).new_page()
        tab.set_content(page.html)
        stepping, scrubbing = (tab.evaluate(frames, stride) for stride in (1, 7919))
    return (
        f"recorded in {seconds:.1f} s, {len(page.html) / 1e6:.1f} MB; {stepping:.0f} frames a "
        f"second stepping, {scrubbing:.0f} scrubbing"
    )
