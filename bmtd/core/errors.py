"""The error that bad input raises."""

import difflib
from collections.abc import Iterable

OUT_OF_MEMORY = "There is not enough memory. Use fewer scenarios, candidate hubs or workers."


class InputError(ValueError):
    """Bad input. Each entry of `problems` names a place and a cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return ' Did you mean "X"?' for the nearest known word, or nothing if none is near."""
    by_lower = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), by_lower, n=1)
    return f' Did you mean "{by_lower[near[0]]}"?' if near else ""


def install_hint(extra: str) -> str:
    """Return the sentence that says how to install an optional extra."""
    return f'In the checkout of bmtd, run: pip install ".[{extra}]"'
