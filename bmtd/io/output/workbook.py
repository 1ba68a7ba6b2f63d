"""Workbooks in which numbers are numbers and text is never a formula. openpyxl is imported on use."""

import io
import math
import re
import textwrap
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any
from zipfile import BadZipFile

from bmtd.core.errors import InputError

TEXT, WHOLE, TENTHS, CENTS, FINE, SHARE = "@", "#,##0", "#,##0.0", "#,##0.00", "#,##0.0000", "0.0%"

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MEASURED_ROWS = 500  # for the widths of the columns
_NARROWEST, _WIDEST, _NOTE_WIDTH = 15, 45, 110  # characters


@dataclass(frozen=True)
class Sheet:
    """A table with its headings in the first row, and any notes below it."""

    name: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]  # None and NaN are empty cells
    formats: Sequence[Sequence[str]]  # of each cell
    notes: Sequence[str] = ()


def workbook(sheets: Sequence[Sheet]) -> bytes:
    """Return the content of an .xlsx file."""
    from openpyxl import Workbook

    book, buffer = Workbook(write_only=True), io.BytesIO()
    book.properties.creator = "bmtd"
    for sheet in sheets:
        _write(book.create_sheet(sheet.name), sheet)
    book.save(buffer)
    return buffer.getvalue()


def with_sheets(content: bytes | None, sheets: Sequence[Sheet]) -> bytes:
    """Return a workbook, or a new one, with these sheets in place of any of the same names."""
    from openpyxl import load_workbook

    if content is None:
        return workbook(sheets)
    try:
        book, buffer = load_workbook(io.BytesIO(content), rich_text=True), io.BytesIO()
    except (BadZipFile, KeyError, OSError, SyntaxError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"this workbook cannot be read ({error}). Remove it, or solve again.") from None
    for sheet in sheets:
        if sheet.name in book:
            del book[sheet.name]
        _write(book.create_sheet(sheet.name), sheet)
    book.save(buffer)
    return buffer.getvalue()


def _write(page: Any, sheet: Sheet) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    def new_cell(column: int, layout: str, is_heading: bool) -> Any:
        cell = WriteOnlyCell(page)
        cell.number_format = TEXT if is_heading else layout
        cell.quotePrefix = cell.number_format == TEXT  # it stays text when someone edits it
        if is_heading:
            cell.font, cell.fill = Font(name="Calibri", bold=True), PatternFill("solid", fgColor="DDE6EE")
            cell.alignment = Alignment("left" if layout == TEXT else "right", "top", wrap_text=True)
        return cell

    # Where a row is written as it is appended, one cell serves a whole column.
    styled = cache(new_cell) if page.parent.write_only else new_cell

    def append(values: Sequence[Any], formats: Sequence[str], is_heading: bool = False) -> None:
        cells = []
        for column, (value, layout) in enumerate(zip(values, formats, strict=True)):
            cell = styled(column, layout, is_heading)
            if isinstance(value, str):
                cell.value = _NOT_IN_XML.sub("\ufffd", value)
                cell.data_type = "s"  # openpyxl takes "=…" for a formula, and "#N/A" for an error
            elif value is not None and math.isfinite(value):
                cell.value = value
            else:
                cell = None
            cells.append(cell)
        page.append(cells)

    for column in range(len(sheet.headings)):
        longest = max((_width(row[column]) for row in sheet.rows[:_MEASURED_ROWS]), default=0)
        page.column_dimensions[get_column_letter(column + 1)].width = min(max(longest, _NARROWEST), _WIDEST)
    page.row_dimensions[1].height = 15 * max(len(textwrap.wrap(each, _NARROWEST)) for each in sheet.headings)
    page.freeze_panes = "A2"
    if not sheet.notes:
        page.auto_filter.ref = f"A1:{get_column_letter(len(sheet.headings))}{len(sheet.rows) + 1}"
    append(sheet.headings, sheet.formats[0] if sheet.rows else [TEXT] * len(sheet.headings), is_heading=True)
    for row, formats in zip(sheet.rows, sheet.formats, strict=True):
        append(row, formats)
    if sheet.notes:
        page.append([])
    for note in sheet.notes:
        for line in textwrap.wrap(note, _NOTE_WIDTH, subsequent_indent="    "):
            append([line], [TEXT])


def _width(value: Any) -> int:
    return 2 + len(value if isinstance(value, str) else f"{value or 0:,.2f}")
