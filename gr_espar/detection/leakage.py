"""The radio's own oscillator: a DC offset, and a leak through the antenna that differs with each state."""

from typing import NamedTuple

import numpy as np

from gr_espar.detection.signatures import dwell_ends
from gr_espar.switching.stream import Frame
from gr_espar.units import Array, average, squared, variance

_MOST_COMMON = 10
# The share by which a carrier's steps may differ from its modulation's.
_UNLIKE = 0.1
# Samples over which a voice holds still.
_LONGEST_MEAN = 64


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
    if variance(steady) > (3 + 20 / states + 40 / cycles**2) * error + 1e-10 * squared(steady).max():
        if (dc := _under_a_signal(frame, steady)) is not None:
            return Leakage(np.full(states, dc), False)
        steady = _beside_a_carrier(frame, steady)
        if variance(steady) > (3 + 20 / states) * error + 1e-10 * squared(steady).max():
            if not may_be_signal:
                return Leakage(steady, True)
            # A carrier has a part that is common to the states, so only far more than that is DC.
            if abs(average(steady)) ** 2 < _MOST_COMMON * variance(steady):
                return Leakage(np.zeros(states, complex), False)
    common = complex(average(steady))
    return Leakage(np.full(states, common * (abs(common) ** 2 > 2 * variance(steady))), False)


def _under_a_signal(frame: Frame, steady: Array) -> complex | None:
    """The DC offset, if the `steady` means (M,) are the carrier of a signal at 0 Hz.

    Leakage is not modulated, and a voice changes across each switch just as its own carrier does.
    """
    count = min(frame.shortest // 2, _LONGEST_MEAN)
    if len(steady) < 4 or len(frame) < 8 or not count:
        return None
    before, after = dwell_ends(frame, np.full(count, 1 / count, np.complex64), 0)
    earlier = np.array([average(dwell[:, -2 * count : -count], 1) for dwell in frame.dwells]).T
    following = np.roll(steady, -1)
    before, earlier, after = before - steady, earlier - steady, (after - following) * (after != 0)
    # The modulation's products across a switch and within a dwell are in the ratio of the two gains.
    links, products = average(after * before.conj(), 0), before * earlier.conj()
    powers = average(products, 0)
    if average(powers).real < 4 * np.sqrt(variance(products) / products.size):
        return None
    excess, slope = links * steady - powers * following, links - powers
    dc = complex(np.vdot(slope, excess) / (squared(slope).sum() + 1e-300))
    misfit = squared(excess - dc * slope).sum()
    if misfit >= _UNLIKE * squared(powers * (following - steady)).sum():
        return None
    return dc if abs(dc) ** 2 * squared(slope).sum() > 9 * misfit / (len(steady) - 1) else 0j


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
