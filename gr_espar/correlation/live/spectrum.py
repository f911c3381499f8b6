"""The rows of a waterfall.

A plain spectrum is fine, and needs no switch timing, but it has the switching's sidebands. The detector's
spectrogram has none, but is only as fine as a dwell is long. No bin of the first can truly hold more signal
than the second shows there, so each row is the lesser of the two.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from gr_espar.detection.spectrogram import Spectrogram
from gr_espar.units import Array, squared

BINS = 1024

_ROW_SECONDS = 0.1
# In one row: a window every 1.6 ms, which catches bursts, at a cost that no sample rate raises.
_WINDOWS = 64
# Side lobes 74 dB down, which is below the noise of an 8-bit radio's strongest signal.
_WINDOW = np.kaiser(BINS + 2, 10.0)[1:-1].astype(np.float32)
_WINDOW /= _WINDOW.sum()
# A peak of Capon's spectrum this far over the noise may be narrower than its bins, and so read too low.
_UNRESOLVED, _NO_LIMIT = 100.0, 1e30
# Rows that may wait for one long estimate.
_MOST_WAITING = 150


@dataclass(eq=False)
class _Row:
    """From `start` seconds. Its `powers` come once its samples have, and its `ceiling` with the estimates."""

    start: float
    powers: Array | None = None
    ceiling: Array | None = None


class Waterfall:
    """Gives ten rows a second, from `start` seconds on. Of an array it takes the first channel.

    A row is (BINS,) powers from -1/2 to 1/2 of the sample rate, in which a carrier reads its own power.
    """

    def __init__(self, sample_rate: float, start: float = 0.0) -> None:
        self._samples = np.empty(max(4 * BINS, round(_ROW_SECONDS * sample_rate)), np.complex64)
        self._seconds, self._held = len(self._samples) / sample_rate, 0
        self._rows = deque([_Row(start)], maxlen=_MOST_WAITING)
        self._random = np.random.default_rng(0)

    def push(self, samples: Array) -> None:
        """Take in the next samples."""
        rest = np.atleast_2d(samples)[0]
        while len(rest):
            count = min(len(rest), len(self._samples) - self._held)
            self._samples[self._held : self._held + count] = rest[:count]
            self._held, rest = self._held + count, rest[count:]
            if self._held == len(self._samples):
                self._rows[-1].powers, self._held = self._measure(), 0
                self._rows.append(_Row(self._rows[-1].start + self._seconds))

    def hold_down(self, clean: Spectrogram, start: float, stop: float) -> None:
        """Limit the rows from `start` to `stop` seconds by the spectrogram of that time."""
        floor = float(clean.floors.mean())
        excess = np.maximum(clean.levels.mean(axis=0) - floor, 0)
        # A carrier reads its power over the resolution, and can only be near a peak. Skirts are a density.
        near = 2 * round(clean.resolution * len(excess) / 16) + 3
        peaks = excess * (excess == ndimage.maximum_filter1d(excess, 3, mode="wrap"))
        peaks[peaks > _UNRESOLVED * floor] = _NO_LIMIT
        carriers = ndimage.maximum_filter1d(peaks, near, mode="wrap") * clean.resolution
        ceiling = carriers + (excess + floor) * float(_WINDOW @ _WINDOW)
        ceiling = np.interp(np.arange(BINS) / BINS - 0.5, clean.frequencies, ceiling, period=1)
        for row in self._rows:
            if start - self._seconds < row.start < stop:
                row.ceiling = ceiling if row.ceiling is None else np.maximum(row.ceiling, ceiling)

    def rows(self, until: float) -> list[Array]:
        """Give the rows that end by `until` seconds. Those that no spectrogram has reached are plain."""
        ready = []
        while (row := self._rows[0]).powers is not None and row.start + self._seconds <= until + 1e-9:
            ready.append(row.powers if row.ceiling is None else np.minimum(row.powers, row.ceiling))
            self._rows.popleft()
        return ready

    def _measure(self) -> Array:
        windows = self._samples[: len(self._samples) // BINS * BINS].reshape(-1, BINS)
        # Drawn at random, since a regular stride could meet one state every time.
        windows = windows[self._random.permutation(len(windows))[:_WINDOWS]]
        # The radio's own DC offset. A carrier ten hertz off the centre averages away, and so stays.
        spectra = fft.fft((windows - self._samples.mean()) * _WINDOW, overwrite_x=True)
        return fft.fftshift(squared(spectra).mean(axis=0))
