"""The studies that ship with the package."""

import tomllib
from pathlib import Path

from abm_network.errors import InputError, suggest

_PACKAGE = Path(__file__).parent.parent
FOLDER_STUDY = "study.toml"


def bundled_studies() -> dict[str, Path]:
    """By bare name. A study with code of its own is a folder that holds ``study.toml``."""
    root = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
    studies: dict[str, Path] = {}
    for shelf in ("scenarios", "estimation"):
        studies |= {path.stem: path for path in sorted((root / shelf).glob("*.toml"))}
        studies |= {
            path.parent.name: path for path in sorted((root / shelf).glob(f"*/{FOLDER_STUDY}"))
        }
    return studies


def title_of(path: Path) -> str:
    return str(tomllib.loads(path.read_text(encoding="utf-8"))["title"])


def find_study(study: str | Path) -> Path:
    """A file, a folder that holds ``study.toml``, or the name of a bundled study."""
    path, bundled = Path(study), bundled_studies()
    for candidate in (path, path / FOLDER_STUDY):
        if candidate.is_file():
            return candidate
    if str(study) in bundled:
        return bundled[str(study)]
    nearby = [file.name for file in path.parent.glob("*.toml")]
    raise InputError(
        f"{study}: no such study file, and no bundled study. "
        f"{suggest(path.name, [*nearby, *bundled])}"
    )
