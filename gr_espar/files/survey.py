"""Surveys: tables of what each state or channel receives from known azimuths."""

import re

import numpy as np

from gr_espar.antenna.manifold import Manifold
from gr_espar.antenna.survey import survey_manifold
from gr_espar.errors import EsparError, blame, warn
from gr_espar.files.access import PathLike
from gr_espar.files.table import Table, read_table
from gr_espar.limits import check_limit
from gr_espar.units import Array

_MOST_DECIBELS = 300


def read_survey(path: PathLike) -> Manifold:
    """The manifold of a table with `azimuth` in degrees, and columns of dB or of complex values."""
    with blame(path):
        return survey_manifold(*read_survey_rows(path))


def read_survey_rows(path: PathLike) -> tuple[Array, Array, tuple[str, ...]]:
    """Azimuths (R,), amplitudes (R, M) with NaN for an empty cell, and the columns' names."""
    table = read_table(path)
    with blame(path):
        key = next((n for n in table.names if re.fullmatch(r"azimuth\W*_*\W*deg(rees)?\W*", n)), "azimuth")
        azimuths = table.column(key, missing=True)
        names = tuple(name for name in table.names if name not in (key, "time") and not _is_text(table, name))
        check_limit("states", len(names))
        if len(names) < 2:
            raise EsparError("a survey needs two or more columns besides 'azimuth'")
        rows = _amplitudes({name: table.column(name, missing=True) for name in names})
        filled = ~np.isnan(rows).all(axis=1)
        if (lost := filled & (np.isnan(azimuths) | (azimuths.imag != 0))).any():
            raise EsparError(f"line {table.lines[lost.argmax()]} has values but no azimuth")
        azimuths = azimuths[filled].real
        if abs(azimuths).max() < 6.3 and np.ptp(azimuths) > 1.5:
            raise EsparError("every azimuth is within 2 pi of zero, as if in radians; write them in degrees")
        return azimuths, rows[filled], names


def _is_text(table: Table, name: str) -> bool:
    """Whether a column holds remarks: words, and not one digit."""
    cells = [cells[table.header.index(name)] for _, cells in table.rows] if name in table.header else []
    if not any(cells) or any(re.search(r"\d", cell) for cell in cells):
        return False
    warn(f"{table.path}: column '{name}' holds no numbers, and is left out")
    return True


def _amplitudes(columns: dict[str, Array]) -> Array:
    """(rows, columns) complex values, or the roots of the powers."""
    kinds = {np.iscomplexobj(column): name for name, column in columns.items()}
    if len(kinds) > 1:
        raise EsparError(
            f"column '{kinds[True]}' is complex and '{kinds[False]}' is not, "
            "but every column besides 'azimuth' must be a response of one kind"
        )
    coherent = True in kinds
    for name, column in columns.items():
        if np.isnan(column).all() or (coherent and not np.any(abs(column) > 0)):
            raise EsparError(f"column '{name}' is empty")
        if (largest := np.nanmax(abs(column))) > (1e15 if coherent else _MOST_DECIBELS):
            raise EsparError(
                f"column '{name}' reaches {largest:g}, too much for a response{'' if coherent else ' in dB'}"
            )
    values = np.column_stack(list(columns.values()))
    return values if coherent else 10 ** (values / 20)
