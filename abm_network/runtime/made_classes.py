"""Classes that are made while a program runs, and that can still be pickled."""

import copyreg
import weakref
from collections.abc import Callable, Mapping
from typing import Any

Recipe = tuple[Callable[..., Any], tuple[Any, ...]]  # a function and its arguments
_RECIPES: "weakref.WeakKeyDictionary[type, Recipe]" = weakref.WeakKeyDictionary()


class _Made(type):
    """Pickle finds a class by its name, unless the class's own type has another way."""


copyreg.pickle(_Made, lambda made: _RECIPES.get(made, made.__qualname__))


def subclass_of(
    base: type,
    members: Mapping[str, Any],
    keywords: Mapping[str, Any] | None = None,
    recipe: Recipe | None = None,
    further: tuple[type, ...] = (),
) -> Any:
    """It has the name of `base`, and may have `further` parents.

    If the `members` cannot be pickled, a `recipe` makes it again.
    """
    kind = _Made if type(base) is type else type(base)
    made = kind(base.__name__, (base, *further), dict(members), **keywords or {})
    _RECIPES[made] = recipe or (subclass_of, (base, members, keywords, None, further))
    return made
