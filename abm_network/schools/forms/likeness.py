"""How well one typed word stands for one word of a name."""

import functools
import re
from typing import NamedTuple

import jellyfish
from nicknames import NickNamer
from rapidfuzz.distance import OSA

from abm_network.schools.forms.spelling import is_latin, is_unspaced, romanised, sound, unaccented
from abm_network.schools.forms.vocabulary import SHORT_FORMS

_USUAL_ENDINGS = "ie", "ee", "y", "i", "ito", "ita", "inho", "inha", "chen", "je"
_ENDING = re.compile(r"(ie|ee|ey|y|i|o|s|z|ie?s|ito|ita|inho|inha|chen|t?je|ek|ka|sia|sha|ya|li)$")


class Fit(NamedTuple):
    """About how likely a child is to type this for that name, if the name itself is 1."""

    score: float
    is_firm: bool = False  # whether it could be sure, were there no rival


@functools.cache
def _short_forms() -> dict[str, set[str]]:
    by_name = {name: set(forms) for name, forms in NickNamer().nickname_lookup.items()}
    for name, forms in SHORT_FORMS.items():
        by_name.setdefault(name, set()).update(forms)
    return by_name


@functools.cache
def _forms_of(name: str) -> frozenset[str]:
    """The short forms of this name, however it is spelt."""
    alike = (forms for full, forms in _short_forms().items() if sound(full) == sound(name))
    return frozenset(form for forms in alike for form in forms)


@functools.cache
def _consonants(word: str) -> str:
    return re.sub("(?<=.)[aeiou]+", "a", sound(word))


@functools.cache
def _stem(word: str) -> str:
    """Without the ending of a pet name, as in Robbie."""
    return sound(_ENDING.sub("", word)) if len(word) > 3 else sound(word)


def forename_fit(typed: str, name: str) -> Fit:
    if (same := _same(typed, name)).score or len(typed) == 1:
        return same if same.score else Fit(0.1 * unaccented(name).startswith(unaccented(typed)))
    if is_unspaced(typed) and is_unspaced(name):
        is_part = min(len(typed), len(name)) > 1 and (name in typed or name.endswith(typed))
        return (
            Fit(0.5, True) if is_part else Fit(0.02 * (OSA.distance(typed, name) == 1 < len(name)))
        )
    short, full = romanised(typed), romanised(name)
    if not (short and full):
        return Fit(0)
    # A name in its own right may be that of a child who is not on the list.
    is_own_name = short in _short_forms()
    is_firm, stem, spelt = not is_own_name and len(short) > 2, _stem(short), sound(full)
    is_listed, is_petted = short in _forms_of(full), stem != sound(short)
    is_start, slip = spelt.startswith(stem), _misspelt(short, full)
    ways = [
        (Fit(0.3, True), is_listed and (short[0] == full[0] or short in full or not is_own_name)),
        (Fit(0.3, is_firm), full.startswith(short) or sound(short) == spelt),
        (
            Fit(0.2 if short.endswith(_USUAL_ENDINGS) else 0.07, is_firm),
            is_petted and is_start and len(stem) > 2 and len(short) <= len(full),
        ),
        (Fit(0.2), len(short) > 3 and full.endswith(short)),
        (Fit(0.1), len(spelt) > 4 and _consonants(short) == _consonants(full)),
        (Fit(0.07, len(short) < 5), is_listed),
        (Fit(0.06), full in _forms_of(short) or (is_start and len(stem) > 2)),
        (Fit(0.03), sound(short) in map(sound, _forms_of(full))),
        (Fit(0.02), stem in spelt if len(stem) > 2 else is_petted and is_start and len(stem) == 2),
    ]
    return max([Fit(slip.score, slip.is_firm and is_firm), *(fit for fit, holds in ways if holds)])


def surname_fit(typed: str, name: str) -> Fit:
    if (same := _same(typed, name)).score:
        return same
    if unaccented(name).startswith(unaccented(typed)) or (
        is_latin(typed) and romanised(name).startswith(romanised(typed))
    ):
        return Fit(0.8, True)
    if is_unspaced(typed) or min(len(typed), len(name)) < 3:
        return Fit(0)
    if sound(typed) == sound(name):
        return Fit(0.3, True)
    return (
        Fit(0.05, True)
        if (slip := _misspelt(romanised(typed), romanised(name))).score > 0.01
        else slip
    )


def whole_name_fit(typed: str, name: str) -> Fit:
    """For both names run together, as is usual in some scripts."""
    return (
        Fit(0.8, True)
        if is_unspaced(name) and name in typed and name != typed
        else _same(typed, name)
    )


def _same(typed: str, name: str) -> Fit:
    if typed == name:
        return Fit(1, True)
    if unaccented(typed) == unaccented(name) or unaccented(typed) == unaccented(_spelt_out(name)):
        return Fit(0.8, True)
    if romanised(typed) == romanised(name) != "":  # in one script, two such words only sound alike
        return Fit(0.5, True) if is_latin(typed) != is_latin(name) else Fit(0.04)
    return Fit(0)


def _spelt_out(name: str) -> str:
    return name.translate(str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"}))


def _misspelt(typed: str, name: str) -> Fit:
    """A letter left out, added or swapped is a slip. Another letter may make another name."""
    edits = OSA.distance(typed, name, score_cutoff=2)
    if edits == 1:
        is_replaced = len(typed) == len(name) and sorted(typed) != sorted(name)
        is_inside = typed[-1] == name[-1] or sorted(typed) == sorted(name)  # Daniela is not Daniel
        return Fit(0.02 if is_replaced else 0.04, is_inside and len(name) > 4 + is_replaced)
    is_near = (edits == 2 and len(name) > 5) or OSA.distance(sound(typed), sound(name)) == 1 < len(
        name
    ) - 2
    if is_near or (len(typed) > 3 and _code(typed) == _code(name)):
        return Fit(0.003)
    return Fit(0)


_code = functools.cache(jellyfish.metaphone)
