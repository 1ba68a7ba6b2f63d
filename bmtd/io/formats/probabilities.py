"""The scenarios' probabilities, from their own table or from a column of any other."""

from collections.abc import Sequence

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.io.tables.cells import firsts
from bmtd.io.tables.columns import mapping_line
from bmtd.io.tables.names import quoted
from bmtd.io.tables.table import Table

_TOLERANCE = 1e-6  # of their sum


def probabilities_in(tables: Sequence[tuple[Table, Ints]], labels: Sequence[str]) -> Floats | None:
    """Return (scenario,) from the tables that give them, each with its rows' scenarios. They must agree."""
    found, file = None, ""
    for table, when in tables:
        if "weight" in table and "probability" not in table:
            _refuse_weights(table, when)
        if "probability" not in table:
            continue
        values, first = table.numbers("probability", "share"), firsts(when)
        if found is None:
            found, file = np.full(len(labels), np.nan), table.rows.file
            found[when[first]] = values[first]
            if table.sound and abs(found.sum() - 1) > _TOLERANCE:
                table.fault(f"the probabilities sum to {found.sum():.7g}, and must sum to 1.")
        if (differs := (when >= 0) & (np.abs(values - found[when]) > 1e-12)).any():
            row = int(differs.argmax())
            table.reading.faults.add(
                f"{table.place(row)}: scenario {quoted(labels[when[row]])} has the probability "
                f"{values[row]:g} here, but {found[when[row]]:g} before, in {file}."
            )
    return found


def _refuse_weights(table: Table, when: Ints) -> None:
    """A weight that is one for each scenario is hardly that of parcels."""
    header, codes = table.headers["weight"], table.labels("weight", gaps=True)[0]
    if "(" not in header and len({*codes}) > 1 and len({*zip(when, codes, strict=True)}) == len({*when}):
        table.fault(
            f"{quoted(header)} has one value for each scenario. If these are their probabilities, add under "
            f"[tables.columns] the line {mapping_line(header, 'probability')}. If not, rename the column."
        )
    else:
        table.reading.assume(f"The column {header} of {table.rows.file} was not used.")
