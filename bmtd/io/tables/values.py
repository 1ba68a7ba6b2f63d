"""From a column's cells to numbers in our units."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.errors import InputError
from bmtd.io.tables import numbers
from bmtd.io.tables.cells import Columns
from bmtd.io.tables.columns import mapping_line, spelling
from bmtd.io.tables.grids import WORKBOOK, Cells
from bmtd.io.tables.names import cleaned, quoted
from bmtd.io.tables.units import (
    Dimension,
    Unit,
    UnitError,
    UnitSettings,
    UnknownUnitError,
    conversion,
    is_one_off,
    shown,
    unit_of,
)

_CURRENCY = re.compile("[€$£¥₺₹]")
_DEGREES = {"lat", "lon"}  # which have no thousands
_EXAMPLE_UNITS = {"time": "min", "distance": "km", "money": "per year"}
_WITH_UNIT = re.compile(r"(?:([A-Z]{3}) ?)?([-+−]?\d(?:[\d.,'’\s]*\d)?) ?([^\W\d_]\D*|/\D+)?")


def values_of(table: Columns, column: str, mark: str | None) -> tuple[Floats, Bools]:
    """Return the values, NaN where there is none, and which cells say that there is none."""
    dimension = table.reading.vocabulary.dimensions.get(column)
    if dimension == "money":
        _move_currency_to_header(table, column)
    values, absent = _parse(table, column, table.columns[column], mark)
    if dimension is None:
        return values, absent
    unit, units, factor = _unit_of_header(table, column, dimension, values)
    values *= factor
    if dimension == "factor":
        cells = table.columns[column]
        marked = np.array(["%" in str(cell) for cell in cells], dtype=bool)
        table.flag(marked, lambda row: f"{column} is {quoted(cells[row])}: give a factor, such as 1.1.")
    elif dimension != "share" and (np.isnan(values) & ~absent).any():
        values = _with_own_units(table, column, values, unit, units, factor, mark)
    return values, absent


def decimal_mark(table: Columns) -> str | None:
    """Return the mark that was declared, or that a cell gives away.

    One that was declared for another table's sake gives way where this one has no ambiguous number.
    """
    declared, columns = table.reading.settings.decimal, table.columns.keys() - table.reading.vocabulary.labels
    found = numbers.telling_mark(_marked_texts(table, [each for each in table.columns if each in columns]))
    if declared and found and found != declared:
        doubtful = any(map(numbers.is_ambiguous, _marked_texts(table, columns - _DEGREES)))
        return declared if doubtful else found
    return declared or found


def _marked_texts(table: Columns, columns: Iterable[str]) -> Iterator[str]:
    for column in columns:
        texts = (cell for cell in dict.fromkeys(table.columns[column]) if isinstance(cell, str))
        yield from (
            numbers.normal(_split(_CURRENCY.sub("", text))[0]) for text in texts if "." in text or "," in text
        )


def _split(text: str) -> tuple[str, str]:
    """Return the number and the unit of a cell such as "12 km" or "EUR 300"."""
    found = _WITH_UNIT.fullmatch(cleaned(text))
    return (found[2], f"{found[1] or ''} {found[3] or ''}".strip()) if found else (text, "")


def _move_currency_to_header(table: Columns, column: str) -> None:
    """Take the sign off cells such as "1.200 €", as spreadsheets save them, to check it like a unit."""
    cells = table.columns[column]
    if signs := set(_CURRENCY.findall(" ".join(map(str, cells)))):
        table.headers[column] = f"{table.headers.get(column, column)} {' '.join(sorted(signs))}"
        bare = [_CURRENCY.sub("", cell) if isinstance(cell, str) else cell for cell in cells]
        table.columns[column] = np.array(bare, dtype=object)


def _unit_of_header(
    table: Columns, column: str, dimension: Dimension, values: Floats
) -> tuple[Unit, UnitSettings, float]:
    """Return a column's unit, ours and the factor between them, and say so where that changes the values."""
    reading, header = table.reading, table.headers.get(column, "")
    meaning = reading.vocabulary.meaning(header) or ""
    subject, units = f"{quoted(header)} in {table.rows.file}", reading.units
    try:
        unit = unit_of(meaning if meaning.endswith((")", "]")) else header, dimension, units)
        if dimension == "money" and unit.period is None and is_one_off(header):
            unit = replace(unit, period="once")
        if unit.base == "m" and reading.declares_units:  # speeds and costs are hardly per metre
            units = units.model_copy(update={"distance": units.distance or "km"})
        factor, ours = conversion(unit, dimension, units, once=column.endswith("_once"))
    except UnitError as error:
        is_unknown = isinstance(error, UnknownUnitError)
        if is_unknown and dimension != "time" and not reading.declares_units and not is_one_off(header):
            reading.warn(f"{subject} is taken as it is: {error}.")
            return Unit(), units, 1.0
        line = mapping_line(header, f"{column} ({_EXAMPLE_UNITS.get(dimension, 'as is')})")
        remedy = f" Give the unit under [tables.columns], as in {line}" * is_unknown
        raise InputError(f"{table.rows.source}, column {quoted(header)}: {error}.{remedy}") from error
    if unit.base == "%" and (values > 10).any():  # or the cells are shares, as a workbook holds them
        factor, ours = 0.01, "shares"
    elif dimension == "distance" and unit.base and ours != "km" and units.distance is None:
        reading.assume(f"{subject} stays in {ours}, so speeds and costs are per {ours}: see units.distance.")
    if factor != 1:
        reading.assume(f"{subject} is converted to {ours} ({shown(factor)}).")
    return unit, units, factor


def _with_own_units(
    table: Columns,
    column: str,
    values: Floats,
    unit: Unit,
    units: UnitSettings,
    factor: float,
    mark: str | None,
) -> Floats:
    """Fill in the cells that have a unit of their own, such as "90 min", "1 h 30 min" and "1:30"."""
    dimension, is_bare = table.reading.vocabulary.dimensions[column], ~np.isnan(values)
    codes, cells = pd.factorize(table.columns[column])
    parts = [_split(cell) if isinstance(cell, str) else (cell, "") for cell in cells]
    own: dict[str, Unit] = {}
    for text in dict.fromkeys(text for _, text in parts if text):
        with suppress(UnitError):  # and the cell is reported as no number
            found = unit_of(f"({text})", dimension, units)
            own[text] = Unit(
                found.base or unit.base, found.multiple or unit.multiple, found.period or unit.period
            )
    bases = {each.base for each in (unit, *own.values()) if each.base}
    if dimension == "distance" and units.distance is None and bases:
        ours = unit.base or ("mi" if bases == {"mi"} else "km")
        units = units.model_copy(update={"distance": ours})
    factors = {}
    for text, each in own.items():
        try:
            if dimension == "money" and len(bases) > 1:
                raise UnitError(f"the column mixes {' and '.join(sorted(bases))}")
            factors[text], name = conversion(each, dimension, units, once=column.endswith("_once"))
        except UnitError as error:
            row = int((codes == [text for _, text in parts].index(text)).argmax())
            raise InputError(
                f"{table.place(row)}: {column} is {quoted(cells[codes[row]])}: {error}."
            ) from None
    if factors:
        bare = np.array([number if text in factors else "" for number, text in parts], dtype=object)[codes]
        scaled = (
            _parse(table, column, bare, mark)[0]
            * np.array([factors.get(text, 1.0) for _, text in parts])[codes]
        )
        values = np.where(is_bare, values, scaled)
        listed = ", ".join(map(quoted, list(factors)[:5]))
        table.reading.assume(f"In {table.rows.file}, cells of {column} in {listed} are taken in {name}.")
        if (unit == Unit() or spelling(table.headers.get(column)) == column) and {*factors.values()} != {
            factor
        }:
            table.unusable(
                is_bare & (values != 0),
                f"{column} has no unit",
                lambda row: f"{column} is {quoted(cells[codes[row]])}: it needs a unit, as other cells have.",
            )
    if dimension == "time":
        # Under a header in minutes, 5:41 may as well be minutes and seconds.
        spans = [numbers.duration(cell) if factor == 1 or ":" not in str(cell) else np.nan for cell in cells]
        values = np.where(np.isnan(values), np.array(spans)[codes], values)
    return values


def _parse(table: Columns, column: str, cells: Cells, mark: str | None) -> tuple[Floats, Bools]:
    separator = table.rows.separator
    is_count = column in table.reading.vocabulary.counts
    if mark == "." or (mark is None and separator in (",", " ", None)):
        with suppress(ValueError, TypeError, OverflowError):
            values = cells.astype(np.float64)
            if mark is None and is_count and separator == "," and (values != np.floor(values)).any():
                _doubt_points(table, column, cells, values)
            return values, np.zeros(len(cells), dtype=bool)
    codes, distinct = pd.factorize(cells)
    texts = [numbers.normal(cleaned(cell)) for cell in distinct]
    written = [text if isinstance(cell, str) else "" for cell, text in zip(distinct, texts, strict=True)]
    mark = mark or _usual_mark(table, column, written, codes)
    parsed = [numbers.parse(text, mark if own else ".") for own, text in zip(written, texts, strict=True)]
    absent = np.array([numbers.is_absent(text) for text in texts], dtype=bool)
    return np.array(parsed, dtype=np.float64)[codes], absent[codes]


def _doubt_points(table: Columns, column: str, cells: Cells, values: Floats) -> None:
    """Between commas a point is decimal. Point out counts that all look like thousands nevertheless."""
    row = int((values != np.floor(values)).argmax())
    if np.nanmax(values) < 1000 and "e" not in str(cells[row]).lower():
        table.reading.warn(
            f"In {table.place(row, short=True)}, {column} {quoted(cells[row])} is taken as {values[row]:g}. "
            'If the point separates thousands, set decimal = "," in [tables].'
        )


def _usual_mark(table: Columns, column: str, texts: list[str], codes: Ints) -> str:
    """Settle whether 1,234 and 1.234 are thousands where the separator leaves no real doubt."""
    doubtful = [
        i for i, text in enumerate(texts) if ("." in text or "," in text) and numbers.parse(text, ".")
    ]
    if not doubtful:
        return "."
    text, separator = texts[doubtful[0]], table.rows.separator
    if column in _DEGREES:
        return "." if "." in text else ","
    is_count = column in table.reading.vocabulary.counts
    whole = is_count or any(each.isdigit() and each.strip("0") for each in texts)
    if separator in (",", " ", None) and ("." in text or whole):
        return "."
    if separator == WORKBOOK and "," in text and is_count:
        return "."
    if separator == ";" and "," in text and not whole:
        return ","
    unused = (cell for cells in table.others.values() for cell in cells if isinstance(cell, str))
    beside = numbers.telling_mark(map(numbers.normal, unused))
    if beside and (separator == WORKBOOK or (separator, beside) == (";", ",")):
        return beside
    readings = f"{numbers.parse(text, '.'):g} or {numbers.parse(text, ','):g}"
    raise InputError(
        f"{table.place(int((codes == doubtful[0]).argmax()))}: {column} {quoted(text)} is ambiguous: "
        f'it may be {readings}. Give the decimal mark in [tables], as decimal = "." or decimal = ",".'
    )
