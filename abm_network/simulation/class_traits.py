"""Saying what became of a covariate that has one value in each class, when agents moved."""

from collections.abc import Iterable

from abm_network.data.contents import background
from abm_network.data.labels import name_key
from abm_network.data.population import Population
from abm_network.data.setting import Classes, origin_of
from abm_network.data.succession import Succession
from abm_network.errors import notify


def tell_of_class_traits(before: Population, after: Population, read: Iterable[str]) -> None:
    """Only those that something will `read` can matter."""
    if after is before:
        return
    places, origin = Succession.by_policy(before, after).places, origin_of(before)
    matter = set(map(name_key, read)) - set(map(name_key, background(before).personal))
    for name in (name for name in after.covariates if name_key(name) in matter):
        new = after.agents[name]
        if name in origin.of_classes:
            old = before.agents[name].iloc[places].set_axis(new.index)
            if not old[places >= 0].equals(new[places >= 0]):
                notify(
                    f"Each class has one {name}, so those who move take their new class's. If it "
                    f'is their own, set personal = ["{name}"] under [data].'
                )
        elif name in origin.kept and new.groupby(Classes(after).numbers).nunique().max() > 1:
            notify(
                f"Each class has one {name}, but the study compares or picks pupils by it, so "
                "those who move keep their own. If it is the class's, name it under `between` or "
                "`within` in a policy."
            )
