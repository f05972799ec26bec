"""What the survey itself says of class lists. Nothing here is a forecast."""

import numpy as np
import pandas as pd

from abm_network.data.setting import Classes
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.school import School

NO_FRIEND, UNCHOSEN = "with none of their chosen friends", "chosen by no classmate"
PARTED, KEPT = "parted from all their returned friends", "choices kept"
LEFT_OUT = [NO_FRIEND, UNCHOSEN, PARTED]


def surveyed_classes(school: School) -> Array:
    """Each agent's class in the survey. A newcomer's is blank."""
    return np.append(Classes(school.pool.before).labels, "")[school.pool.places]


def is_returned(school: School) -> Array:
    """For each of the school's `choices`."""
    (senders, receivers), count = school.choices, school.layout.agents
    return np.isin(receivers * count + senders, senders * count + receivers)


def friends_in_class(school: School, classes: Array) -> pd.DataFrame:
    """For each agent, whom they named, who named them, and who did both: all, and in class."""
    (senders, receivers), count = school.choices, school.layout.agents
    together, returned = classes[senders] == classes[receivers], is_returned(school)
    columns = {"friends named": senders, "friends kept": senders[together]}
    columns |= {"chosen by": receivers, "chosen by classmates": receivers[together]}
    columns |= {"returned": senders[returned], "returned kept": senders[returned & together]}
    return pd.DataFrame(
        {name: np.bincount(column, minlength=count) for name, column in columns.items()}
    )


def counts_under(school: School, classes: Array) -> dict[str, int]:
    """How many of the surveyed agents these classes leave so, and the choices that they keep."""
    counts = friends_in_class(school, classes)[school.pool.places >= 0]
    return {
        NO_FRIEND: int(((counts["friends named"] > 0) & (counts["friends kept"] == 0)).sum()),
        UNCHOSEN: int((counts["chosen by classmates"] == 0).sum()),
        PARTED: int(((counts["returned"] > 0) & (counts["returned kept"] == 0)).sum()),
        KEPT: int(counts["friends kept"].sum()),
    }


def is_no_worse(school: School, plan: Array, other: Array) -> bool:
    counts, before = counts_under(school, plan), counts_under(school, other)
    return counts[KEPT] >= before[KEPT] and all(counts[name] <= before[name] for name in LEFT_OUT)


def count_table(school: School, plan: Array, unmixed: Array | None) -> pd.DataFrame:
    """Those counts in the survey's classes, under the plan, and if all were in one class."""
    cases = {"now": surveyed_classes(school), "plan": plan, "best": np.zeros(len(plan))}
    cases |= {} if unmixed is None else {"unmixed": unmixed}
    table = pd.DataFrame({name: counts_under(school, case) for name, case in cases.items()})
    return table.drop(columns="now") if school.has_feeders else table
