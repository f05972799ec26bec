"""A term's constants: the arguments of its methods beyond the network, the table and the agents."""

import functools
import inspect
import math
import numbers
import types
from collections.abc import Mapping
from typing import Any

from abm_network.errors import InputError, suggest
from abm_network.model.terms.base import is_built_in, variant

Constants = Mapping[str, Mapping[str, float]]  # by term, and then by name
_LEADING_ARGUMENTS = {"change": 4, "bias": 4, "value": 3, "row": 4, "statistic": 4}
_GREATEST_DECAY = 20


def with_constants(terms: Mapping[str, Any], constants: Constants | None) -> dict[str, Any]:
    """The terms, with these values as the defaults of their methods, which compile as literals."""
    terms = dict(terms)
    for name, values in (constants or {}).items():
        if name not in terms:
            raise InputError(f"constants: the model has no term '{name}'. {suggest(name, terms)}")
        if not isinstance(values, Mapping):
            raise InputError(f"constants: name each one, as in {name} = {{ decay = 0.5 }}.")
        known = [constant.name for _, extra in _methods(terms[name]).values() for constant in extra]
        for key, value in values.items():
            if key not in known:
                raise InputError(f"constants: '{name}' takes no '{key}'. {suggest(key, known)}")
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (is_number and math.isfinite(value)):
                raise InputError(f"constants: {name}.{key} must be a number, not {value!r}.")
            if is_built_in(terms[name]) and not 0 <= value <= _GREATEST_DECAY:
                raise InputError(f"constants: keep {name}.{key} from 0 to {_GREATEST_DECAY}.")
        terms[name] = _bound(terms[name], repr(values), tuple(values.items()))
    return terms


def _methods(term: type) -> dict[str, tuple[Any, list[inspect.Parameter]]]:
    methods = {}
    for name, leading in _LEADING_ARGUMENTS.items():
        if method := getattr(term, name, None):
            function = getattr(method, "py_func", method)
            methods[name] = function, [*inspect.signature(function).parameters.values()][leading:]
    return methods


@functools.cache
def _bound(term: type, spelling: str, values: tuple[tuple[str, float], ...]) -> Any:
    """`spelling` keeps 2 and 2.0 apart in the cache."""
    members = {}
    for name, (function, extra) in _methods(term).items():
        defaults = tuple(dict(values).get(constant.name, constant.default) for constant in extra)
        if inspect.Parameter.empty in defaults:
            lacking = extra[defaults.index(inspect.Parameter.empty)].name
            raise InputError(f"constants: {term.__name__} needs a value for '{lacking}' too.")
        if extra:
            code, scope, closure = function.__code__, function.__globals__, function.__closure__
            members[name] = staticmethod(types.FunctionType(code, scope, name, defaults, closure))
    return variant(term, (_bound, (term, spelling, values)), **members)
