"""Finding a file, and decoding its text."""

import codecs
import math
import os
import re
from pathlib import Path

import charset_normalizer

from abm_network.errors import InputError, suggest
from abm_network.runtime import limits
from abm_network.runtime.files import note_input

FALLBACK = "windows-1252"


_OTHER_FORMATS = {
    (b"PK\x03\x04",): "a workbook or a zip archive. Call it .xlsx or .ods, or unpack it",
    (b"\xd0\xcf\x11\xe0",): "an old Excel workbook, or one with a password. Call it .xls",
    (b"$FL2", b"$FL3"): "an SPSS file. Call it .sav",
    (b"<stata_dta>",): "a Stata file. Call it .dta",
    (b"RDX2\n", b"RDX3\n", b"\x1f\x8b", b"BZh9", b"\xfd7zXZ"): (
        "an R data file, or compressed. Call it .RData or .rds, or unpack it"
    ),
    (b"%PDF", b"PAR1\x15", b"ARROW1", b"SQLite format", bytes(12) + b"\xc2\xea"): (
        "of a format that cannot be read. Export it as CSV"
    ),
}
# A guess among more of them would garble names in silence, as Polish ones are in a short file.
_ENCODINGS = {"utf_8": "utf-8", "cp1252": FALLBACK, "utf_16": "utf-16", "utf_32": "utf-32"}
_ENCODINGS |= {"utf_16_le": "utf-16-le", "utf_16_be": "utf-16-be"}


def resolve_path(folder: Path, name: str) -> Path:
    """A path relative to `folder`, with ~ and environment variables filled in."""
    expanded = os.path.expanduser(os.path.expandvars(name)) if "\0" not in name else name
    if unset := re.match(r"\$\{?(\w+)", expanded):
        raise InputError(
            f"'{name}' needs the environment variable {unset[1]}. Set it to the folder that holds "
            "the data; docs/real-data.md says where the public data sets are."
        )
    # A variable is set in a shell, so a relative path in it starts from where the user is.
    return Path(expanded) if name.startswith("$") else folder / expanded


def require_file(path: Path) -> None:
    try:
        exists = path.is_file()
        nearby = [] if exists or not path.parent.is_dir() else sorted(path.parent.iterdir())[:500]
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be opened: {error}.") from None
    if not exists:
        hint = suggest(path.name, [other.name for other in nearby]) if nearby else ""
        raise InputError(f"{path}: no such file. Paths are relative to the study file. {hint}")
    require_size(path, path.stat().st_size)
    note_input(path)


def require_size(path: Path, size: int) -> None:
    remedy = "Split it by group with {group} in its name, or drop the columns that are not needed."
    limits.require_within(size, limits.FILE_BYTES, f"{path}: bytes in the file", remedy)


def read_text(path: Path, encoding: str | None = None) -> tuple[str, str]:
    """A file's text with LF line ends, and the name of its encoding."""
    require_file(path)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    for starts, what in _OTHER_FORMATS.items():
        if raw.startswith(starts):
            raise InputError(f"{path}: this is not text, but {what}.")
    if raw.startswith(codecs.BOM_UTF8):
        encoding = "utf-8-sig"  # the file's own word counts for more than a key for all files
    used = encoding or _detected(raw)
    try:
        text = raw.decode(used)
    except LookupError:
        raise InputError(f"{path}: unknown encoding '{encoding}'. Try \"utf-8\".") from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(
            f"{path}: this is not text in {encoding or 'UTF-8, UTF-16 or Windows-1252'}. "
            "Save it as UTF-8, or name its encoding with the key `encoding`."
        )
    if used == FALLBACK and not encoding:
        _refuse_damaged_utf8(path, raw)
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a"), used


def _detected(raw: bytes) -> str:
    """Codes and ids look like noise to the library, so no amount of that rules an encoding out."""
    matches = charset_normalizer.from_bytes(
        raw, threshold=math.inf, cp_isolation=list(_ENCODINGS), preemptive_behaviour=False
    )
    texts = [match for match in matches if "\0" not in str(match)]
    fitting = [name for match in texts for name in match.could_be_from_charset]
    # Nearly any bytes can be read as UTF-16, but seldom as digits, letters and separators.
    wide = [m.encoding for m in texts if m.bom or _is_partly_latin(str(m)[:1000])]
    narrow = [name for name in ("utf_8", "cp1252") if name in fitting]
    return _ENCODINGS[[*narrow, *wide, "utf_8"][0]]


def _is_partly_latin(text: str) -> bool:
    return 4 * len(text.encode("latin-1", "ignore")) > len(text)


def _refuse_damaged_utf8(path: Path, raw: bytes) -> None:
    text = raw.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    if len(text) - len(text.encode("ascii", "ignore")) > 2 * damaged:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{path}, row {line}: the file is mostly UTF-8, but a character here is not. Type it "
            "again, or name the encoding with the key `encoding`."
        )
