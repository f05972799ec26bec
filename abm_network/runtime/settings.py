"""The base of every group of settings, with errors that name the key and the remedy."""

import functools
import inspect
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ParamSpec, Self, TypeVar

import pydantic

from abm_network.errors import InputError, suggest


class Settings(pydantic.BaseModel):
    """Checked, immutable settings. The same keys serve a study file and Python."""

    model_config = pydantic.ConfigDict(
        extra="forbid",
        frozen=True,
        arbitrary_types_allowed=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: object) -> object:
        if not isinstance(values, Mapping):
            return values
        for key, value in values.items():
            field = cls.model_fields.get(key)
            if field is None and cls.model_config.get("extra") != "allow":
                raise ValueError(f"unknown key '{key}'. {suggest(key, cls.model_fields)}")
            # pydantic would read `true` as the number 1.
            if (
                field
                and isinstance(value, bool)
                and not {bool, Any} & set(_kinds(field.annotation))
            ):
                raise ValueError(f"'{key}' cannot be {str(value).lower()}.")
        return values

    @classmethod
    def checked(cls, values: object, where: str = "") -> Self:
        try:
            return cls.model_validate(values)
        except pydantic.ValidationError as error:
            raise InputError(explain(error, where)) from None


def _kinds(annotation: object) -> Iterator[object]:
    if typing.get_origin(annotation) is not typing.Literal:
        for argument in typing.get_args(annotation):
            if not isinstance(argument, pydantic.fields.FieldInfo):
                yield from _kinds(argument)
    if isinstance(annotation, type) or annotation is Any:
        yield annotation


def explain(error: pydantic.ValidationError, where: str) -> str:
    """One line for each key at fault. A key with several possible types lists them together."""
    problems: dict[str, list[str]] = {}
    for problem in error.errors()[:20]:
        steps = [
            str(step + 1) if isinstance(step, int) else step
            for step in problem["loc"]
            if isinstance(step, int) or not _is_type_label(step)
        ]
        key = ".".join([where, *steps] if where else steps)
        message = f"{problem['msg']}, not {str(problem['input'])[:60]!r}"
        if problem["type"] == "missing":
            message = "this key is required. Add it."
        elif problem["type"] == "value_error":
            message = str(problem["ctx"]["error"])
        problems.setdefault(key, []).append(message)
    lines = [
        (f"{key}: " if key else "") + "; or: ".join(messages) for key, messages in problems.items()
    ]
    return "\n".join(lines[:5])


def _is_type_label(step: str) -> bool:
    return "[" in step or step in {"int", "float", "str", "bool"} or step.startswith("constrained-")


def as_list(value: object) -> Sequence[object]:
    """Let one item stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


Names = typing.Annotated[list[str], pydantic.BeforeValidator(as_list)]


class Options(Settings):
    """Settings that users construct in Python, where a mistake is an InputError too."""

    model_config = pydantic.ConfigDict(defer_build=False)  # building shows the keys to `help`

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except pydantic.ValidationError as error:
            raise InputError(explain(error, "")) from None


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_UNSET = object()


def takes_keys(
    *schemas: type[Settings],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """For a function whose keywords are a study file's keys. It reads them with `given_keys`.

    The schemas check the values and supply the defaults, so a key that the caller leaves out
    arrives unset. A key that the signature lacks fails every call, and so cannot go unnoticed.
    """
    unset = {key: _UNSET for schema in schemas for key in schema.model_fields}

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        known = inspect.signature(function).parameters

        @functools.wraps(function)
        def call(*arguments: object, **keywords: object) -> Result:
            for key, value in list(keywords.items()):
                if key not in known:
                    raise InputError(f"unknown key '{key}'. {suggest(key, known)}")
                if value is None and known[key].default is None:
                    keywords[key] = unset.get(key)
            return function(*arguments, **(unset | keywords))

        return call

    return decorate


def given_keys(arguments: Mapping[str, object], *schemas: type[Settings]) -> dict[str, object]:
    """The keys that the caller gave, out of the ``locals()`` of a function that `takes_keys`."""
    keys = [key for schema in schemas for key in schema.model_fields]
    return {key: arguments[key] for key in keys if arguments[key] is not _UNSET}
