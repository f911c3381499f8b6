"""Recorded IQ, made ready to be a source's waveform."""

from math import ceil

import numpy as np

from gr_espar.errors import EsparError
from gr_espar.units import Array, squared

# Samples in which power is measured: enough to steady noise, and fewer than a keyed pulse has.
_BLOCK = 16
# Half the amplitude, where an on-off keyed signal is sliced.
_ON_SHARE = 0.25
_LEAST_KEPT = 1e-3


def playable(recording: Array, recording_rate: float, sample_rate: float) -> Array:
    """(n,) complex64 that last as long as `recording`, fit in `sample_rate`, and have unit power while on.

    Unless the rates are equal, they are at twice the lower one, so that a short interpolator can do the rest.
    """
    samples = np.asarray(recording)
    samples = (samples / np.abs(samples).max()).astype(np.complex64)
    if recording_rate != sample_rate:
        # SciPy is slow to import, and other waveforms do not need it.
        from scipy.signal import resample

        kept = resample(samples, ceil(len(samples) * min(sample_rate / recording_rate, 1)))
        if squared(kept).mean() < _LEAST_KEPT * squared(samples).mean():
            raise EsparError(f"the recording's signal lies outside the {sample_rate:g} Hz that are sampled")
        samples = resample(kept, 2 * len(kept)).astype(np.complex64)
    return samples * np.float32(_power_while_on(samples) ** -0.5)


def _power_while_on(samples: Array) -> float:
    """The median power of the blocks that are within 6 dB of that median."""
    starts = np.arange(0, len(samples), _BLOCK)
    powers = np.add.reduceat(squared(samples), starts) / np.diff(starts, append=len(samples))
    # A start that neither long silences nor one click can carry off.
    level = np.average(powers, weights=powers**2)
    for _ in range(4):
        level = np.median(powers[powers > _ON_SHARE * level])
    return float(level)
