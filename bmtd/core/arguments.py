"""How the public functions read their arguments."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def none_is_default(*, but: str = "") -> Callable[[F], F]:
    """Let None stand for the default of each optional argument, `but` for one where it has a meaning."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        optional = {name for name, each in signature.parameters.items() if each.default is not each.empty}

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            try:
                given = signature.bind(*arguments, **keywords).arguments
            except TypeError:  # for Python's own message, which names the function
                return function(*arguments, **keywords)
            omitted = {name for name in optional - {but} if given.get(name) is None}
            return function(**{name: value for name, value in given.items() if name not in omitted})

        return cast(F, call)

    return decorate


def several(given: object) -> tuple[Any, ...]:
    """Return one value or many as a tuple. Text is one value."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
