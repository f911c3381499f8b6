"""One sample a symbol from a pulse-shaped dwell, whose timing is not known."""

from math import ceil

import numpy as np
from scipy import fft

from gr_espar.adaptation.blind import kurtosis
from gr_espar.units import Array

_PHASES = 32
_ROLLOFF = 0.35
_EDGE_SYMBOLS = 2
_LONGEST = 4096


def symbols_of(samples: Array, samples_per_symbol: float) -> Array:
    """The symbols in `samples` (n,), at the timing that leaves their envelope steadiest.

    They are taken with and without a root-raised-cosine filter, whichever is better.
    """
    count = int(len(samples) / samples_per_symbol) - 2 * _EDGE_SYMBOLS - 1
    if samples_per_symbol == 1 or count < 8:
        return samples
    spectrum = fft.fft(samples)
    slope = (abs(fft.fftfreq(len(samples))) * samples_per_symbol - 0.5) / _ROLLOFF + 0.5
    spectra = np.stack([spectrum, spectrum * np.cos(np.pi / 2 * np.clip(slope, 0, 1))])
    factor, half = ceil(_PHASES / samples_per_symbol), (len(samples) + 1) // 2
    padded = np.zeros((2, factor * len(samples)), complex)
    padded[:, :half], padded[:, half - len(samples) :] = spectra[:, :half], spectra[:, half:]
    times = (np.arange(_PHASES)[:, None] / _PHASES + _EDGE_SYMBOLS + np.arange(count)) * samples_per_symbol
    choices = factor * fft.ifft(padded)[:, np.rint(times * factor).astype(int)].reshape(-1, count)
    return choices[kurtosis(choices).argmin()]


class SymbolClock:
    """Finds the symbol rate from the line that shaped pulses put in the spectrum of their envelope."""

    def __init__(self) -> None:
        self._length = self._seen = 0
        self._spectra: list[Array] = []

    def find(self, samples: Array) -> float | None:
        """Samples a symbol, if the latest dwells show it; it is only looked for at every 16th."""
        self._length = self._length or min(len(samples), _LONGEST)
        envelope = abs(samples[: self._length]) ** 2
        envelope = envelope / (envelope.mean() or 1) - 1
        spectrum = abs(fft.rfft(envelope, 16 * self._length)) ** 2
        self._spectra = [*self._spectra[-63:], spectrum / (spectrum.mean() or 1)]
        self._seen += 1
        if self._seen % 16 or self._length < 64:
            return None
        mean = np.mean(self._spectra, axis=0)
        mirrored = np.append(mean, mean[-2:-66:-1])
        bins = np.arange(16 * 8, len(mean))
        # The envelope's own spectrum slopes, so a line must stand above both of its sides.
        sides = [np.mean([mirrored[bins + way * gap] for gap in (24, 40, 56)], axis=0) for way in (-1, 1)]
        heights = mean[bins] / np.maximum(np.maximum(*sides), 1e-3)
        if heights.max() < 1 + 7 / np.sqrt(len(self._spectra)):
            return None
        peak = bins[heights.argmax()] - 8
        found = 16 * self._length / (peak + mirrored[peak : peak + 17].argmax())
        return float(round(found) if abs(found / round(found) - 1) < 0.25 * found / self._length else found)
