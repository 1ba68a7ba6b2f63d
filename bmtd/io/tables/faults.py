"""Collecting what is wrong with the input, to report it all at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from bmtd.core.errors import InputError

MOST_SHOWN = 60


class Faults:
    """Messages that wait to be raised together."""

    def __init__(self) -> None:
        self.found: list[str] = []
        self._raised: InputError | None = None

    def add(self, *messages: str) -> None:
        self.found.extend(messages)

    @contextmanager
    def gathered(self, prefix: str = "") -> Iterator[None]:
        """Keep the messages of an `InputError` from this block, and go on after it."""
        try:
            yield
        except InputError as error:
            if error is not self._raised:
                self.add(*(prefix + problem for problem in error.problems))

    def settle(self) -> None:
        """Raise what has been collected, if anything."""
        if found := list(dict.fromkeys(self.found)):
            rest = [f"… and {len(found) - MOST_SHOWN:,} more."] if len(found) > MOST_SHOWN + 1 else []
            self._raised = InputError(*(found[:MOST_SHOWN] + rest if rest else found))
            raise self._raised
