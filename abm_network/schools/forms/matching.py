"""From typed names to pupils: who answered, whom they named, and how sure that is."""

import dataclasses
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy

from abm_network.data.labels import name_key
from abm_network.runtime.arrays import Array
from abm_network.schools.forms.names import LEAST_SCORE, RIVAL, Directory, Mention
from abm_network.schools.forms.questions import Questions, in_order_of_time

SURE, CHECK, UNKNOWN = "sure", "check", "unknown"
WHO, FRIENDS, APART = "who", "friend", "apart"
NOBODY = -1
_WRONG_CLASS, _NAMED_BACK, _NAMED_ALREADY, _MOST_CANDIDATES = 0.01, 5.0, 0.02, 5

Key = tuple[str, int, str, str]  # who answered as typed, how often that came before, column, typed


@dataclasses.dataclass
class Match:
    """One typed name, and the pupil whom it is taken for."""

    row: int
    column: str
    kind: str
    key: Key
    mention: Mention
    pupil: int = NOBODY
    status: str = UNKNOWN
    candidates: list[int] = dataclasses.field(default_factory=list)
    is_settled: bool = False  # by the school

    def judge(self, scores: Array, weights: Array | float = 1.0, may_be_sure: bool = True) -> None:
        """The `weights` choose among those who fit, and never make a match sure."""
        if self.is_settled:
            return
        fitting = scores >= max(RIVAL * scores.max(), LEAST_SCORE)
        chances = scores * weights * (scores >= max(RIVAL**2 * scores.max(), LEAST_SCORE))
        order = np.argsort(-chances, kind="stable")[
            : min(np.count_nonzero(chances), _MOST_CANDIDATES)
        ]
        best = int(scores.argmax())
        if may_be_sure and fitting.sum() == 1 and self.mention.is_firm[best]:
            self.pupil, self.status, self.candidates = best, SURE, []
        elif fitting.any():
            self.pupil, self.status, self.candidates = int(order[0]), CHECK, order.tolist()
        else:
            self.pupil, self.status, self.candidates = NOBODY, UNKNOWN, []


class Matching:
    """All matches of a form. `settled` has the school's own decisions."""

    def __init__(
        self,
        answers: pd.DataFrame,
        questions: Questions,
        directory: Directory,
        traits: pd.DataFrame,
        settled: Mapping[Key, int],
    ) -> None:
        """`traits` are the columns, such as class and sex, in which friends tend to be alike."""
        self.codes = [pd.factorize(column)[0] for _, column in traits.items()]
        self.count = len(traits)
        self.answerers: dict[int, Match] = {}
        self.named: dict[int, list[Match]] = {}
        self.fillers: Counter[str] = Counter()
        self._read(answers, questions, directory)
        for match in self._everything():
            if match.key in settled:
                match.pupil, match.status, match.is_settled = settled[match.key], SURE, True
            match.judge(match.mention.scores)
        self._tell_answerers_apart()
        last = {
            self.answerers[row].pupil: row
            for row in sorted(in_order_of_time(answers), key=self._is_sure)
        }
        self.rows = {row: pupil for pupil, row in last.items() if pupil != NOBODY}  # that count
        self._judge_nominees()

    def _is_sure(self, row: int) -> bool:
        return self.answerers[row].status == SURE

    def _everything(self) -> list[Match]:
        return [match for row, own in self.answerers.items() for match in (own, *self.named[row])]

    @property
    def matches(self) -> list[Match]:
        """Without the friends in an answer that a later one surely replaced."""
        return [
            match
            for match in self._everything()
            if match.kind == WHO
            or match.is_settled
            or match.row in self.rows
            or not self._is_sure(match.row)
        ]

    def _read(self, answers: pd.DataFrame, questions: Questions, directory: Directory) -> None:
        seen: Counter[str] = Counter()
        kinds = dict.fromkeys(questions.friends, FRIENDS) | dict.fromkeys(questions.apart, APART)
        for row, cells in zip(answers.index, answers.to_dict("records"), strict=True):
            own = directory.one(" ".join(cells[name] for name in questions.who).strip())
            marks = (
                directory.class_marks(cells[questions.own_class]) if questions.own_class else None
            )
            if marks is not None:
                scores = own.scores * np.where(marks, 1, _WRONG_CLASS)
                own = Mention(own.typed, scores, own.is_firm & marks)
            who = name_key(own.typed), seen[name_key(own.typed)]
            seen[who[0]] += 1
            column = questions.who[0]
            self.answerers[row] = Match(row, column, WHO, (*who, name_key(column), who[0]), own)
            self.named[row] = []
            for column, kind in kinds.items():
                mentions = directory.mentions(cells[column])
                if cells[column] and not mentions:
                    self.fillers.update([name_key(cells[column])])
                for mention in mentions:
                    key = (*who, name_key(column), name_key(mention.typed))
                    self.named[row].append(Match(row, column, kind, key, mention))

    def _sure_friends(self, row: int) -> list[int]:
        named = (
            match for match in self.named[row] if match.kind == FRIENDS and match.status == SURE
        )
        return [match.pupil for match in named if match.pupil != NOBODY]

    def _tell_answerers_apart(self) -> None:
        """Two rows that both say George are likely two pupils, each named back by their friends."""
        doubtful = [match for match in self.answerers.values() if match.status == CHECK]
        taken = {match.pupil: row for row, match in self.answerers.items() if match.status == SURE}
        logs = np.full((len(doubtful), self.count + len(doubtful)), -30.0)
        for k, match in enumerate(doubtful):
            for pupil in match.candidates:
                friends = self._sure_friends(match.row)
                back = [
                    match
                    for friend in friends
                    if friend in taken
                    for match in self.named[taken[friend]]
                ]
                named_back = sum(
                    match.mention.scores[pupil] >= RIVAL * match.mention.scores.max() > 0
                    for match in back
                    if match.kind == FRIENDS
                )
                alike = sum(
                    codes[friend] == codes[pupil] for codes in self.codes for friend in friends
                )
                # Nobody names themselves, and few answer twice.
                logs[k, pupil] = np.log(match.mention.scores[pupil]) + named_back + alike / 2
                logs[k, pupil] -= 4 * (pupil in friends) + 4 * (pupil in taken)
        for k, pupil in zip(*scipy.optimize.linear_sum_assignment(-logs), strict=True):
            if pupil in doubtful[k].candidates:
                doubtful[k].pupil = int(pupil)

    def _judge_nominees(self) -> None:
        links = np.zeros((self.count, self.count), bool)
        for row, pupil in self.rows.items():
            links[pupil, self._sure_friends(row)] = True
        pulls = []  # how much likelier a choice is of someone alike
        for codes in self.codes:
            alike = codes[:, None] == codes
            rates = [
                (links[side].sum() + 1) / (side.sum() + self.count) for side in (alike, ~alike)
            ]
            pulls.append(np.where(alike, max(rates[0] / rates[1], 1), 1))
        for row, named in self.named.items():
            if (own := self.answerers[row].pupil) == NOBODY:
                continue
            weights = np.prod([np.ones(self.count), *(pull[own] for pull in pulls)], axis=0)
            back = np.where(links[:, own], _NAMED_BACK, 1)
            chosen = [match.pupil for match in named if match.status == SURE]
            for match in named:
                scores = match.mention.scores.copy()
                itself, scores[own] = scores[own], 0
                if scores.max() < RIVAL * itself:  # they named themselves
                    scores[:] = 0
                fresh = np.where(np.isin(np.arange(self.count), chosen), _NAMED_ALREADY, 1)
                may_be_sure = itself < RIVAL * scores.max() or (
                    self._is_sure(row) and scores.max() >= 0.8 * itself
                )
                match.judge(
                    scores, weights * fresh * (back if match.kind == FRIENDS else 1), may_be_sure
                )
                chosen.append(match.pupil)
