"""Numbers as a reader wants them."""

import math

MISSING = "–"


def magnitude(value: float) -> tuple[float, str]:
    """Return the factor and the word that shorten a large number."""
    for factor, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(value) >= factor:
            return factor, word
    return (1e3, "thousand") if abs(value) >= 1e4 else (1.0, "")


def number(value: float | None, digits: int = 4) -> str:
    """Return at least this many significant digits, and every digit before the point."""
    if value is None:
        return MISSING
    if value == 0:
        return "0"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return _minus(f"{value:,.{decimals}f}" if decimals <= 8 else f"{value:.{digits - 1}e}")


def amount(value: float) -> str:
    """Return a number for a sentence: 1.258 million."""
    factor, word = magnitude(value)
    return f"{number(value / factor)} {word}" if factor >= 1e6 else number(value)


def precise(value: float) -> str:
    """Return a limit, or a figure to hold against it, which may be a share or money in millions."""
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"


def setting(value: float) -> str:
    """Return a value that the user chose, with no digits added."""
    return _minus(f"{value:,.6g}" if abs(value) < 1e6 else f"{value:,.0f}")


def score(value: float | None) -> str:
    if value is None:
        return MISSING
    return _minus(f"{round(value, 6) + 0.0:.6f}") if abs(value) < 100 else number(value, 7)


def gap(value: float | None) -> str:
    if value is None:
        return MISSING
    return f"{value:.2g}" if value > 1e-12 else "0"


def percent(share: float | None) -> str:
    """Return a share as a percentage, which reads 0% or 100% only if it is."""
    if share is None:
        return MISSING
    if 1e-12 < abs(share) < 0.0005:
        return "<0.1%"
    if 1e-12 < 1 - share < 0.0005:
        return ">99.9%"
    return _minus(f"{100 * share + 0.0:,.1f}".removesuffix(".0") + "%")


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _minus(text: str) -> str:
    return text.replace("-", "−")
