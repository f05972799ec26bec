"""From [[policies]] to Policy objects, with chains and sweeps."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

from abm_network.errors import InputError, blaming, suggest
from abm_network.policies import behaviour, contact, moves, regrouping
from abm_network.policies.base import Chain, Policy
from abm_network.runtime.files import note_input
from abm_network.simulation.results import BASE
from abm_network.simulation.sweeps import Sweeps, as_stored, named_points
from abm_network.study.dotted_keys import flattened, set_path
from abm_network.study.user_code import UserCode, construct, is_reference, takes

KINDS: dict[str, Callable[..., Policy]] = {
    "uniform-meetings": behaviour.UniformMeetings,
    "random-links": behaviour.RandomLinks,
    "contact": contact.Contact,
    "blind": behaviour.Blind,
    "set-parameters": behaviour.SetParameters,
    "track": regrouping.Track,
    "mix": regrouping.Mix,
    "shuffle": regrouping.Shuffle,
    "transfer": moves.Transfer,
    "swap": moves.Swap,
    "split": moves.Split,
    "keep": moves.Keep,
    "assign": moves.Assign,
    "chain": Chain,
}
_TIMING = "begins", "ends"


def build_policies(
    entries: list[dict[str, Any]], code: UserCode
) -> tuple[dict[str, Policy], Sweeps, dict[str, str]]:
    """With the sweeps, and the labels of the policies that have one."""
    labels: dict[str, str] = {}
    policies: dict[str, Policy] = {}
    sweeps: Sweeps = {}
    for number, entry in enumerate(entries, 1):
        entry = copy.deepcopy(entry)
        name = str(entry.pop("name", entry.get("kind", number)))
        sweep = flattened(entry.pop("sweep", {}))
        with blaming(f"policy '{name}'"):
            title = _label(entry, code)
            points = named_points(name, sweep)
            sweeps |= as_stored(name, points)
            for point_name, point in points.items():
                for path, value in point.items():
                    set_path(entry, path, value)
                if point_name in policies:
                    raise InputError("another policy has this name. Give each a `name` of its own.")
                policies[point_name] = _policy(entry, code)
                if title:
                    labels[point_name] = title + point_name.removeprefix(name)
    shown = [labels.get(name, name) for name in (BASE, *policies)]
    if repeated := [labels[name] for name in labels if shown.count(labels[name]) > 1]:
        raise InputError(f"two policies would be shown as '{repeated[0]}'. Change one `label`.")
    return policies, sweeps, labels


def _label(entry: dict[str, Any], code: UserCode) -> str:
    """It is taken out of the `entry`, unless a user's class has an argument of that name."""
    kind = entry.get("kind")
    if "label" not in entry or (
        is_reference(kind) and takes(code.load(str(kind), Policy), "label")
    ):
        return ""
    return str(entry.pop("label"))


def _policy(entry: object, code: UserCode) -> Policy:
    if not isinstance(entry, Mapping) or not isinstance(kind := entry.get("kind"), str):
        raise InputError(f"it needs a `kind`. {suggest('', KINDS)}")
    options = {key: copy.deepcopy(value) for key, value in entry.items() if key != "kind"}
    if not is_reference(kind) and kind not in KINDS:
        raise InputError(f"unknown kind '{kind}'. {suggest(kind, KINDS)}")
    maker = code.load(kind, Policy) if is_reference(kind) else KINDS[kind]
    timing = {key: options.pop(key) for key in _TIMING if key in options and not takes(maker, key)}
    if kind == "chain":
        if set(options) - set(_TIMING) != {"steps"} or not isinstance(options["steps"], list):
            raise InputError(
                'a chain needs its steps, as in steps = [{ kind = "shuffle" }, { kind = '
                '"random-links" }]. It may also have `begins` and `ends`.'
            )
        options["steps"] = [_policy(step, code) for step in options["steps"]]
    if kind == "set-parameters":
        options |= {key: flattened(options[key]) for key in options.keys() - _TIMING}
    if kind == "assign" and "table" in options:
        options["table"] = _table(options["table"], code)
    if kind == "contact" and contact.names_a_table(options.get("pairs", "")):
        options["pairs"] = _table(options["pairs"], code)
    built: Policy = construct(maker, **options) if is_reference(kind) else maker(**options)
    return Chain([built], **timing) if timing else built


def _table(given: object, code: UserCode) -> dict[str, Any]:
    """With its file found beside the study, and counted among the study's inputs."""
    table = given if isinstance(given, dict) else {"file": given}
    path = code.folder / str(table.get("file"))
    note_input(path)
    code.sources[path] = path.read_bytes() if path.is_file() else b""
    return {**table, "file": path}
