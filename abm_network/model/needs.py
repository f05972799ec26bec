"""The names of what a game may need. An estimator refuses any that it does not list.

A setting of `Game` that is not at its default is a need too, under its own name. So a new setting
is refused by every estimator until someone has thought about it.
"""

MEETINGS, DISTANCES = "meetings", "distances"  # the two games
NORMAL_SHOCKS, NO_SHOCKS = "normal shocks", "no shocks"
MEMORY, STRANGERS, TRAITS = "memory", "strangers", "traits"
OWN_RULE, OWN_PARAMETERS, OWN_START = "own rule", "own parameters", "own start"
RANGES = "ranges"

# What every estimator of the meeting game follows, or refuses for a reason of its own. The user's
# classes are here since `OWN_RULE` says whether they change how links form.
MEETING_GAME = frozenset(
    {MEETINGS, NORMAL_SHOCKS, MEMORY}
    | {"rounds", "rounds_by", "fixed_pairs", "max_links", "links_only", "setting", "met"}
    | {"blind_meetings", "blind_utility", "agent", "agent_by", "agent_classes", "model"}
)
OWN_RULES = frozenset({OWN_RULE, OWN_PARAMETERS, OWN_START, RANGES})
