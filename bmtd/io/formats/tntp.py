"""Trip tables in the TNTP format of the Transportation Networks collection."""

import re
from dataclasses import replace

import numpy as np

from bmtd.core.errors import InputError
from bmtd.io.limits import check_size
from bmtd.io.tables.grids import Grid
from bmtd.io.tables.names import Names, cleaned, quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.table import Table

_ENTRY = re.compile(r"(\d{1,9})\s*:\s*([^\s;:]+)\s*;?\s*")
_ROUNDING = 0.001  # of the total that a file states


def is_tntp(first_line: str) -> bool:
    return bool(re.match(r"\s*<(NUMBER OF|TOTAL OD|END OF METADATA)", first_line))


def read_trips(grid: Grid, value: str, reading: Reading, nodes: Names | None) -> Table:
    """Return the blocks "Origin i", each with entries "j : flow;", as one row for each pair."""
    lines = [(grid.separator or " ").join(filter(None, map(cleaned, row))) for row in grid.cells]
    stated = dict(re.findall(r"<([A-Z ]+)>\s*(\d+\.?\d*(?:[eE]\+?\d{1,2})?)", "\n".join(lines)))
    if "NUMBER OF LINKS" in stated:
        raise InputError(
            f"{grid.source}: is a TNTP list of road links, which is not read. Give the distances between the "
            "zones as a matrix, and the TNTP trip table as flows."
        )
    entries, origin = [], None
    for row, line in enumerate(lines):
        if heading := re.fullmatch(r"(?i)origin\W*(\d{1,9})", line):
            origin = int(heading[1])
        elif not line.startswith(("<", "~")):
            if origin is None or _ENTRY.sub("", line).strip():
                raise InputError(
                    f'{grid.place(row)}: expected "Origin 1" or "2 : 5.0;", found {quoted(line)}.'
                )
            entries += [(row, origin, int(zone), flow) for zone, flow in _ENTRY.findall(line)]
    if not entries:
        raise InputError(f"{grid.source}: the TNTP trip table has no entries.")
    rows, origins, destinations, flows = (np.array(each, dtype=object) for each in zip(*entries, strict=True))
    zones = int(float(stated.get("NUMBER OF ZONES", max(*origins, *destinations))))
    check_size(grid.source, zones)
    names = {zone: str(zone) for zone in {*origins, *destinations}}
    if nodes is not None and len(nodes) == zones and 0 not in names and nodes.find("1") < 0:
        names |= dict(enumerate(nodes.names, start=1))
        reading.assume(f"The zones of {grid.file} are taken to be in the order of the nodes.")
    reading.assume(f"{grid.file} was read as a TNTP trip table.")
    ends = [np.array([names[zone] for zone in each], dtype=object) for each in (origins, destinations)]
    columns = {"origin": ends[0], "destination": ends[1], value: flows}
    table = Table(replace(grid, lines=grid.lines[rows.astype(int)], separator=None), columns, reading)
    total, expected = table.numbers(value).sum(), float(stated.get("TOTAL OD FLOW", "nan"))
    if abs(total - expected) > _ROUNDING * expected:
        reading.warn(f"The entries of {grid.file} sum to {total:,.10g}, but it states {expected:,.10g}.")
    return table
