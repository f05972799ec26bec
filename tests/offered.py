"""What the installed package offers: its public names, their arguments, and the commands' flags.

At a release, store the list: ``python tests/offered.py > tests/stored/releases/COMMIT.txt``
"""

import ast
import inspect

import abm_network as an
from abm_network.cli import main

_OF_A_STUDY = ("data", "game", "parameters", "policies")  # its docstring offers these alone
_MARKS = {
    inspect.Parameter.KEYWORD_ONLY: ":",
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.VAR_KEYWORD: "**",
}


def _is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("abm_network.")


def _arguments(function):
    """``name`` may be given by position and ``:name`` only by keyword. ``=`` marks a default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        _MARKS.get(each.kind, "") + each.name + "=" * (each.default is not each.empty)
        for each in parameters
        if not each.name.startswith("_")
    ]


def _members(kind):
    names = set()
    for parent in filter(_is_ours, kind.__mro__):
        names |= {*vars(parent), *inspect.get_annotations(parent)}
        names |= {
            node.attr
            for node in ast.walk(ast.parse(inspect.getsource(parent)))
            if isinstance(node, ast.Attribute)
            and isinstance(node.ctx, ast.Store)
            and ast.unparse(node.value) == "self"
        }
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def offered():
    """By name, the arguments. It includes the classes that public functions return."""
    public = {name: getattr(an, name) for name in an.__all__}
    for function in list(filter(inspect.isfunction, public.values())):
        returned = inspect.signature(function).return_annotation
        if _is_ours(returned) and returned.__name__ not in an.__all__:
            public[f"{function.__name__}()"] = returned
    found = {}
    for name, thing in public.items():
        found[name] = _arguments(thing) if name in an.__all__ else []
        for member in _members(thing) if inspect.isclass(thing) else ():
            method = getattr(thing, member, None)
            is_method = inspect.isfunction(method) or inspect.ismethod(method)
            if name != "load_study()" or member in _OF_A_STUDY:
                found[f"{name}.{member}"] = _arguments(method) if is_method else []
    for name, command in main.commands.items():
        found[f"abm-network:{name}"] = [
            f":{word}=" if word.startswith("-") else word + "=" * (not option.required)
            for option in command.params
            for word in option.opts
        ]
    return found


if __name__ == "__main__":
    for name, arguments in offered().items():
        print(name, *arguments)
