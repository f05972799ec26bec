"""Measures by name."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import overload

import pandas as pd

from abm_network.compiler.games import why_own_rule
from abm_network.data.contents import known_order
from abm_network.data.labels import whole
from abm_network.data.population import Population
from abm_network.engines.potential import why_no_potential
from abm_network.errors import InputError, blaming, listing, suggest
from abm_network.game import Game
from abm_network.measures import reach, segregation, structure, welfare
from abm_network.measures.base import BuiltIn, Measure, Reader, measure_wave
from abm_network.measures.peers import PeerEffects, achievement
from abm_network.measures.setting import across, at_level, require_whole_groups, within
from abm_network.model.any_game import AnyGame
from abm_network.model.features import Feature, factors_in, parse_call, quoted
from abm_network.model.group_model import OWN_RULE
from abm_network.model.parameters import parameter_named
from abm_network.model.resolved import resolved
from abm_network.model.siena.covariates import has_gaps

Measures = Sequence[str | Measure]

WITH_SHOCKS = "welfare_with_shocks"
# The forms of each measure, by their arguments. "x" is a covariate.
_FORMS: dict[str, list[tuple[str, ...]]] = {
    **{name: [()] for name in (*structure.SHARES, "outdegree_sd", "indegree_sd")},
    **{name: [()] for name in ("links_sd", "links_made", "links_lost", *reach.MEASURES)},
    **{name: [(), ("x",), ("x", "level")] for name in structure.ALONE},
    "freeman": [("x",), ("x", "level")],
    "coleman": [("x",), ("x", "level")],
    "fragmentation": [("x",)],
    "across": [("x",)],
    "within": [("x", "measure")],
    "by": [("above", "measure"), ("above", "level", "measure")],
    "mean": [("x",), ("x", "level")],
    "moran": [("x",)],
    "homophily": [("feature",)],
    "welfare": [(), ("part",), ("x", "level")],
    WITH_SHOCKS: [(), ("x",), ("x", "level")],
    "welfare_parts": [()],
    "welfare_per_agent": [(), ("x",), ("x", "level")],
    "welfare_in": [("parameter",)],
    "potential": [()],
    "achievement": [()],
    "achievement_gap": [("x",), ("x", "level")],
}
_MOST_LEVELS = 30
_DIMENSIONS = ("policy", "replicate", "round")


def _parse(text: str) -> tuple[str, dict[str, str]]:
    name, arguments = parse_call(text)
    if name not in _FORMS:
        raise InputError(f"Unknown measure '{name}'. {suggest(name, _FORMS)}")
    for form in _FORMS[name]:
        if len(form) == len(arguments):
            return name, dict(zip(form, arguments, strict=True))
    forms = [f"{name}({', '.join(form)})" if form else name for form in _FORMS[name]]
    raise InputError(f"In '{text}', write {' or '.join(forms)}.")


def _require_list(measures: Measures) -> None:
    if isinstance(measures, str) or not all(isinstance(m, str | Measure) for m in measures):
        raise InputError('measures: give a list of names or Measure objects, such as ["density"].')


def measured_covariates(measures: Measures) -> list[str]:
    _require_list(measures)
    names: list[str] = []
    for item in measures:
        if isinstance(item, Measure):
            names += item.covariates
            continue
        arguments = _parse(item)[1]
        names += [arguments["x"]] if "x" in arguments else []
        names += Feature.parse(arguments["feature"]).covariates if "feature" in arguments else []
        names += measured_covariates([arguments["measure"]]) if "measure" in arguments else []
    return names


def levels_of(data: Population, name: str) -> list[str]:
    values = data.covariate(name)
    known = None if values.dtype.kind in "fib" else known_order(data, name)
    return [whole(str(level)) for level in known or sorted(pd.unique(values))]


@dataclasses.dataclass
class Catalogue:
    """Turns names into measures, checked against the study that they will serve."""

    data: Population
    game: AnyGame | None = None
    parameters: Mapping[str, float] = dataclasses.field(default_factory=dict)
    peers: PeerEffects | None = None

    def resolve(self, measures: Measures) -> list[Measure]:
        _require_list(measures)
        calls = [_parse(item) for item in dict.fromkeys(m for m in measures if isinstance(m, str))]
        projected = [
            Feature.parse(arguments["feature"]) for name, arguments in calls if name == "homophily"
        ]
        by_name: dict[str, Measure] = {}
        for item in measures:
            if isinstance(item, Measure):
                item.name = item.name or type(item).__name__
                if item.name in by_name or item.name in _DIMENSIONS:
                    raise InputError(f"The name '{item.name}' is taken. Give your measure another.")
                by_name[item.name] = item
                continue
            with blaming(f"measure '{item}'"):
                by_name |= {built.name: built for built in self._build(item.strip(), projected)}
        return list(by_name.values())

    def _build(self, text: str, projected: list[Feature]) -> list[BuiltIn]:
        name, given = _parse(text)
        if name in structure.SHARES:
            return [BuiltIn(text, structure.structure_share, structure.SHARES[name])]
        if name in ("links_made", "links_lost"):
            return [BuiltIn(text, structure.turnover, (int(name == "links_lost"),))]
        if name in reach.MEASURES:
            return [BuiltIn(text, reach.reach_measure, (name,))]
        if name == "links_sd":
            return [BuiltIn(text, structure.links_sd)]
        if name in ("outdegree_sd", "indegree_sd"):
            return [BuiltIn(text, structure.degree_measure, (name,))]
        if name == "by":
            return self._by(text, **given)
        if name in ("across", "within"):
            self.data.covariate(given["x"])
            return (
                [BuiltIn(text, across, (given["x"],))]
                if name == "across"
                else self._within(text, **given)
            )
        if "level" in given:
            self.data.require_level(given["x"], given["level"])
        if name in structure.ALONE:
            parts = self._levels(text, name, given, symmetric=False) if given else {text: ()}
            return [
                BuiltIn(label, structure.share_alone, (name, subgroup))
                for label, subgroup in parts.items()
            ]
        if name in ("fragmentation", "mean"):
            self.data.covariate(given["x"], numeric=name == "mean" and "level" not in given)
            binder: Callable[..., Reader] = (
                segregation.covariate_mean if name == "mean" else segregation.fragmentation
            )
            return [BuiltIn(text, binder, tuple(given.values()))]
        if name == "moran":
            self.data.covariate(given["x"], numeric=True)
            return [BuiltIn(text, segregation.moran, (given["x"],))]
        if name == "homophily":
            feature = Feature.parse(given["feature"])
            feature.require_levels(self.data)
            feature.values(self.data)
            return [BuiltIn(text, segregation.homophily, (projected, projected.index(feature)))]
        if name in ("freeman", "coleman"):
            levels = self._levels(text, name, given, symmetric=name == "freeman")
            return [
                BuiltIn(label, getattr(segregation, name), subgroup)
                for label, subgroup in levels.items()
            ]
        if name.startswith("achievement"):
            if self.peers is None:
                raise InputError("it needs peer effects. Add a [peers] section.")
            self.peers.require_stable()
            gaps = self._levels(text, name, given, symmetric=True) if given else {text: None}
            return [
                BuiltIn(label, achievement, (self.peers, gap, self.data))
                for label, gap in gaps.items()
            ]
        return self._valuations(text, name, given)

    def _divisible(self, measure: str) -> list[Measure]:
        inner = self.resolve([measure])
        if any(map(needs_model, inner)):
            raise InputError(
                f"{measure} is of the whole network, and cannot be divided. For welfare by a "
                f"covariate, use {WITH_SHOCKS}(x)."
            )
        return inner

    def _by(self, text: str, above: str, measure: str, level: str | None = None) -> list[BuiltIn]:
        require_whole_groups(self.data, above)
        inner = self._divisible(measure)
        if level is not None:
            self.data.require_level(above, level)
            if len(inner) == 1:
                return [BuiltIn(text, at_level, (above, level, inner[0]))]
        return [
            BuiltIn(f"by({quoted(above)}, {quoted(k)}, {item.name})", at_level, (above, k, item))
            for item in inner
            for k in (levels_of(self.data, above) if level is None else [level])
        ]

    def _within(self, text: str, x: str, measure: str) -> list[BuiltIn]:
        inner = self._divisible(measure)
        names = (
            [text] if len(inner) == 1 else [f"within({quoted(x)}, {item.name})" for item in inner]
        )
        return [BuiltIn(name, within, (x, item)) for name, item in zip(names, inner, strict=True)]

    def _levels(
        self, text: str, name: str, given: dict[str, str], symmetric: bool
    ) -> dict[str, tuple[str, str]]:
        """One measure for each level, unless a level is named or two levels share one value."""
        x, levels = given["x"], levels_of(self.data, given["x"])
        if "level" in given or (symmetric and len(levels) <= 2):
            return {text: (x, given.get("level", levels[0]))}
        if len(levels) > _MOST_LEVELS:
            raise InputError(
                f"'{x}' has {len(levels)} values. Name a level, or use homophily(absdiff({x}))."
            )
        return {f"{name}({x}, {level})": (x, level) for level in levels}

    def _valuations(self, text: str, name: str, given: dict[str, str]) -> list[BuiltIn]:
        game = self.game
        if game is None:
            raise InputError("it needs a model and its parameters, which are not at hand here.")
        if name == "potential":
            if reason := why_no_potential(game, self.data):
                raise InputError(f"this game has no potential. {reason}")
            return [BuiltIn(text, welfare.potential)]
        parts = resolved(game).welfare_parts(with_shocks=name == WITH_SHOCKS)
        parts += [OWN_RULE] if game.rounds is not None and why_own_rule(game) else []
        if name == "welfare_parts":
            return [BuiltIn(f"welfare({part})", welfare.welfare, (part,)) for part in parts]
        if "part" in given and given["part"] not in parts:
            raise InputError(
                f"the parts of welfare are {listing(parts)}. For a subgroup, write "
                "welfare(x, level)."
            )
        unit = None if name in ("welfare", WITH_SHOCKS) else 1.0
        if name == "welfare_in":
            unit = abs(self.parameters[parameter_named(given["parameter"], self.parameters)])
        subgroups = self._levels(text, name, given, symmetric=False) if "x" in given else {text: ()}
        part, shocks = given.get("part"), name == WITH_SHOCKS
        return [
            BuiltIn(k, welfare.welfare, (part, members, unit, shocks))
            for k, members in subgroups.items()
        ]


@overload
def measure(
    data: Population, measures: Measures, *, wave: int = -1, by: None = None
) -> "pd.Series[float]": ...
@overload
def measure(data: Population, measures: Measures, *, wave: int = -1, by: str) -> pd.DataFrame: ...
def measure(
    data: Population, measures: Measures, *, wave: int = -1, by: str | None = None
) -> "pd.Series[float] | pd.DataFrame":
    """Measures of one observed wave, by default the last. Missing links are left out.

    Parameters
    ----------
    data
        The survey.
    measures
        Names such as ``"freeman(sex)"``, or `Measure` objects.
    wave
        Counted from 0.
    by
        ``"group"``, or a covariate that holds whole groups, such as the school.

    Returns
    -------
    Series
        By measure. With `by` it is a data frame, with a row for each level.

    Examples
    --------
    >>> import abm_network as an
    >>> an.measure(an.synthetic_population(), ["density"], wave=0).round(3).to_dict()
    {'density': 0.172}
    """
    observed = data.at_waves(wave)
    resolved = Catalogue(observed).resolve(measures)
    names = [item.name for item in resolved]
    if by is None:
        return pd.Series(measure_wave(resolved, observed), names)
    require_whole_groups(observed, by)
    levels = pd.Index(levels_of(observed, by), name=observed.covariate_name(by))
    parts = (observed.select(observed.has_level(by, level)) for level in levels)
    return pd.DataFrame([measure_wave(resolved, part) for part in parts], levels, names)


def need_shocks(measures: Sequence[Measure]) -> bool:
    return any(item.name.startswith(WITH_SHOCKS) for item in measures)


def homophily_measures(game: Game, *populations: Population) -> list[str]:
    """One for each covariate on which the game compares two agents, and that they all have."""
    likeness: dict[str | None, str] = {}
    for factor in factors_in(game.features):
        if not factor.subject or any(has_gaps(factor, data) for data in populations):
            continue
        name = quoted(factor.arguments[0])
        likeness.setdefault(factor.subject, f"homophily({factor.likeness}({name}))")
    return list(likeness.values())


def needs_model(item: Measure) -> bool:
    """Whether it reads more than the network and the agents."""
    valuing = welfare.welfare, welfare.potential, achievement
    return isinstance(item, BuiltIn) and item.binder in valuing


def undivided(name: str) -> str:
    """The measure inside ``within(x, ...)`` or ``by(x, ...)``, or else the measure itself."""
    with contextlib.suppress(InputError):  # a level's name may hold any character
        return parse_call(name)[1][-1] if name.startswith(("within(", "by(")) else name
    return name
