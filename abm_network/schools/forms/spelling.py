"""Text as words that can be compared, whatever their case, accents and script."""

import functools
import re
import unicodedata

from anyascii import anyascii

# Spellings that sound alike, in order.
_SOUNDS = [
    ("ph", "f"),
    ("(?<=[^scp])h|h$", ""),
    ("ck|q|c(?![eiyh])", "k"),
    ("c(?=[eiy])|z", "s"),
    ("x", "ks"),
    ("w", "v"),
    ("ee|ea|ie|ey|oe(?=b)|y", "i"),
    ("oo|ou", "u"),
    (r"(.)\1", r"\1"),
    ("(?<=...)e$", ""),
]


def words_of(text: str) -> list[str]:
    """In lower case. An apostrophe joins its two sides, and any other mark divides them."""
    text = re.sub("['’`´ʼ]", "", unicodedata.normalize("NFKC", text).casefold())
    return "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in text).split()


@functools.cache
def unaccented(word: str) -> str:
    kept = "".join(c for c in unicodedata.normalize("NFD", word) if not unicodedata.combining(c))
    return romanised(word) if is_latin(word) else unicodedata.normalize("NFC", kept)


def plain(text: str) -> str:
    return " ".join(map(unaccented, words_of(text)))


@functools.cache
def romanised(word: str) -> str:
    return re.sub("[^a-z0-9]", "", anyascii(word).lower())


def is_latin(word: str) -> bool:
    return all(c < "\u0370" or "\u1e00" <= c < "\u1f00" for c in word)


def is_unspaced(text: str) -> bool:
    """Whether it is in a script that puts no space between a name's parts."""
    return any(unicodedata.east_asian_width(c) == "W" or "\u0e00" <= c < "\u0e80" for c in text)


@functools.cache
def sound(word: str) -> str:
    """One spelling for the many ways to write a name, such as Sofia and Sophia."""
    word = romanised(word)
    for pattern, spelling in _SOUNDS:
        word = re.sub(pattern, spelling, word)
    return word
