"""Names as files spell them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence

from bmtd.core.errors import suggestion

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_POINT_ZERO = re.compile(r"(?<=\d)[.,]00?$")
_PADDING = re.compile(r"^[\s\0\ufeff\u200b]+|[\s\0\ufeff\u200b]+$")


def escaped(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. `cleaned` takes it off."""
    return "'" + text if _FORMULA.match(text) else text


def cleaned(cell: object) -> str:
    """Return a cell's text without padding or a guarding apostrophe, with its accents composed."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = unicodedata.normalize("NFC", _PADDING.sub("", str(cell))).replace("\u00a0", " ")
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def folded(name: str) -> str:
    """Return what is left of a name without letter case and spacing. The Turkish i's are one letter."""
    lower = unicodedata.normalize("NFKC", name).casefold().replace("i\u0307", "i").replace("ı", "i")
    return " ".join(lower.split())


def key(name: str) -> str:
    """Return what two spellings of a name share. 102.0 is 102, as from a column of numbers with a gap."""
    return _POINT_ZERO.sub("", folded(name))


def quoted(cell: object) -> str:
    """Return a cell as a message shows it: in quotes, short, and with control characters spelled out."""
    text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(cell)[:61])
    return f'"{text[:60]}…"' if len(text) > 60 else f'"{text}"'


class Names:
    """Finds names by their spelling or, where that leaves no doubt, in any letter case and spacing."""

    def __init__(
        self,
        names: Sequence[str],
        kind: str = "node",
        home: str = "the network",
        others: Mapping[str, str] | None = None,  # further names, each with the one that it stands for
    ) -> None:
        self.names, self._kind, self._home = tuple(names), kind, home
        self._exact = {name: i for i, name in enumerate(names)}
        self._loose = _unique([(key(name), i) for i, name in enumerate(names)])
        meant = {other: i for other, name in (others or {}).items() if (i := self.find(name)) >= 0}
        self._exact = meant | self._exact
        self._loose = _unique([(key(other), i) for other, i in meant.items()]) | self._loose

    def __len__(self) -> int:
        return len(self.names)

    def find(self, name: str) -> int:
        """Return the name's index, or −1."""
        return self._exact[name] if name in self._exact else self._loose.get(key(name), -1)

    def unknown(self, name: str) -> str:
        """Say that a name was not found, and what may have been meant."""
        padded = [each for each in self._exact if name.isdigit() and each.lstrip("0") == name]
        hint = suggestion(name[:200], self._exact)
        if padded:
            hint = f' Did you mean "{padded[0]}"? Spreadsheets drop leading zeros unless a column is text.'
        return f"{self._kind} {quoted(name)} is not in {self._home}.{hint}"


def _unique(pairs: list[tuple[str, int]]) -> dict[str, int]:
    counts = Counter(name for name, _ in set(pairs))
    return {name: i for name, i in pairs if counts[name] == 1}
