"""Losses too short to show in the samples' arrival, found in a waveform that repeats."""

from dataclasses import replace

import numpy as np

from gr_espar.switching.stream import GAP, NO_STATE, Chunk
from gr_espar.units import Array

_LEAST_WINDOW = 256
# A match between two windows, 0 to 1, that noise does not give.
_MATCH = 0.35
_HISTORY = 4


class SlipFinder:
    """Marks a gap where a waveform that repeats every `period` samples comes back shifted.

    Each window of whole periods is matched with the last but one, since the loss may be in the one between.
    A switch between a source and its echo shifts the waveform too, but does so in every cycle. So a shift
    that was seen within the last two cycles of `cycle_length` samples is let pass.
    """

    def __init__(self, period: int, cycle_length: int) -> None:
        self._period, self._size = period, period * -(-_LEAST_WINDOW // period)
        self._memory = 2 * cycle_length
        self._kept = np.empty(0, np.complex64)
        self._seen: dict[int, int] = {}
        self._last_event = np.zeros(2, np.int64)

    def push(self, chunk: Chunk) -> Chunk:
        """The same chunk, with a gap marked at each slip that it completes."""
        size, start = self._size, chunk.start - len(self._kept)
        samples = np.concatenate([self._kept, chunk.samples])
        count = len(samples) // size
        self._kept = samples[max(0, count - _HISTORY) * size :]
        events = np.vstack([self._last_event, chunk.marks[chunk.marks[:, 1] != NO_STATE]])
        self._last_event = events[-1]
        if count <= _HISTORY:
            return chunk
        spectra = np.fft.fft(samples[: count * size].reshape(count, size))
        spectra[:, 0] = 0
        spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-30
        products = spectra[2:] * spectra[:-2].conj()
        unshifted = abs(products.sum(axis=1))
        gaps = []
        # Only where the waveform was repeating, and is not now.
        for row in 2 + np.flatnonzero((unshifted[:-2] > _MATCH) & (unshifted[2:] < 0.5)):
            matches = abs(np.fft.ifft(products[row])[: self._period]) * size
            if matches.max() < max(_MATCH, 2 * unshifted[row]):
                continue
            lag, place = int(matches.argmax()), start + (row + 1) * size
            shift = min(lag, self._period - lag)
            if place - self._seen.get(shift, -self._memory) >= self._memory:
                gaps.append((max(place, chunk.start), GAP))
            self._seen[shift] = place
        gaps = [gap for gap in gaps if not _follows_a_gap(events, gap[0], size)]
        if not gaps:
            return chunk
        marks = np.vstack([gaps, chunk.marks])
        return replace(chunk, marks=marks[np.argsort(marks[:, 0], kind="stable")])


def _follows_a_gap(events: Array, place: int, size: int) -> bool:
    """Whether a gap is marked already: near `place`, or with no dwell since."""
    near = events[abs(events[:, 0] - place) <= 3 * size, 1]
    return GAP in near or GAP in events[events[:, 0] <= place, 1][-1:]
