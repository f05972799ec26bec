"""The base of every group of settings, with errors that name the key and the remedy."""

import typing
from collections.abc import Iterator, Mapping
from typing import Any, Self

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
    def _check_keys(cls, values: Any) -> Any:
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
    def checked(cls, values: Any, where: str = "") -> Self:
        try:
            return cls.model_validate(values)
        except pydantic.ValidationError as error:
            raise InputError(explain(error, where)) from None


def _kinds(annotation: Any) -> Iterator[Any]:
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
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            message = "this key is required. Add it."
        elif problem["type"] != "value_error":
            message += f", not {str(problem['input'])[:60]!r}"
        problems.setdefault(key, []).append(message)
    lines = [(f"{key}: " if key else "") + "; or: ".join(found) for key, found in problems.items()]
    return "\n".join(lines[:5])


def _is_type_label(step: str) -> bool:
    return "[" in step or step in {"int", "float", "str", "bool"} or step.startswith("constrained-")


def as_list(value: Any) -> Any:
    """Let one item stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


Names = typing.Annotated[list[str], pydantic.BeforeValidator(as_list)]


class Options(Settings):
    """Settings that users construct in Python, where a mistake is an InputError too."""

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except pydantic.ValidationError as error:
            raise InputError(explain(error, "")) from None
