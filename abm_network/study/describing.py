"""What a study is about, and how it describes its survey, where it leaves these to be filled in."""

import contextlib
from typing import NamedTuple, Self

import pandas as pd

from abm_network.data.population import Population
from abm_network.errors import InputError, without_notices
from abm_network.measures.base import Measure
from abm_network.measures.catalogue import Measures
from abm_network.measures.descriptives import describe_groups, describe_pairs, has_few_levels
from abm_network.measures.setting import holds_whole_groups
from abm_network.model.any_game import AnyGame
from abm_network.model.features import factors_in, quoted
from abm_network.study.keys import DescribeKeys

_MOST_GROUPS = 60  # that get a row each without being asked for


class Focus(NamedTuple):
    covariate: str
    measure: str | Measure

    @classmethod
    def of(cls, data: Population, covariate: str, measure: str | Measure | None) -> Self:
        name = data.covariate_name(covariate)
        form = "across({})" if has_few_levels(data, name) else "homophily(absdiff({}))"
        return cls(name, measure or form.format(quoted(name)))

    @property
    def name(self) -> str:
        return _name(self.measure)

    def leading(self, measures: Measures) -> Measures:
        """Its own measure, and then the others."""
        return [self.measure, *(item for item in measures if _name(item) != self.name)]


def _name(measure: str | Measure) -> str:
    return measure.strip() if isinstance(measure, str) else measure.name or type(measure).__name__


def _usual_level(data: Population) -> str | None:
    with contextlib.suppress(InputError):
        if holds_whole_groups(data, "school") and len(set(data.covariate("school"))) > 1:
            return "school"
    return "group" if 1 < data.layout.groups <= _MOST_GROUPS else None


def descriptives(
    survey: Population, game: AnyGame, keys: DescribeKeys | None, measures: Measures
) -> dict[str, pd.DataFrame]:
    """Of the groups and of the pairs.

    Without `keys`, the model's covariates and features are described if they can be.
    """
    if keys is None:
        with contextlib.suppress(InputError), without_notices():
            return descriptives(survey, game, DescribeKeys(), measures)
        return {}
    factors = [factor for factor in factors_in(game.features) if factor.subject]
    compared = [factor.arguments[0] for factor in factors if factor.function != "pair"]
    texts = [f"{f.function}({', '.join(map(quoted, f.arguments))})" for f in factors]
    wave = survey.wave_index(keys.wave)
    by_group = describe_groups(
        survey,
        by=keys.by or _usual_level(survey.at_waves(wave)),
        covariates=compared if keys.covariates is None else keys.covariates,
        measures=measures,
        wave=wave,
    )
    features = list(dict.fromkeys(texts)) if keys.features is None else keys.features
    return {"groups": by_group, "pairs": describe_pairs(survey, features)}
