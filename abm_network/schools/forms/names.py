"""Finding the names in a typed answer, and how well each fits every pupil."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from abm_network.runtime.arrays import Array
from abm_network.schools.forms.likeness import Fit, forename_fit, surname_fit, whole_name_fit
from abm_network.schools.forms.spelling import is_unspaced, plain, unaccented, words_of
from abm_network.schools.forms.vocabulary import CONNECTIVES, FILLERS, REMARKS, SEPARATORS

RIVAL = 0.08  # a pupil with this share of the best score fits too
LEAST_SCORE = 0.002  # below it, nobody fits
GOOD_SCORE = 0.02  # enough to take a cell for a name
_SURNAME_ALONE, _INITIALS = 0.05, 0.05
# A word that a pupil's name does not explain: one that points to someone else, or any other.
_CONTRARY, _STRAY = 0.003, 0.02
_UNMARKED_CUT, _ACROSS_COMMA, _NOBODY = 0.04, 0.3, 1e-4
_LONGEST_NAME, _MOST_WORDS = 7, 80


class Mention(NamedTuple):
    """One name as it was typed. Each array has a value for every pupil."""

    typed: str
    scores: Array
    is_firm: Array
    is_unlike: Array  # whether it has a word that is nothing like their name or class


class _Word(NamedTuple):
    """What one typed word could be, for every pupil."""

    first: Array  # as the word that names them
    is_first_firm: Array
    further: Array  # as any other word beside that
    is_explained: Array
    is_surname: Array
    class_only: Array
    is_unlike: Array


class Directory:
    """The pupils' names and classes. `others` are further forenames, such as preferred ones."""

    def __init__(
        self,
        forenames: Sequence[str],
        surnames: Sequence[str],
        others: Sequence[str],
        classes: Sequence[str],
    ) -> None:
        self._forenames, self._surnames, self._initials = [], [], []
        for forename, surname, other in zip(forenames, surnames, others, strict=True):
            first, last = words_of(forename), words_of(surname)
            self._forenames.append({*first, "".join(first), *words_of(other)} - {""})
            self._surnames.append({*last, "".join(last)} - {""})
            self._initials.append(unaccented("".join(word[0][0] for word in (first, last) if word)))
        pairs = [
            ("".join(words_of(a)), "".join(words_of(b)))
            for a, b in zip(forenames, surnames, strict=True)
        ]
        self._wholes = [{first + last, last + first} if last else set() for first, last in pairs]
        self._classes = [_class_words(name) for name in classes]
        names = {plain(name) for name in classes if not name.isdecimal()} - {""}
        self._class_names = sorted(names, key=len, reverse=True)
        self._known = {
            unaccented(word) for names in (*self._forenames, *self._surnames) for word in names
        }
        self._word = functools.cache(self._roles)

    def _best(
        self, typed: str, names: list[set[str]], fit: Callable[[str, str], Fit]
    ) -> tuple[Array, Array]:
        fits = {name: fit(typed, name) for name in set().union(*names)}
        best = np.array([max((fits[name] for name in own), default=Fit(0)) for own in names], float)
        return best[:, 0], best[:, 1] > 0

    def _roles(self, typed: str) -> _Word:
        key = unaccented(typed)
        fore, fore_firm = self._best(typed, self._forenames, forename_fit)
        last, last_firm = self._best(typed, self._surnames, surname_fit)
        whole = self._best(typed, self._wholes, whole_name_fit)[0]
        in_class = np.array([key in words for words in self._classes])
        initials = _INITIALS * (np.array(self._initials) == key)
        alone = _SURNAME_ALONE * np.where(
            last_firm & (len(typed) > 2 or is_unspaced(typed)), last, 0
        )
        first = np.max([fore, whole, alone, initials], axis=0)
        is_firm = np.where(
            first == fore, fore_firm, (first == whole) | (first == _SURNAME_ALONE) & (alone > 0)
        )
        further = np.max([last, fore * (fore >= 0.8), in_class], axis=0)
        points_elsewhere = len(typed) == 1 or in_class.any() or key in self._known
        if key in CONNECTIVES and len(key) > 1 and key not in self._known:
            further = np.maximum(further, 0.8)
        if not points_elsewhere or len(typed) == 1:  # it may be a surname that the list lacks
            further = np.maximum(further, 0.8 * np.array([not own for own in self._surnames]))
        is_explained = (further >= 0.8) | last_firm
        is_unlike = (np.maximum(further, fore) == 0) & (len(typed) > 2)
        further = np.maximum(further, _CONTRARY if points_elsewhere else _STRAY)
        return _Word(first, is_firm, further, is_explained, last_firm, in_class, is_unlike)

    def without_class(self, heading: str) -> str:
        """So that a question reads the same in each class's section of a form."""
        text = plain(heading)
        for name in self._class_names:
            text = re.sub(rf"(?<!\w){re.escape(name)}(?!\w)", "", text)
        return " ".join(text.split())

    def class_marks(self, text: str) -> Array | None:
        """The pupils of the class that this text names. None if it names no class."""
        typed = _class_words(text)
        shared = np.array([len(typed & words) for words in self._classes])
        return shared == shared.max() if shared.max() > shared.min() else None

    def _fit(self, words: Sequence[str]) -> tuple[Array, Array, Array]:
        roles = list(map(self._word, words))
        for k in range(1, len(words)):  # "in B" is a class, and no initial
            if unaccented(words[k - 1]) in CONNECTIVES and (marks := roles[k].class_only).any():
                roles[k] = roles[k]._replace(
                    further=np.where(marks, 1, _CONTRARY),
                    is_explained=marks,
                    is_surname=marks & False,
                )
        scores, is_firm = np.zeros(len(self._classes)), np.zeros(len(self._classes), bool)
        for k, lead in enumerate(roles):
            rest, product = roles[:k] + roles[k + 1 :], lead.first.copy()
            explained, confirmed = np.ones(len(product), bool), np.zeros(len(product), bool)
            for word, role in zip(words[:k] + words[k + 1 :], rest, strict=True):  # type: ignore[operator]
                product, explained = product * role.further, explained & role.is_explained
                confirmed |= role.is_surname & (len(word) + len(words[k]) > 2)
            product *= explained | (len(words[k]) > 1)  # an initial alone explains too little
            firm = explained & (lead.is_first_firm | confirmed & (lead.first >= 0.02))
            is_firm, scores = np.where(product > scores, firm, is_firm), np.maximum(product, scores)
        is_unlike = np.sum([role.is_unlike & (role.first == 0) for role in roles], axis=0) > 0
        # A middle name that the list lacks is no other child's, if the surname is there too.
        is_surnamed = np.sum([role.is_surname for role in roles[2:]], axis=0) > 0
        return scores, is_firm, is_unlike & ~is_surnamed

    def is_filler(self, text: str) -> bool:
        """Whether it names nobody, as "idk" does. A pupil may be called Na."""
        words = plain(text).split()
        is_named = len(words) == 1 and len(words[0]) > 1 and words[0] in self._known
        return not is_named and all(word in FILLERS or word.isdigit() for word in words)

    def one(self, text: str) -> Mention:
        """For a cell that holds one name, or an address that begins with it."""
        words = words_of(re.sub(r"\d*@\S+", "", text))[:_LONGEST_NAME]
        return Mention(text, *self._fit(words))

    def mentions(self, text: str) -> list[Mention]:
        """Every name in a cell, in order. Fillers are left out."""
        parts = [part.strip() for part in re.split("[;|；]", text)]
        return [
            pieces for part in parts if not self.is_filler(part) for pieces in self._divided(part)
        ]

    def _divided(self, text: str) -> list[Mention]:
        """At commas, unless one lies inside a name. At a mere space only if that fits better."""
        chunks, words, is_cut = [], list[list[str]](), []
        for piece in SEPARATORS.split(re.sub(r"(?<!\S)\d[.):]\s", ",", text)):
            if self.is_filler(piece):
                continue
            is_remark = False
            for k, chunk in enumerate(piece.split()):
                key = plain(chunk)
                is_remark |= k > 0 and key in REMARKS and key not in self._known
                chunks.append(chunk)
                words.append([] if is_remark else words_of(chunk))
                is_cut.append(k == 0)
        best: list[tuple[float, list[Mention]]] = [(0.0, [])]
        for end in range(1, min(len(chunks), _MOST_WORDS) + 1):
            options = []
            for start in reversed(range(end)):
                named, commas = (
                    [word for part in words[start:end] for word in part],
                    sum(is_cut[start + 1 : end]),
                )
                if commas > 1 or (len(named) > _LONGEST_NAME and not is_cut[start]):
                    continue
                fit = self._fit(named[:_LONGEST_NAME])
                fitting = fit[0] * ~fit[2] if commas else fit[0]
                chance = max(fitting.max(), _NOBODY * (not commas), 1e-300) * _ACROSS_COMMA**commas
                chance *= 1 if is_cut[start] else _UNMARKED_CUT
                typed = text if (start, end) == (0, len(chunks)) else " ".join(chunks[start:end])
                options.append(
                    (
                        best[start][0] + np.log(chance),
                        [*best[start][1], Mention(typed, *fit)],
                    )
                )
            best.append(max(options, key=lambda option: option[0]))
        return best[-1][1]


def _class_words(name: str) -> set[str]:
    words = plain(name).split()
    return {*words, "".join(words), *re.findall(r"\d+|[^\d ]+", " ".join(words))} - {""}
