"""The stages of a run, each with a key for the program and a label for people.

A key seeds the stage's random numbers and names it in checkpoints, so it must never change. To
reword a progress bar, give the stage a `label`.
"""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Stage:
    """A step of a run. Its `key` seeds it and names it in checkpoints, and so never changes."""

    key: str
    label: str = ""  # by default it reads as the key does

    def __str__(self) -> str:
        return self.label or self.key

    def of(self, *parts: object) -> "Stage":
        """With each ``{}`` filled in. A part may be another stage."""
        keys = [part.key if isinstance(part, Stage) else part for part in parts]
        return Stage(self.key.format(*keys), str(self).format(*parts))


ALONE, IN_BACKTEST = Stage("{}"), Stage("Backtest: {}")

WARM_UP = Stage("Warming up")
SAMPLING = Stage("Sampling")
SAMPLING_ON = Stage("{} on to {:,} draws (least ESS {:.0f})")
AUXILIARY_TUNING = Stage("Tuning the auxiliary run ({})")
AUXILIARY_CHECK = Stage("Checking the auxiliary run")
PROPOSAL_TUNING = Stage("Tuning proposals")
POOL_TRIAL = Stage("Trying pooled runs")
POOLED_SAMPLING = Stage("Sampling from pooled runs")
LIKELIHOOD = Stage("Maximising the likelihood")
ABC = Stage("ABC, stage {}")
EP_ABC = Stage("EP-ABC")
MOMENTS = Stage("Matching the moments")
MOMENTS_CHECK = Stage("{}: checking")
WITHIN_GROUPS = Stage("{}, within groups", "{}")
STRANGERS_APART = Stage("{}, with strangers apart", "{}")
OWN_RATES = Stage("Allowing for each group's own rate")
WITHOUT_NUDGES = Stage("{}, as it is")
DOUBT = Stage("Adding the reference's own doubt")
SCORES = Stage("Testing on period {}")
POWER = Stage("Fitting simulated surveys")
FIT_CHECK = Stage("Comparing wave {} with simulations")

SETTLING_FIT = Stage("Fitting the settling")
SETTLING_REFIT = Stage("Fitting the settling ({})", "Fitting a simpler settling (attempt {})")
SETTLING_LENGTH = Stage("Timing the settling")
FORMATION = Stage("Seeing how friendships form")
SPLIT = Stage("Splitting the homophily")
INFLUENCE = Stage("Telling selection from influence in {}")
WITH_BEHAVIOUR = Stage("{}, with each behaviour", "{}")
POLICIES = Stage("Simulating policies")
POLICIES_WITH_SHOCKS = Stage("Comparing policies")
WITH_MOVERS = Stage("{}, with those who move", "{}")
WITH_TWINS = Stage("{}, each draw twice", "{}")
WHOLLY_BLIND = Stage("{}, blind to senders and receivers too", "{}")
WITH_SETTLING = Stage("{}, with settling")
FORECAST = Stage("Forecasting")
# Batches with other columns need a key of their own, or a stored checkpoint would mix in.
WITH_LONELINESS = Stage("{}, with who is alone", "{}")
TREND = Stage("Levelling the trend")
REPLAY = Stage("Replaying the last period")

LISTS = Stage("Making the lists")
LISTS_AS_GOOD = Stage("Looking for lists as good")
LISTS_OTHERS = Stage("Looking for other good lists")
PLAN_DRAWING = Stage("Drawing plans")
PLAN_TRIALS = Stage("Trying random plans")
PLAN_IMPROVEMENT = Stage("Improving the plan")
PLAN_RACE = Stage("Choosing among the best")
PLAN_OTHERS = Stage("Looking for other good plans")
PLAN_RISKS = Stage("Forecasting for each pupil")
PLAN_SCORING = Stage("Scoring the plan on fresh simulations")
