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
from abm_network.schools.forms.questions import Questions, nomination_limit
from abm_network.schools.forms.shapes import in_order_of_time, unfinished_rows

SURE, CHECK, UNKNOWN = "sure", "check", "unknown"
WHO, FRIENDS, AVOIDED = "who", "friend", "apart"
NOBODY = -1
_WRONG_CLASS, _NAMED_BACK, _NAMED_ALREADY, _MOST_CANDIDATES = 0.01, 5.0, 0.02, 5

_MANY_ELSEWHERE = 0.05  # of the full names, as when children move up to several schools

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

    def leave_open(self) -> None:
        """It is nobody until the school says otherwise, and those who fit are only offered."""
        if self.pupil != NOBODY and not self.is_settled:
            self.candidates = self.candidates or [self.pupil]
            self.pupil, self.status = NOBODY, UNKNOWN

    def judge(self, scores: Array, weights: Array | float = 1.0, may_be_sure: bool = True) -> None:
        """The `weights` choose among those who fit, and never make a match sure."""
        if self.is_settled:
            return
        offered = np.argsort(-scores, kind="stable")[:_MOST_CANDIDATES]
        offered = offered[scores[offered] >= LEAST_SCORE]
        # With another surname, it is likelier a child who is not on the list.
        scores = scores if self.kind == WHO else scores * ~self.mention.is_unlike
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
            self.pupil, self.status, self.candidates = NOBODY, UNKNOWN, offered.tolist()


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
        self._read(answers.loc[in_order_of_time(answers)], questions, directory)
        unfinished = unfinished_rows(answers)
        for row in (row for row in unfinished if not self.named[row]):  # it is no answer at all
            del self.answerers[row], self.named[row]
        for match in self._everything():
            if match.key in settled:
                match.pupil, match.status, match.is_settled = settled[match.key], SURE, True
            match.judge(match.mention.scores)
        self._tell_answerers_apart()
        order = sorted(self.answerers, key=lambda row: (self._is_sure(row), row not in unfinished))
        last = {self.answerers[row].pupil: row for row in order}
        self.rows = {row: pupil for pupil, row in last.items() if pupil != NOBODY}  # that count
        self._judge_nominees()
        self.counts = np.array(
            [sum(match.kind == FRIENDS for match in self.named[row]) for row in self.rows], int
        )
        self.limit = nomination_limit(questions.friends, self.counts)  # as the form seems to have

    @property
    def keys(self) -> list[Key]:
        return [match.key for match in self._everything()]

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
        kinds = dict.fromkeys(questions.friends, FRIENDS) | dict.fromkeys(questions.apart, AVOIDED)
        for row, cells in zip(answers.index, answers.to_dict("records"), strict=True):
            own = directory.one(" ".join(cells[name] for name in questions.who).strip())
            marks = (
                directory.class_marks(cells[questions.own_class]) if questions.own_class else None
            )
            if marks is not None:
                scores = own.scores * np.where(marks, 1, _WRONG_CLASS)
                own = own._replace(scores=scores, is_firm=own.is_firm & marks)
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
        elsewhere = self._odds_of_elsewhere()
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
                chances = scores * weights
                against = elsewhere * scores.sum() * weights.mean() + chances.sum() - chances.max()
                is_forename = len(match.mention.typed.split()) == 1
                if elsewhere and is_forename and against > chances.max():
                    match.leave_open()
                chosen.append(match.pupil)

    def _odds_of_elsewhere(self) -> float:
        """That a pupil's forename means another child, as the full names show. 0 if rare."""
        full = [
            match.mention
            for match in self._everything()
            if match.kind == FRIENDS and len(match.mention.typed.split()) > 1
        ]
        full = [name for name in full if name.scores.max() >= LEAST_SCORE]
        absent = sum((name.scores * ~name.is_unlike).max() < LEAST_SCORE for name in full)
        is_common = absent >= max(_MANY_ELSEWHERE * len(full), _MOST_CANDIDATES)
        return absent / (len(full) - absent + 1) if is_common else 0.0
