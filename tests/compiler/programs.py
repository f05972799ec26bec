"""Small random programs from all that compiles, and a comparison of the engines on them.

python tests/compiler/programs.py FIRST_SEED LAST_SEED

Each seed gives a class with several cases, of which a parameter picks one. A few expressions are of
the wrong type on purpose, since compiled code must then decline, and not carry on.
"""

import collections
import random
import re
import runpy
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import abm_network as an
from abm_network.compiler.games import translate_game
from abm_network.compiler.images import Unpacker
from abm_network.compiler.support.values import Declined
from abm_network.data.held import Peer
from abm_network.engines.scripted import ScriptedEngine
from abm_network.model.carrying import UNSET, peers_of

CASES, ROUNDS, AGENTS = 8, 12, 7
STATE = "out", "count", "maybe", "vector", "met", "rivals", "diary", "late", "x"
# For each type: expressions with no parts, and then templates.
GRAMMAR = {
    "num": (
        "0; 1; 2; -3; 0.5; 2.5; True; self.x; other.x; other.mark; other.index; self.count; a; "
        "self.model.round; self.model.parameters['own.weight']; self.WEIGHT; math.inf",
        "(<num> + <num>); (<num> - <num>); (<num> * <num>); (<num> / <num>); (<num> // <num>); "
        "(<num> % <num>); (<num> ** <int>); (<num> ** <num>); (-<num>); abs(<num>); <int>; <bool>; "
        "min(<num>, <num>); max(<num>, <num>, <num>); float(<num>); round(<num>, <int>); "
        "(<num> if <any> else <num>); (<num> or <num>); (<num> and <num>); "
        "divmod(<num>, <num>)[1]; "
        "sum(<nums>); sum(<num> for v in <nums>); max(<nums>, default=<num>); min(<nums>); "
        "<nums>[<int>]; <array>[<int>]; <dict>[<int>]; <dict>.get(<int>, <num>); <agent>.x; "
        "math.exp(<num>); math.log(<num>); math.sqrt(<num>); math.tanh(<num>); math.log(<num>, 2); "
        "math.hypot(<num>, <num>); math.dist((<num>, 1), (2, <num>)); math.prod(<nums>); "
        "math.pow(<num>, <num>); math.fsum(<nums>); np.exp(<num>); np.log(<num>); np.abs(<num>); "
        "np.maximum(<num>, <num>); np.minimum(<num>, <num>); np.clip(<num>, 0, <num>); "
        "np.sign(<num>); np.mean(<nums>); np.sum(<array>); np.std(<nums>); np.median(<nums>); "
        "np.max(<array>); <array>.min(); <array>.mean(); (<array> @ <array>); np.nanmean(<nums>); "
        "np.linalg.norm(<array>); np.floor(<num>); np.round(<num>, 1); np.square(<num>); "
        "expit(<num>); halved(<num>); halved(by=<num>, value=<num>); self.partial(<agent>); "
        "getattr(<agent>, 'late', <num>); next((v for v in <nums> if <bool>), <num>); "
        "self.rng.random(); self.rng.normal(<num>, 2); self.rng.uniform(0, <num>); "
        "self.rng.exponential(); self.rng.logistic(); self.rng.choice(<nums>); "
        "self.random.random(); self.random.uniform(<num>, 3); self.random.choice(<nums>); "
        "self.random.expovariate(2); <agent>.gain(<agent>); <agent>.utility(); "
        "<agent>.link_chance(<agent>); TABLE[<text>]; GRID[<int>, <int>]; <agent>.doubled",
    ),
    "int": (
        "0; 1; 2; -1; 3; other.index; self.count; self.unique_id; self.model.net.size",
        "len(<agents>); len(<nums>); len(<set>); len(<dict>); int(<num>); round(<num>); "
        "math.floor(<num>); (<int> + <int>); (<int> * <int>); (<int> & <int>); (<int> | <int>); "
        "(<int> ^ <int>); (<int> << <int>); (<int> >> <int>); (~<int>); <agent>.index; "
        "self.model.net.out_degree[<int>]; self.model.links[<int>, <int>]; <nums>.count(<num>); "
        "self.model.net.two_paths(<int>, <int>); self.model.net.common_friends(<int>, <int>); "
        "self.rng.integers(<int>); self.rng.integers(-2, <int>); self.rng.poisson(2.0); "
        "self.random.randrange(<int>); self.random.randint(<int>, 9); np.argmax(<array>); "
        "self.rng.choice(3, p=[0.2, 0.5, 0.3]); <array>.size; <agents>.index(<agent>); "
        "sum(<bool> for f in <agents>); self.model.distances(<agent>).get(<agent>, 9); "
        "nx.single_source_shortest_path_length(self.model.graph, <agent>.id, 2).get(other.id, 9)",
    ),
    "bool": (
        "True; False; self.links_to(other); other.links_to(self); (self.maybe is None)",
        "(<num> < <num>); (<num> <= <num> < <num>); (<any> == <any>); (<any> != <any>); "
        "(not <any>); bool(<any>); (<bool> and <bool>); (<bool> or <bool>); (<bool> & <bool>); "
        "(<bool> + <bool>); (<agent> in <agents>); (<num> in <nums>); (<int> not in <set>); "
        "(<int> in <dict>); (<text> in ('f', 'x')); (<text> == <text>); (<agent> is <agent>); "
        "(<any> is None); (<bool> is True); any(<bool> for v in <nums>); all(<nums>); "
        "(<set> <= <set>); (<set> == <set>); ((<num>, <num>) < (<num>, <num>)); np.isnan(<num>); "
        "math.isnan(<num>); math.isclose(<num>, <num>); np.any(<array>); (<array> > 0).all(); "
        "isinstance(<any>, (int, list)); isinstance(<any>, float); hasattr(<agent>, 'late'); "
        "<set>.isdisjoint(<nums>); np.array_equal(<array>, <array>); "
        "(<agent> not in (self, other)); "
        "nx.has_path(self.model.graph, self.id, <agent>.id)",
    ),
    "text": ("'f'; ''; self.sex; other.sex", "(<text> if <any> else <text>); (<text> or <text>)"),
    "agent": (
        "self; other",
        "<agents>[<int>]; self.model.members[<int>]; self.random.choice(<agents>); "
        "self.rng.choice(<agents>); max(<agents>, key=lambda f: f.x * <num>, default=self); "
        "(<agent> if <any> else <agent>); (self.maybe or other)",
    ),
    "agents": (
        "self.friends; other.friends; self.model.members; [self, other]",
        "<agent>.friends; [f for f in <agents> if f.x < <num>]; (<agents> + <agents>); "
        "[g for f in <agents> for g in f.friends if g is not self]; <agents>[:<int>]; "
        "sorted(<agents>, key=lambda f: (f.sex == <text>, -f.x), reverse=<bool>); "
        "self.random.sample(<agents>, <int>); self.random.choices(<agents>, k=2); "
        "sorted(set(<agents>) - set(<agents>), key=lambda f: f.index); list(reversed(<agents>))",
    ),
    "nums": (
        "[]; [1, 2.5]; (3, 1, 2); self.diary; CHOICES; [f.x for f in self.friends]",
        "[<num>, <num>]; [<num> for v in <nums>]; [v for v in <nums> if <bool>]; sorted(<nums>); "
        "list(range(<int>)); list(range(<int>, 5, <int>)); <array>.tolist(); ([<num>] * <int>); "
        "[k * v for k, v in enumerate(<nums>)]; [v - w for v, w in zip(<nums>, <nums>)]; "
        "sorted(<set>); list(<dict>.values()); [k + v for k, v in <dict>.items()]; "
        "<nums>[<int>:]; [*<nums>, <num>]; tuple(<nums>); Counter(<nums>).most_common(1)[0]; "
        "self.random.choices([1, 2, 3], [<num>, 1, 2], k=2)",
    ),
    "array": (
        "self.vector; other.vector; np.zeros(3); np.arange(3)",
        "np.array(<nums>); (<array> + <array>); (<array> * <num>); (<num> - <array>); "
        "(<array> == <array>); (<array> / <num>); np.abs(<array>); np.exp(<array>); (-<array>); "
        "np.where(<array> > <num>, <array>, <num>); np.maximum(<array>, <num>); <array>.copy(); "
        "np.flatnonzero(<array>); <array>[<array> > <num>]; np.full(3, <num>); (~(<array> > 1)); "
        "<array>.astype(int); self.rng.normal(size=3); self.rng.integers(4, size=3); "
        "self.model.net.friends(<int>); np.ones(3, dtype=bool)",
    ),
    "set": (
        "set(); self.rivals; other.rivals; {1, 2}",
        "{<int>, <int>}; {f.index for f in <agents>}; (<set> | <set>); (<set> & <set>); "
        "(<set> - <set>); (<set> ^ <set>); <set>.union(<nums>); <set>.copy()",
    ),
    "dict": (
        "{}; self.met; other.met; {0: 1.5, 1: 2}",
        "{<int>: <num>}; {f.index: <num> for f in <agents>}; {**<dict>, <int>: <num>}; "
        "dict(<dict>); <dict>.copy(); Counter(<nums>); defaultdict(float)",
    ),
    "do": (
        "pass; self.count += 1; self.maybe = None; self.late = 1",
        "self.out = <any>; self.out = <num>; a = <num>; a, b = <num>, a; self.out = b; b = <any>; "
        "a += <num>; self.x = <num>; <agent>.count = <int>; self.maybe = <agent>; "
        "self.vector[<int>] = <num>; self.vector += <array>; other.vector = self.vector; "
        "self.vector = <array>; self.vector[:] = <array>; self.vector[self.vector > <num>] = 0; "
        "self.met[<int>] += <num>; self.met.pop(<int>, None); self.met.update(<dict>); "
        "self.met.setdefault(<int>, <num>); del self.met[<int>]; self.rivals.add(<int>); "
        "other.rivals.discard(<int>); self.rivals |= <set>; self.diary.append(<num>); "
        "self.diary += <nums>; self.diary = self.diary[-2:]; self.out = self.diary.pop(); "
        "self.diary.remove(<num>); self.diary.insert(<int>, <num>); self.diary.sort(); "
        "self.random.shuffle(self.diary); self.rng.shuffle(self.diary); assert <any>; "
        "self.model.set_link(self, <agent>, <any>); setattr(<agent>, 'out', <any>); "
        "if <any>:<block>; if <bool>:<block>|else:<block>; for v in <nums>:<block>; "
        "for f in <agents>:|  if <bool>: continue|  a += f.x|  if <bool>: break|else:<block>; "
        "for name in ('x', 'count'):|  a += getattr(other, name); if <bool>: return; "
        "k = 0|while k < 3 and <bool>:|  k += 1<block>; "
        "queue = deque(<nums>)|while queue:|  a = a * 2 + queue.popleft()",
    ),
}
HEAD = """
import math
from collections import Counter, defaultdict, deque

import networkx as nx
import numpy as np
from scipy.special import expit

import abm_network as an

TABLE, CHOICES, GRID = {"f": 1, "m": -0.5}, [2, 0, 1.5], np.arange(6.0).reshape(2, 3)


def halved(value, by=2):
    return value / by


class Generated(an.NetworkAgent):
    parameters = ("own.case", "own.weight")
    WEIGHT, count, out = 1.5, 0, 0

    def __init__(self, model, index, covariates):
        super().__init__(model, index, covariates)
        self.maybe, self.vector = None, np.array([index % 3, 1.5, -1])
        self.met, self.rivals, self.diary = defaultdict(int), {index % 2}, [index, 1]

    @property
    def doubled(self):
        return 2 * self.count

    def partial(self, other):
        if other.sex == self.sex:
            return 1

    def after_meeting(self, other):
        a, v, f = 1, 2, other
"""


def expand(kind, rng, depth):
    if kind == "block":
        lines = "|".join(expand("do", rng, depth - 1) for _ in range(2))
        return "".join(f"|  {line}" for line in lines.split("|"))
    if kind == "any" or (kind != "do" and rng.random() < 0.015):
        kind = rng.choice([*list(GRAMMAR)[:-1], "num", "bool", "none"])
    if kind == "none":
        return "[None][0]"
    forms = GRAMMAR[kind][depth > 0 and (kind == "do" or rng.random() < 0.8)].split("; ")
    form = rng.choice(forms).replace(" | ", " ¦ ").replace(" |= ", " ¦= ")
    return re.sub(r"<([a-z]+)>", lambda part: expand(part[1], rng, depth - 1), form)


def program(seed):
    rng, cases = random.Random(seed), []
    for case in range(CASES):
        lines = f"{expand('do', rng, 2)}|self.out = [{expand('any', rng, 3)}, a, self.out is None]"
        body = "".join(f"\n            {line}" for line in lines.split("|")).replace("¦", "|")
        cases.append(f"        if self.model.parameters['own.case'] == {case}:{body}\n")
    return cases


def plain(value):
    """With its type, in a form that can be compared."""
    if isinstance(value, an.NetworkAgent | Peer):
        return "agent", value.place if isinstance(value, Peer) else int(value.index)
    if isinstance(value, np.ndarray) and not value.ndim:
        return plain(value[()])
    if isinstance(value, dict):
        return "dict", plain(list(value.items()))
    if isinstance(value, set):
        return "set", sorted(map(plain, value), key=repr)
    if isinstance(value, list | tuple | np.ndarray | collections.deque):
        return "list" if isinstance(value, list) else type(value).__name__, list(map(plain, value))
    if isinstance(value, float):
        return type(value).__name__, f"{value + 0:.9g}" if not abs(value) < 1e-9 else "0"
    kind = {"int32": "int64", "str_": "str"}.get(name := type(value).__name__, name)
    return kind, None if value is UNSET else str(value)


def outcome(engine, data, game, case):
    """Whether the engines gave the "same", or compiled code "declined", or what differs."""
    values = {"direct.const": -0.3, "mutual.const": 1.0, "own.case": case, "own.weight": -0.7}
    start, log = data.links[:1], np.empty((ROUNDS, 3), np.int64)
    stops, theta = np.array([[[ROUNDS]]]), engine.theta(values)[None]
    try:
        played = engine.attempt(
            lambda of, rng: of.play(theta, start, stops, rng, log=log), np.random.default_rng(1)
        )
    except Declined:
        played = None
    model, events = engine.mesa.model(0, values, start[0], np.random.default_rng(1)), []
    try:
        for _ in range(ROUNDS):
            model.step()
            events.append([model.last_meeting.i, model.last_meeting.j, model.last_meeting.linked])
    except Exception as error:
        return "raised" if played is None else f"only Python raised {error!r}"
    if played is None:
        return "declined"
    table, stream, _ = played.states.image
    unpacker = Unpacker(stream, peers_of(data))
    for name in engine.slots.places.keys() & STATE:
        for cell, agent in zip(table[0, engine.slots.places[name]], model.members, strict=True):
            found, expected = plain(unpacker.value(*cell)), plain(getattr(agent, name, UNSET))
            if found != expected:
                return f"{name} is {found}, and in Python {expected}"
    is_same = log.tolist() == events and (played.networks[0] == model.links.ravel()).all()
    return "same" if is_same else "the events differ"


def game_of(cases, file):
    file.write_text(HEAD + "".join(cases))
    utility = an.Utility(direct=["const"], mutual=["const"])
    return an.Game(utility=utility, agent=runpy.run_path(str(file))["Generated"])


def compare(seed, folder):
    """Each case's code, with its outcome."""
    rng, cases = np.random.default_rng(0), dict(enumerate(program(seed)))
    agents = pd.DataFrame({"id": range(AGENTS), "x": rng.random(AGENTS).round(2)})
    agents = agents.assign(
        sex=np.resize(["f", "m"], AGENTS), mark=np.resize([1, 2, 0, 3, 5, np.nan], AGENTS)
    )
    links = (rng.random((AGENTS, AGENTS)) < 0.5) * (1 - np.eye(AGENTS, dtype=int))
    data = an.read_data(agents=agents, links=links)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        games = {k: game_of([code], folder / f"case_{seed}_{k}.py") for k, code in cases.items()}
        refused = {k for k, game in games.items() if isinstance(translate_game(game), str)}
        game = game_of([cases[k] for k in cases if k not in refused], folder / f"all_{seed}.py")
        engine = ScriptedEngine(data, game, translate_game(game))
        return {
            code: "refused" if k in refused else outcome(engine, data, game, k)
            for k, code in cases.items()
        }


AGREED = "same", "raised", "declined", "refused"

if __name__ == "__main__":
    counts = collections.Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for number in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
            for source, result in compare(number, Path(scratch)).items():
                counts[result if result in AGREED else "differed"] += 1
                if result not in AGREED:
                    print(f"Seed {number}: {result}\n{source}", flush=True)
    print(dict(counts))
