"""Dotted keys, for `--set`, for sweeps, and for parameter names written without quotes."""

import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from abm_network.errors import InputError, suggest


def flattened(table: Any, leaves: Collection[str] = ()) -> Any:
    """TOML reads ``direct.const = 1`` as nested tables. A table with only `leaves` stays whole."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, object] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and not set(value) <= set(leaves):
            flat |= {f"{key}.{inner}": item for inner, item in flattened(value, leaves).items()}
        else:
            flat[key] = value
    return flat


def set_path(table: Any, path: str, value: object) -> None:
    """Set a nested key. A list is entered by an item's `name`, or by its number from 1."""
    path = path.replace('"', "")
    if isinstance(table, list):
        places = {str(number + 1): number for number in range(len(table))}
        places |= {
            str(item["name"]): k
            for k, item in enumerate(table)
            if isinstance(item, dict) and "name" in item
        }
    elif isinstance(table, dict):
        places = {key: key for key in table}
    else:
        raise InputError(f"'{path}' is inside a value that has no keys.")
    if path in places:
        table[places[path]] = value
    elif heads := [key for key in places if path.startswith(f"{key}.")]:
        head = max(heads, key=len)
        set_path(table[places[head]], path[len(head) + 1 :], value)
    elif isinstance(table, list):
        raise InputError(
            f"there is no item '{path.partition('.')[0]}'. "
            f"{suggest(path.partition('.')[0], places)}"
        )
    elif "." in path:
        head, _, rest = path.partition(".")
        set_path(table.setdefault(head, {}), rest, value)
    else:
        table[path] = value


def parse_setting(text: str) -> tuple[str, object]:
    """``key=value``, where the value is TOML, or else plain text."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write key=value, as in --set estimate.draws=2000.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()
