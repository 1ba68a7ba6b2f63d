"""Names as files spell them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from bmtd.core.errors import suggestion

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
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


def quoted(cell: object) -> str:
    """Return a cell as a message shows it: in quotes, short, and with control characters spelled out."""
    text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(cell)[:61])
    return f'"{text[:60]}…"' if len(text) > 60 else f'"{text}"'


class Names:
    """Finds names by their spelling or, where that leaves no doubt, in any letter case and spacing."""

    def __init__(self, names: Sequence[str], kind: str = "node", home: str = "the network") -> None:
        self.names, self._kind, self._home = tuple(names), kind, home
        self._exact = {name: i for i, name in enumerate(names)}
        keys = [folded(name) for name in names]
        counts = Counter(keys)
        self._loose = {key: i for i, key in enumerate(keys) if counts[key] == 1}

    def __len__(self) -> int:
        return len(self.names)

    def find(self, name: str) -> int:
        """Return the name's index, or −1."""
        return self._exact[name] if name in self._exact else self._loose.get(folded(name), -1)

    def unknown(self, name: str) -> str:
        """Say that a name was not found, and what may have been meant."""
        padded = [each for each in self.names if name.isdigit() and each.lstrip("0") == name]
        hint = suggestion(name[:200], self.names)
        if padded:
            hint = f' Did you mean "{padded[0]}"? Spreadsheets drop leading zeros unless a column is text.'
        return f"{self._kind} {quoted(name)} is not in {self._home}.{hint}"
