"""The CSV log: a row for each bearing, or one for an estimate that has none."""

import csv
import io
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from gr_espar.errors import EsparError, warn
from gr_espar.files.access import PathLike, atomic_output, output_path
from gr_espar.location.report import Report
from gr_espar.location.sightings import own_frequency

VERSION = 3
_FIRST_COLUMNS = (
    *("utc", "time", "frequency", "status", "azimuth", "compass_bearing", "sigma", "power_db", "track"),
    *("method", "fit", "discarded_cycles", "gaps", "station", "latitude", "longitude", "heading", "version"),
)
# New columns go last, for programs that count them.
_COLUMNS = {1: _FIRST_COLUMNS, 2: (*_FIRST_COLUMNS, "elevation", "elevation_sigma", "rivals", "warnings")}
_COLUMNS[3] = (*_COLUMNS[2], "offset", "bandwidth", "start", "stop")
_HEADERS = {version: ",".join(columns).encode() for version, columns in _COLUMNS.items()}


@contextmanager
def open_log(path: PathLike) -> Iterator[Callable[[Report], None]]:
    """A function that adds a report to the log at `path`. An older log first gains the newer columns."""
    path = output_path(path)
    version, opening = _opening(path)
    with path.open("ab", buffering=0) as file:
        failing = False

        def append(data: bytes) -> None:
            length = os.fstat(file.fileno()).st_size
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError as error:
                # Half a row could be read as another number.
                with suppress(OSError):
                    file.truncate(length)
                raise EsparError(f"{path}: cannot be written: {error.strerror}") from None

        def add(report: Report) -> None:
            nonlocal failing
            try:
                append(_rows(report, version))
                failing = False
            except EsparError as error:
                if not failing:
                    warn(f"{error}; the log lacks the rows from {report.estimate.time:g} s")
                failing = True

        append(opening)
        yield add


def _opening(path: Path) -> tuple[int, bytes]:
    """The log's version, and what must be written before the first row."""
    if not path.is_file() or not path.stat().st_size:
        return VERSION, _HEADERS[VERSION] + b"\n"
    with path.open("rb") as file:
        first = file.readline(2 * len(_HEADERS[VERSION])).rstrip()
        version = next((version for version, header in _HEADERS.items() if header == first), None)
        if version is None:
            raise EsparError(f"{path}: this file exists and is not a log to add to, so choose another name")
        file.seek(-1, os.SEEK_END)
        opening = b"" if file.read() == b"\n" else b"\n"
    if version < VERSION:
        lacking = _COLUMNS[VERSION][len(_COLUMNS[version]) :]
        try:
            _widen(path, len(lacking))
        except EsparError as error:
            warn(f"{error}; this older log goes on without {', '.join(lacking)}")
            return version, opening
        warn(f"{path}: this older log has gained the columns {', '.join(lacking)}")
        return VERSION, b""
    return version, opening


def _widen(path: Path, count: int) -> None:
    """Give the log today's header, and each of its rows `count` empty cells. A row cut short stays short."""
    with atomic_output(path) as scratch, path.open("r+b") as old, scratch.open("wb") as new:
        # The old one is opened for writing so that a log that is read-only is not replaced.
        shutil.copymode(path, scratch)
        old.readline()
        new.write(_HEADERS[VERSION] + b"\n")
        new.writelines(row + b"," * count + b"\n" for line in old if (row := line.rstrip(b"\r\n")))
        # On the disk before it takes the place of the only other copy.
        new.flush()
        os.fsync(new.fileno())


def _rows(report: Report, version: int) -> bytes:
    record, station = report.record(), report.station
    name = station.name or ""
    shared: dict[str, Any] = record | vars(station)
    shared |= {
        "utc": datetime.fromtimestamp(report.unix_time, UTC).isoformat(timespec="milliseconds"),
        "frequency": report.frequency,
        "status": report.status,
        # A spreadsheet would run such a name as a formula.
        "station": f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name,
        "version": version,
        "warnings": " ".join(record["warnings"]),
    }
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS[version], extrasaction="ignore", lineterminator="\n")
    for bearing in record["bearings"] or [{}]:
        row = shared | bearing | {"rivals": " ".join(map(str, bearing.get("rivals", ())))}
        # Without its bandwidth, a frequency that wanders would be read as several.
        if "bandwidth" in _COLUMNS[version]:
            row["frequency"] = own_frequency(report.frequency, report.estimate.channel, bearing.get("offset"))
        writer.writerow(row)
    return text.getvalue().encode()
