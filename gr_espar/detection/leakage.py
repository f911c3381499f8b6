"""The radio's own oscillator: a DC offset, and a leak through the antenna that differs with each state."""

from typing import NamedTuple

import numpy as np

from gr_espar.switching.stream import Frame
from gr_espar.units import Array, average, squared, variance


class Leakage(NamedTuple):
    """(M,) the steady value in each state's dwell, and whether it differs from state to state."""

    offsets: Array
    switched: bool


def find_leakage(frame: Frame, may_be_signal: bool) -> Leakage:
    """As much as stands out from what signals near 0 Hz add to the dwells' means (theory.md, eq. 2).

    may_be_signal: the user expects a carrier, so what differs from state to state is left in.
    """
    states, cycles = frame.means.shape
    steady = average(frame.means, 1).astype(complex)
    error = variance(frame.means - steady[:, None]) / (cycles - 1) if cycles > 1 else np.inf
    # Both are F tests, which ask for more where there are few numbers to judge the error by.
    if (
        not may_be_signal
        and variance(steady) > (3 + 20 / states + 40 / cycles**2) * error + 1e-10 * squared(steady).max()
    ):
        steady = _beside_a_carrier(frame, steady)
        if variance(steady) > (3 + 20 / states) * error + 1e-10 * squared(steady).max():
            return Leakage(steady, True)
    common = complex(average(steady))
    return Leakage(np.full(states, common * (abs(common) ** 2 > 2 * variance(steady))), False)


def _beside_a_carrier(frame: Frame, means: Array) -> Array:
    """The offsets, where a carrier with whole turns in a cycle is as steady as they are."""
    mean = np.full(len(frame), 1 / len(frame), np.complex64)
    rows = np.array([mean @ dwell[:, : frame.shortest] for dwell in frame.dwells], complex)
    # The offsets cancel in the change over a quarter dwell, which leaves the carrier.
    lag = max(1, frame.shortest // 4)
    changes = rows[:, lag:] - rows[:, :-lag]
    turn = np.vdot(changes[:, :-1], changes[:, 1:])
    if changes.shape[1] < 2 or abs(turn) < 0.7 * np.vdot(changes[:, 1:], changes[:, 1:]).real:
        return means
    basis = np.exp(1j * np.outer([0, np.angle(turn)], np.arange(frame.shortest)))
    return np.linalg.lstsq(basis.T, rows.T, rcond=0.01)[0][0]


def without_leakage(frame: Frame, leakage: Leakage) -> Frame:
    """The frame less the offsets."""
    if not leakage.offsets.any():
        return frame
    pairs = zip(frame.dwells, leakage.offsets.astype(np.complex64), strict=True)
    return Frame(tuple(dwell - offset for dwell, offset in pairs), frame.starts, frame.runs)
