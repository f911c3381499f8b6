"""Geometry on which NEC would hang, or give numbers that mean nothing."""

import numpy as np
from scipy.spatial import KDTree

from gr_espar.antenna.deck import Deck
from gr_espar.errors import EsparError, warn
from gr_espar.units import SPEED_OF_LIGHT

# NEC joins ends that are within this share of a segment's length.
_TOUCHING = 1e-3


def check_wires(deck: Deck, frequency: float) -> None:
    """Refuse wires that cannot be solved at `frequency`, and warn of those that solve badly."""
    if not 0 < frequency < np.inf:
        raise EsparError(f"the frequency must be more than 0, not {frequency:g}")
    segments = deck.segments
    lengths = segments.lengths * frequency / SPEED_OF_LIGHT
    units = f"at {frequency / 1e6:g} MHz; a deck is in metres and MHz"
    faults = {
        f"has segments of half a wavelength or more {units}": lengths >= 0.5,
        f"has segments under a millionth of a wavelength {units}": lengths < 1e-6,
        f"is a third of a wavelength or more thick {units}": segments.radii * frequency >= SPEED_OF_LIGHT / 6,
    }
    if deck.ground or deck.ground_contact:
        heights, rise = segments.centres[:, 2] / segments.lengths, abs(segments.directions[:, 2]) / 2
        faults["goes below the ground"] = heights - rise < -_TOUCHING
        faults["lies in the ground's surface"] = heights + rise < _TOUCHING
    for fault, found in faults.items():
        if found.any():
            raise EsparError(f"{_wire(deck, found.argmax())} {fault}")
    distances, neighbours = KDTree(segments.centres).query(segments.centres, k=[1, 2])
    if (same := distances[:, 1] < _TOUCHING * segments.lengths).any():
        first, second = sorted(neighbours[same.argmax()])
        raise EsparError(f"{_wire(deck, second)} lies on top of {_wire(deck, first)}")
    if lengths.max() > 0.2:
        warn(
            f"{_wire(deck, lengths.argmax())} has segments of {lengths.max():.2f} wavelength, "
            "and NEC is accurate only to about 0.1"
        )


def _wire(deck: Deck, segment: int | np.integer) -> str:
    wire = deck.wires[np.searchsorted(np.cumsum([wire.segments for wire in deck.wires]), segment, "right")]
    return f"wire {wire.tag}" + (f" of line {wire.line}" if wire.line else "")
