"""What the survey itself says of class lists. Nothing here is a forecast."""

import numpy as np
import pandas as pd

from abm_network.data.setting import Classes
from abm_network.runtime.arrays import Array
from abm_network.schools.lists.school import School

NO_FRIEND, UNCHOSEN = "with none of their chosen friends", "chosen by no classmate"


def surveyed_classes(school: School) -> Array:
    """Each agent's class in the survey. A newcomer's is blank."""
    return np.append(Classes(school.pool.before).labels, "")[school.pool.places]


def friends_in_class(school: School, classes: Array) -> pd.DataFrame:
    """For each agent, the friends whom they named and those who named them: all, and in class."""
    (senders, receivers), count = school.choices, school.layout.agents
    together = classes[senders] == classes[receivers]
    columns = {"friends named": senders, "friends kept": senders[together]}
    columns |= {"chosen by": receivers, "chosen by classmates": receivers[together]}
    return pd.DataFrame(
        {name: np.bincount(column, minlength=count) for name, column in columns.items()}
    )


def left_alone(school: School, classes: Array) -> dict[str, int]:
    """How many of the surveyed agents these classes leave so."""
    counts = friends_in_class(school, classes)[school.pool.places >= 0]
    return {
        NO_FRIEND: int(((counts["friends named"] > 0) & (counts["friends kept"] == 0)).sum()),
        UNCHOSEN: int((counts["chosen by classmates"] == 0).sum()),
    }


def fact_table(school: School, plan: Array) -> pd.DataFrame:
    """Those counts in the survey's classes and under the plan, and the least that they could be."""
    cases = {"now": surveyed_classes(school), "plan": plan, "least": np.zeros(len(plan))}
    return pd.DataFrame({name: left_alone(school, case) for name, case in cases.items()})
