"""What a study calls its covariates, levels, measures and policies where people read them."""

import dataclasses
from collections.abc import Mapping

from abm_network.data.labels import spaceless_key

_THIRDS = "low", "middle", "high"
_OTHER_SUBGROUPS = {"all": "all pupils", "moved": "those who move", "stayed": "those who stay"}


@dataclasses.dataclass(frozen=True)
class Wording:
    """Whatever has no label is called by its name."""

    labels: Mapping[str, str] = dataclasses.field(default_factory=dict)
    policies: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def label(self, name: str) -> str | None:
        wanted = spaceless_key(name)
        return next((text for k, text in self.labels.items() if spaceless_key(k) == wanted), None)

    def __call__(self, name: str) -> str:
        """For a covariate or a measure."""
        return self.label(name) or name

    def policy(self, name: str) -> str:
        whose = name.removeprefix("shuffle for ")
        if name not in self.policies and whose in self.policies:
            return f"shuffle for {self.policies[whose]}"
        return self.policies.get(name, name)

    def subgroup(self, name: str) -> str:
        """For one such as ``sex = girl``, ``low age`` or ``moved``."""
        covariate, is_level, level = name.partition(" = ")
        third, _, measured = name.partition(" ")
        if label := self.label(name) if is_level or third in _THIRDS else None:
            return label
        if is_level:
            return f"{self(covariate)} = {level}"
        return f"{third} {self(measured)}" if third in _THIRDS else _OTHER_SUBGROUPS.get(name, name)


def is_subgroup_by(subgroup: str, covariate: str) -> bool:
    thirds = [f"{third} {covariate}" for third in _THIRDS]
    return subgroup.startswith(f"{covariate} = ") or subgroup in thirds
