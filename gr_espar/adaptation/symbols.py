"""One sample a symbol from a pulse-shaped dwell, whose timing is not known."""

from collections import deque
from math import ceil

import numpy as np
from scipy import fft

from gr_espar.adaptation.blind import kurtosis
from gr_espar.units import Array

_PHASES = 32
_ROLLOFF = 0.35
_EDGE_SYMBOLS = 2
_LONGEST = 1024
_LOOK_EVERY = 16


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


def fits_band(samples: Array, samples_per_symbol: float) -> bool:
    """Whether most of the power is as near the centre as symbols of that length would keep it."""
    powers = abs(fft.fft(samples)) ** 2
    return bool(powers[abs(fft.fftfreq(len(samples))) * samples_per_symbol < 1].sum() > 0.8 * powers.sum())


class SymbolClock:
    """Finds the symbol rate from the line that shaped pulses put in the spectrum of their envelope.

    dwells: the latest ones.
    """

    def __init__(self) -> None:
        self._length = self._seen = 0
        self._spectra: deque[Array] = deque(maxlen=4 * _LOOK_EVERY)
        self.dwells: deque[Array] = deque(maxlen=_LOOK_EVERY)

    def find(self, samples: Array) -> float | None:
        """Take a dwell, and now and then give the samples a symbol, if the latest dwells show them."""
        self._length = self._length or min(len(samples), _LONGEST)
        self._seen += 1
        self.dwells.append(samples[: self._length].copy())
        envelope = abs(self.dwells[-1]) ** 2
        # Sixteen bins for each that the dwell can resolve.
        spectrum = abs(fft.rfft(envelope / (envelope.mean() or 1) - 1, 16 * self._length)) ** 2
        self._spectra.append(spectrum / (spectrum.mean() or 1))
        if self._seen % _LOOK_EVERY or self._length < 64:
            return None
        mean = np.mean(list(self._spectra), axis=0)
        mirrored = np.append(mean, mean[-2:-66:-1])
        bins = np.arange(16 * 8, len(mean))
        # The envelope's own spectrum slopes, so a line must stand above both of its sides.
        sides = [np.mean([mirrored[bins + way * gap] for gap in (24, 40, 56)], axis=0) for way in (-1, 1)]
        heights = mean[bins] / np.maximum(np.maximum(*sides), 1e-3)
        if heights.max() < 1 + 4 / np.sqrt(len(self._spectra)):
            return None
        peak = bins[heights.argmax()] - 8
        found = 16 * self._length / (peak + mirrored[peak : peak + 17].argmax())
        return float(round(found) if abs(found / round(found) - 1) < 0.25 * found / self._length else found)
