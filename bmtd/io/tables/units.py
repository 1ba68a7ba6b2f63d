"""The unit that a header names, and the factor that converts it to ours."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from bmtd.core.section import Section
from bmtd.io.tables.names import folded, quoted

# Money and quantities are per day, and a throughput is per hour. A share may be given in per cent, whereas
# a factor of 10% could as well be 0.1 as 1.1.
Dimension = Literal["time", "distance", "money", "quantity", "throughput", "share", "factor"]


class UnitSettings(Section):
    """The `[units]` section."""

    currency: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    days_per_year: Annotated[float, Field(strict=True, ge=1, le=366)] | None = None
    distance: Literal["km", "mi", "m"] | None = None
    discount_rate: Annotated[float, Field(strict=True, ge=0, lt=1)] | None = None  # a year
    write_off_years: Annotated[float, Field(strict=True, gt=0, le=1000)] | None = None


class UnitError(ValueError):
    """A unit that cannot be converted."""


class UnknownUnitError(UnitError):
    """A unit that is unknown or ambiguous."""


class OneOffError(UnitError):
    """A sum that is paid once, where figures are per day."""


def _by_word(**meanings: str) -> dict[str, str]:
    return {
        word: meaning for meaning, words in meanings.items() for word in [meaning.lower(), *words.split()]
    }


_TIMES = _by_word(
    seconds="s sec secs second sek sekunden",
    milliseconds="ms",
    minutes="min mins minute minuten minutos",
    hours="h hr hrs hour std stunde stunden heures horas",
    days="d day tage jours",
)
_HOURS = {"milliseconds": 1 / 3.6e6, "seconds": 1 / 3600, "minutes": 1 / 60, "hours": 1.0, "days": 24.0}
_LENGTHS = _by_word(
    km="kms kilometre kilometres kilometer kilometers", mi="mile miles", m="metre metres meter meters"
)
_KILOMETRES = {"km": 1.0, "mi": 1.609344, "m": 0.001}
_PERIODS = _by_word(
    hour="h hr hourly std stunde",
    day="d daily workday tag jour",
    week="wk weekly woche",
    month="mo mth monthly pcm monat monatlich monatsmiete mois",
    quarter="qtr quarterly quartal",
    year="a y yr pa annum annual annually yearly jahr jährlich jahresmiete jahreskosten an",
)
_PER_YEAR = {"week": 52, "month": 12, "quarter": 4, "year": 1}
_MULTIPLES = _by_word(thousands="k thousand tsd 000 1000", millions="million mio mn", cents="cent ct")
_SIZES = {"thousands": 1e3, "millions": 1e6, "cents": 0.01}
_CURRENCIES = _by_word(EUR="€ euro euros", USD="$ dollar dollars", GBP="£", TRY="₺ tl", INR="₹", JPY="¥") | {
    code.lower(): code
    for code in re.findall(r"\w+", "AUD BRL CAD CHF CNY CZK DKK HKD HUF KRW MXN NOK NZD PLN RON SEK SGD ZAR")
}
_PER_CENT = {"%", "percent", "pct"}
# Words that change nothing: what is counted, and what is said about a figure.
_PLAIN = re.compile(
    r"in|of|as|is|x|s|no|net|total|sum|mean|avg|average|median|actual|planned|road|decimal|(19|20)\d\d"
    r"|count|number|qty|pcs?|ea|stk|stück|colli|pakete|share|ratio|fraction|factor|0|1|money"
    r"|(parcel|piece|package|item|unit|trip|run|consignment|shipment|hub|depot|site|link|lane)s?"
)
_ONE_OFF = re.compile(
    r"\b(one[- ]?(off|time)|once\b|lump[- ]sum|non[- ]?recurring"
    r"|up[- ]?front|capex|capital (cost|expend)|invest|einmal)"
)
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")


@dataclass(frozen=True)
class Unit:
    """What a header says. Each part is None where it says nothing."""

    base: str | None = None  # of time or length, a currency, or "%"
    multiple: str | None = None
    period: str | None = None

    def __str__(self) -> str:
        amount = " of ".join(filter(None, (self.multiple, self.base)))
        return f"{amount} per {self.period}".strip() if self.period else amount


def unit_of(header: str, dimension: Dimension, units: UnitSettings) -> Unit:
    """Return the unit in a header. In brackets and after "per", every word must be understood."""
    if dimension == "time" and _BRACKETS.search(header):
        header = re.sub(r"(?i)^\W*hours\b", "", header)  # the column's name, not its unit
    if is_once := dimension == "money" and is_one_off(header):
        header = re.sub(rf"{_ONE_OFF.pattern}\w*", " ", _spaced(header))
    parts: dict[str, set[str]] = {"base": set(), "multiple": set(), "period": set()}
    bases = {"time": _TIMES, "distance": _LENGTHS, "money": _currencies(units)}.get(dimension, {})
    if dimension in ("share", "factor"):
        bases = dict.fromkeys(_PER_CENT, "%")
    has_period = dimension in ("money", "quantity", "throughput")
    for word, after_per, binding in _words(header):
        if word in _PERIODS and (has_period or after_per):
            if has_period or _PERIODS[word] != "day":
                parts["period"].add(_PERIODS[word])
        elif word in bases and not after_per:
            parts["base"].add(bases[word])
        elif word in _MULTIPLES and not after_per and (has_period or binding):
            parts["multiple"].add(_MULTIPLES[word])
        elif dimension == "money" and word[0] in "ktm" and word[1:] in bases:
            parts["base"].add(bases[word[1:]])
            parts["multiple"].add("millions" if word[0] == "m" else "thousands")
        elif word == "m" and dimension in ("time", "money"):
            other = "minutes or months" if dimension == "time" else "millions or months"
            raise UnknownUnitError(f'the unit "m" is ambiguous: it may be {other}')
        elif binding and not _PLAIN.fullmatch(word):
            raise UnknownUnitError(f"{quoted(word)} is not a known unit of {dimension}")
    for found in parts.values():
        if len(found) > 1:
            raise UnknownUnitError(f"the unit is ambiguous: it may be {' or '.join(sorted(found))}")
    if is_once and not parts["period"]:
        parts["period"].add("once")
    return Unit(**{part: found.pop() for part, found in parts.items() if found})


def is_one_off(header: str) -> bool:
    """Tell whether a header speaks of a sum that is paid once."""
    return bool(_ONE_OFF.search(_spaced(header)))


def names_a_unit(text: str) -> bool:
    """Tell whether free text, such as the corner of a matrix, holds a word for a unit."""
    known = (_TIMES, _LENGTHS, _PERIODS, _MULTIPLES, _CURRENCIES)
    return any(
        word in words for word, _, _ in _words(text) for words in known if len(word) > 1 or word in "smh€"
    )


def conversion(
    unit: Unit, dimension: Dimension, units: UnitSettings, *, once: bool = False
) -> tuple[float, str]:
    """Return the factor from a unit to ours, and the name of ours. Money paid `once` has no period."""
    factor, ours = _SIZES.get(unit.multiple or "", 1.0), "plain numbers"
    if dimension == "time":
        factor, ours = factor * _HOURS[unit.base or "hours"], "hours"
    elif dimension == "distance" and unit.base:
        ours = units.distance or unit.base
        factor *= _KILOMETRES[unit.base] / _KILOMETRES[ours]
    elif dimension == "factor" and unit.base:
        raise UnitError("per cent is ambiguous here. Give factors, such as 1.1 for 10% more")
    elif dimension == "money" and unit.base:
        ours = unit.base
        if units.currency and _currencies(units)[folded(units.currency)] != unit.base:
            raise UnitError(f'it is in {unit.base}, but units.currency is "{units.currency}"')
    if once:
        if unit.period not in (None, "once"):
            raise UnitError(f"it is per {unit.period}, and so no one-off sum")
        return factor, ours
    if unit.period == "once":
        raise OneOffError(
            "a one-off sum cannot be charged every day. Give it as costs.opening_once or costs.closing_once, "
            "with write_off_years in [units]"
        )
    if unit.period in (None, "hour" if dimension == "throughput" else "day"):
        return factor, ours
    if dimension not in ("money", "quantity") or unit.period not in _PER_YEAR:
        raise UnknownUnitError(f'"per {unit.period}" cannot be converted in a column of {dimension}')
    if units.days_per_year is None:
        raise UnitError(
            f"to turn figures per {unit.period} into figures per day, say in [units] on how many days the "
            "network runs, as in days_per_year = 250"
        )
    daily = f"{unit.base or 'figures'} per day, at {units.days_per_year:g} days a year"
    return factor * _PER_YEAR[unit.period] / units.days_per_year, daily


def shown(factor: float) -> str:
    """Return a factor as "× 24" or "÷ 60"."""
    inverse = 1 / factor
    return f"÷ {inverse:,.6g}" if factor < 1 and round(inverse, 6).is_integer() else f"× {factor:,.7g}"


def _currencies(units: UnitSettings) -> dict[str, str]:
    """Return currencies by the words for them. The sign $ is any dollar that the instance is in."""
    if units.currency is None:
        return _CURRENCIES
    own = _CURRENCIES.get(folded(units.currency), units.currency)
    signs = dict.fromkeys(("$", "dollar", "dollars"), own) if own.endswith("D") else {}
    return _CURRENCIES | signs | {folded(units.currency): own}


def _spaced(header: str) -> str:
    return folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", header[:200]))


def _words(header: str) -> Iterator[tuple[str, bool, bool]]:
    """Yield each word that may be a unit, whether it follows "per", and whether it has to be one."""
    text = _spaced(header)
    for old, new in ((r"\bp\. ?a\b\.?", " per year "), (r"\bh+:mm(:ss)?\b", "h"), (r"1[,. ']000\b", "1000")):
        text = re.sub(old, new, text)
    for position, part in enumerate(_BRACKETS.split(text)):
        words = re.findall(r"[^\W\d_]+|\d+|[%€$£¥₺₹/]", part)
        for i, word in enumerate(words):
            after_per, bracketed = i > 0 and words[i - 1] in ("per", "pro", "/"), position % 2 == 1
            # In running text, "min" and "h" are units at the end only: "Min. trip time" has none.
            is_short = word.isalpha() and (len(word) < 3 or word in ("min", "sec"))
            if word not in ("per", "pro", "/") and (
                bracketed or after_per or not is_short or i == len(words) - 1
            ):
                yield word, after_per, bracketed or (after_per and words[i - 1] != "/")
