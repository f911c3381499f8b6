"""Losses too short to show in the samples' arrival, found in a waveform that repeats."""

from dataclasses import replace

import numpy as np

from gr_espar.switching.stream import GAP, Chunk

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

    def push(self, chunk: Chunk) -> Chunk:
        """The same chunk, with a gap marked at each slip that it completes."""
        size, start = self._size, chunk.start - len(self._kept)
        samples = np.concatenate([self._kept, chunk.samples])
        count = len(samples) // size
        self._kept = samples[max(0, count - _HISTORY) * size :]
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
        # One that is marked already is not counted twice.
        known = chunk.marks[chunk.marks[:, 1] == GAP, 0]
        gaps = [gap for gap in gaps if not (abs(known - gap[0]) <= 3 * size).any()]
        if not gaps:
            return chunk
        marks = np.vstack([gaps, chunk.marks])
        return replace(chunk, marks=marks[np.argsort(marks[:, 0], kind="stable")])
