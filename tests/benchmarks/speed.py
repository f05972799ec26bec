"""Speed, after compilation."""

import functools
import math
import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import networkx as nx
import numba
import numpy as np
from common import MELE, published_design, school, side_by_side, timed

import abm_network as an
from abm_network.engines.choice import make_engine
from abm_network.engines.compiled import CompiledEngine
from abm_network.runtime.work import count_cores
from abm_network.study.bundled import bundled_studies
from abm_network.study.timing import expected_seconds

ERGM = "edges + mutual + twopath"


@numba.njit
def _bare_loop(rng, table, rounds):
    links = 0
    for _ in range(rounds):
        gain = table[int(rng.random() * len(table))]
        links += rng.random() < 1 / (1 + math.exp(-gain))
    return links


def _bare_nanoseconds():
    rng = np.random.default_rng(0)
    return 1000 * side_by_side(functools.partial(_bare_loop, rng, rng.normal(size=110), 10**6))[0]


def _player(data, game, parameters, rounds, runs=1):
    engine, rng = make_engine(data, game, "compiled"), np.random.default_rng(0)
    thetas = np.tile(engine.theta(parameters), (runs, 1))
    return functools.partial(engine.finish, thetas, data.links[:1], np.array([[rounds]]), rng)


def one_round():
    data, game, parameters = published_design()
    group, rng = data.only(data.groups[list(data.layout.sizes).index(11)]), np.random.default_rng(0)
    bare, long, short, set_up = (
        1e9
        * side_by_side(
            functools.partial(_bare_loop, rng, rng.normal(size=110), 760_000),
            _player(group, game, parameters, 760_000),
            _player(group, game, parameters, 76, 10_000),
            _player(group, game, parameters, 0, 10_000),
        )
        / 760_000
    )
    return (
        f"{long:.0f} ns against {bare:.1f} ns, {long / bare:.1f} times; in a game's "
        "first 76 rounds "
        f"{short - set_up:.0f} ns, after {76 * set_up:.0f} ns of set-up"
    )


def published_ep_abc():
    data, game, _ = published_design()
    an.estimate(data.only(None), game, method="ep-abc")
    return f"{timed(lambda: an.estimate(data, game, method='ep-abc'))[0]:.0f} s"


def _stationary(n, const):
    parameters = dict(zip(MELE.parameter_names, (const, 0.5, 0.01), strict=True))
    data = an.add_wave(school(n), MELE, parameters).at_waves(1)
    return data, parameters, nx.from_numpy_array(data.matrix(), create_using=nx.DiGraph)


def network_sampler():
    import ergmx

    figures, steps = [], 1_000_000
    for n, const in ((50, -2.0), (150, -3.2)):
        data, parameters, graph = _stationary(n, const)
        engine, theta = CompiledEngine(data, MELE), np.array(list(parameters.values()))
        ours = functools.partial(
            engine.sample, theta, data.links[0], np.array([[steps]]), np.random.default_rng(0)
        )
        peer = functools.partial(
            ergmx.simulate, graph, ERGM, theta, burnin=steps, output="stats", seed=1
        )
        usual, toggles, theirs = (
            side_by_side(ours, functools.partial(ours, tie_no_tie=False), peer) * 1e9 / steps
        )
        figures.append(
            f"n = {n}: {usual:.0f} ns against {theirs:.0f} ns, {theirs / usual:.1f} times "
            f"({theirs / toggles:.1f} with single toggles)"
        )
    return "; ".join(figures)


def exchange():
    import ergmx

    data, _, graph = _stationary(50, -2.0)
    ours = functools.partial(
        an.estimate, data, MELE, method="exchange", steps=3000, prior_sd=3**0.5, jobs=1
    )
    ours(draws=1, warmup=2)
    seconds, posterior = timed(lambda: ours(draws=3000), time.process_time)
    peer = functools.partial(
        ergmx.bergm, graph, ERGM, prior_sigma=3, aux_iters=3000, main_iters=4000, seed=1
    )
    their_seconds, fit = timed(peer, time.process_time)
    pace, their_pace = (
        posterior.summary()["ess"].min() / seconds,
        min(dict(fit.ess).values()) / their_seconds,
    )
    return (
        f"{pace:.0f} against {their_pace:.1f} effective draws a CPU second, "
        f"{pace / their_pace:.0f} times"
    )


class _OwnTransitive(an.Term):
    reads = an.Reads.FROM_I | an.Reads.TO_I | an.Reads.FROM_J | an.Reads.TO_J
    constant_features = True

    @staticmethod
    def change(net, x, i, j):
        triples = net.common_friends(i, j) + net.two_paths(i, j) + net.common_admirers(i, j)
        return x[i, j] * triples


def users_term():
    games = [
        an.Game(utility=an.Utility(direct=["const"], **lists))
        for lists in (
            {"transitive": ["const"]},
            {"terms": {"own": _OwnTransitive}, "own": ["const"]},
        )
    ]
    values = {"direct.const": -2.0, "transitive.const": 0.1, "own.const": 0.1}
    built_in, own = side_by_side(*(_player(school(30, 4), game, values, 10**6) for game in games))
    return f"{own / built_in:.2f} times"


def subclasses():
    """Each example's round against that of the built-in game nearest to it, on the same pupils."""
    figures = []
    for name in ("own-agent", "two-classes", "own-matcher"):
        study = an.load_study(name)
        data, plain = study.data.only(None), an.Game(utility=study.game.utility)
        games = {"the plain game": plain}
        if name == "own-matcher":
            games["common_friends"] = plain.replace(
                matcher=an.LogLinearMatcher(["absdiff(roll)", "common_friends"])
            )
        values = {"meeting.absdiff(roll)": -0.1, "meeting.common_friends": 0.5, **study.parameters}
        own, *others = side_by_side(
            *(_player(data, game, values, 300_000) for game in (study.game, *games.values()))
        )
        ratios = (
            f"{own / seconds:.2f} times {label}"
            for label, seconds in zip(games, others, strict=True)
        )
        figures.append(f"{name} {own / 3e-4:.0f} ns, {', '.join(ratios)}")
    return "; ".join(figures)


def two_cores():
    data, game, parameters = published_design()
    few = data.select(data.layout.agent_group < 10)
    works = {
        "path": functools.partial(an.estimate, data, game, chains=2, warmup=25, draws=100),
        "ep-abc": functools.partial(an.estimate, few, game, method="ep-abc"),
        "replicates": functools.partial(an.simulate, data, game, parameters, replicates=300),
    }
    figures = []
    for name, work in works.items():
        one, two = side_by_side(*(functools.partial(work, jobs=jobs) for jobs in (1, 2)), repeats=2)
        figures.append(f"{name} {one / two:.2f} times")
    return ", ".join(figures)


def start_up():
    command = [Path(sys.executable).with_name("abm-network"), "--help"]
    return (
        "--help in "
        f"{side_by_side(lambda: subprocess.run(command, capture_output=True, check=True))[0]:.2f} s"
    )


def expected_times():
    """What `check` says of each bundled study, against what it takes once compiled."""
    figures = []
    for name in bundled_studies():
        study = an.load_study(name).check()
        expected = expected_seconds(study, count_cores())
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "abm_network", "run", name, "--out", folder]
            run = functools.partial(subprocess.run, command, capture_output=True, check=True)
            seconds = timed(run)[0]
            seconds = timed(run)[0] if expected < 60 else seconds  # the first may have compiled
        figures.append(f"{name} {expected:.0f} s for {seconds:.0f} s")
    return "; ".join(figures)


def _against_mesa(data, game, values):
    start, rng = data.links[:1].clip(0), np.random.default_rng(0)

    def round_time(name, rounds):
        engine = make_engine(data, game, name, values)
        play = functools.partial(engine.finish, engine.theta(values)[None], start)
        play(np.array([[1]]), rng)
        return timed(lambda: play(np.array([[rounds]]), rng))[0] / rounds

    mesa = round_time("mesa", 30 if "pair_weight" in vars(type(game.matcher)) else 1000)
    if game.mesa_reason:
        return "on Mesa"
    return f"{mesa / round_time('compiled', int(20 / mesa)):.0f}"


def gallery():
    """How many times as fast as Mesa each classic model is."""
    names = "connections", "friends-of-friends", "biased-matching", "culture", "balance"
    studies = map(an.load_study, names)
    figures = (
        _against_mesa(of.game.prepare(of.data).only(None), of.game, of.parameters) for of in studies
    )
    return "; ".join(map("{} {}".format, names, figures))


def own_classes():
    """The same for each class in the files of the folder that ABM_NETWORK_CLASSES names."""
    rng, size, figures = np.random.default_rng(0), 30, []
    columns = {"x": rng.random(size), "y": rng.random(size), "gender": rng.choice(["f", "m"], size)}
    data = school(size, 4).with_covariates(
        columns | {f"t{k}": rng.integers(3, size=size) * 1.0 for k in range(4)}
    )
    folder = os.environ.get("ABM_NETWORK_CLASSES")
    for file in sorted(Path(folder).glob("*.py")) if folder else ():
        for name, kind in runpy.run_path(str(file)).items():
            if isinstance(kind, type) and issubclass(kind, an.NetworkAgent | an.Matcher):
                own = {"agent": kind} if issubclass(kind, an.NetworkAgent) else {"matcher": kind()}
                game = an.Game(utility=an.Utility(direct=["const"]), **own)
                values = dict.fromkeys(game.parameter_names, 0.3) | {"direct.const": -1.5}
                try:
                    figures.append(f"{name} {_against_mesa(data, game, values)}")
                except an.InputError:
                    figures.append(f"{name} has a mistake")
    return "; ".join(figures) or "no folder was named"
