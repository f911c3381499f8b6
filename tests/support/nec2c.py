"""The real nec2c, which shares no code with the product, as a reference."""

import re
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass
class Output:
    """Every table of one kind, stacked in the order printed. Lengths are in wavelengths."""

    impedances: np.ndarray  # (runs * sources,) ohms
    currents: np.ndarray  # (runs, S) amperes
    centres: np.ndarray  # (S, 3)
    far: np.ndarray  # (directions, 2) theta and phi parts, volts
    gains: np.ndarray  # (directions,) dBi
    near: np.ndarray  # (points, 3) V/m


def run(text):
    """Solve the deck in `text`."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in").write_text(text)
        subprocess.run(["nec2c", "-iin", "-oout"], cwd=folder, check=True, capture_output=True, timeout=170)
        report = Path(folder, "out").read_text(errors="replace")
    sources = _rows(report, "ANTENNA INPUT PARAMETERS", 11)
    currents = _rows(report, "CURRENTS AND LOCATION", 10)
    far = _rows(report, "RADIATION PATTERNS", 11)
    near = _rows(report, "NEAR ELECTRIC FIELDS", 9)
    count = int(currents[:, 0].max())
    return Output(
        impedances=sources[:, 6] + 1j * sources[:, 7],
        currents=(currents[:, 6] + 1j * currents[:, 7]).reshape(-1, count),
        centres=currents[:count, 2:5],
        far=far[:, 7::2] * np.exp(1j * np.radians(far[:, 8::2])),
        gains=far[:, 4],
        near=near[:, 3::2] * np.exp(1j * np.radians(near[:, 4::2])),
    )


def edited(text, drop, *cards):
    """The deck without its reports and the cards named in `drop`, and with `cards` at its end."""
    dropped = ("XQ", "RP", "NE", "NH", "EN", *drop.split())
    kept = [line for line in text.splitlines() if not line.startswith(dropped)]
    return "\n".join([*kept, *cards, "EN", ""])


def load_cards(loads):
    """LD cards for ohms by segment, numbered from 0."""
    return [f"LD 4 0 {s + 1} {s + 1} {z.real:.9g} {z.imag:.9g}" for s, z in loads.items()]


def receive(text, loads, azimuths, elevation=0.0, horizontal=False):
    """(A, S) amperes for plane waves of 1 V/m, pointing up or toward rising azimuth.

    `loads`, in ohms by segment from 0, replace the deck's LD 4 cards.
    """
    own = [line for line in text.splitlines() if line.startswith("LD") and line.split()[1] != "4"]
    tilt = 90 if horizontal else 180
    waves = [f"EX 1 1 1 0 {90 - elevation} {azimuth} {tilt}\nXQ" for azimuth in azimuths]
    # With a network in the deck, nec2c gets only the first wave of a run right.
    runs = [[wave] for wave in waves] if re.search(r"^(TL|NT)", text, re.MULTILINE) else [waves]
    return np.vstack([run(edited(text, "LD EX", *own, *load_cards(loads), *some)).currents for some in runs])


def _rows(report, title, width):
    rows = []
    for block in report.split(title)[1:]:
        started = False
        for line in block.splitlines():
            words = re.sub(r"LINEAR|RIGHT|LEFT", "", line).split()
            if len(words) == width and all(re.fullmatch(r"[-+.\dE]+", word) for word in words):
                rows.append([float(word) for word in words])
                started = True
            elif started:
                break
    return np.reshape(rows, (-1, width))
