"""Transmitted waveforms. Each is a function of time and the seed, so any stretch can be made on its own."""

from collections.abc import Callable
from functools import lru_cache
from math import isqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gr_espar.errors import EsparError
from gr_espar.simulation.modulations import MODULATIONS, phasors
from gr_espar.simulation.playback import playable
from gr_espar.simulation.scenario import Source
from gr_espar.units import Array

Seed = tuple[int, ...]
Draw = Callable[[np.random.Generator, int], Array]

_PAGE = 2**13
_TAPS = 16
_PHASES = 2048
_FM_RADIANS = 2.0


def gaussian(generator: np.random.Generator, count: int) -> Array:
    """(count,) complex64 white noise of unit power."""
    return generator.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


class RandomSequence:
    """An endless seeded sequence with random access, which repeats if it has a `period`."""

    def __init__(self, seed: Seed, draw: Draw, period: int | None = None, page: int = _PAGE) -> None:
        self._period, self._size = period, period or page
        self._page = lru_cache(4)(
            lambda number: draw(np.random.default_rng([*seed, number % 2**64]), period or page)
        )

    def __call__(self, first: int, count: int) -> Array:
        """(count,) values from index `first`, which may be negative."""
        size = self._size
        skip = first % size
        if self._period and count > size:
            return np.tile(self._page(0), count // size + 2)[skip : skip + count]
        numbers = range(first // size, (first + max(count, 1) - 1) // size + 1)
        pages = [self._page(0 if self._period else number) for number in numbers]
        pages[0] = pages[0][skip:]
        pages[-1] = pages[-1][: count - sum(map(len, pages[:-1]))]
        return np.concatenate(pages)


class Waveform:
    """What one source sends, at unit power and on its own clock, before any offset, echo or fading.

    samples_per_symbol: symbol k is centred on sample k times this, or begins there if it is rectangular.
    """

    def __init__(self, source: Source, sample_rate: float, seed: Seed) -> None:
        self._kind = source.waveform
        self._send = None
        if self._kind in MODULATIONS:
            rate, page, table, self._send = MODULATIONS[self._kind](source)
            self.samples_per_symbol, self.symbols = sample_rate / rate, RandomSequence(seed, table, page=page)
            return
        if source.recording is not None and source.recording_rate:
            loop = playable(source.recording, source.recording_rate, sample_rate)
            self.samples_per_symbol = sample_rate / source.recording_rate * len(source.recording) / len(loop)
            self.symbols = RandomSequence(seed, lambda *_: loop, len(loop))
            # The table keeps the power of white symbols, and a recording needs unit gain instead.
            sinc = _pulse_table(None, False)
            self._pulses: Array | None = sinc / sinc[0].sum()
            return
        points = _constellation(source)
        rate = source.symbol_rate or source.bandwidth or sample_rate
        if self._kind == "fm":
            # With this message and _FM_RADIANS of it, 99% of the power is inside the bandwidth.
            rate = (source.bandwidth or sample_rate / 10) / 4
        self.samples_per_symbol = sample_rate / rate
        period = source.period or (256 if self._kind == "pn" else None)
        symbols = None
        if period:
            symbols = max(round(period / self.samples_per_symbol), 1)
            if points is not None and abs(symbols * self.samples_per_symbol - period) > 1e-6 * period:
                raise EsparError(
                    f"a period of {period} samples is not a whole number of symbols "
                    f"of {self.samples_per_symbol:g} samples"
                )
            self.samples_per_symbol = period / symbols
        noise = _gaussian_period if period else gaussian
        draw: Draw = noise if points is None else lambda rng, n: points[rng.integers(len(points), size=n)]
        self.symbols = RandomSequence(seed, draw, symbols)
        full_band = self.samples_per_symbol == 1
        rectangular = points is not None and not source.rolloff and not full_band
        self._pulses = None if rectangular else _pulse_table(source.rolloff, full_band)

    def __call__(self, start: float, count: int, step: float = 1.0) -> Array:
        """(count,) complex64 at the times `start + step * arange(count)`, in samples."""
        if self._kind == "carrier" or not count:
            return np.ones(count, np.complex64)
        if self._send:
            positions = (start + step * np.arange(count)) / self.samples_per_symbol
            index = np.floor(positions).astype(np.int64)
            table, fraction = self.symbols(int(index[0]), int(index[-1] - index[0]) + 2), positions - index
            index -= index[0]
            return self._send(table[:-1].take(index), table[1:].take(index), fraction)
        if self.samples_per_symbol == step == 1 and abs(start - round(start)) < 1e-6:
            values = self.symbols(round(start), count)
        else:
            values = self._between_symbols((start + step * np.arange(count)) / self.samples_per_symbol)
        return phasors(values.real * (_FM_RADIANS * 2**0.5)) if self._kind == "fm" else values

    def _between_symbols(self, positions: Array) -> Array:
        if self._pulses is None:
            index = np.floor(positions + 1e-7).astype(np.int64)
            return self.symbols(int(index[0]), int(index[-1] - index[0]) + 1)[index - index[0]]
        index, phase = np.divmod(np.rint(positions * _PHASES).astype(np.int64), _PHASES)
        symbols = self.symbols(int(index[0]) - _TAPS // 2 + 1, int(index[-1] - index[0]) + _TAPS)
        index -= index[0]
        taps = self._pulses.take(phase, axis=0)
        values = np.empty(len(index), np.complex64)
        for part, out in ((symbols.real, values.real), (symbols.imag, values.imag)):
            windows = np.ascontiguousarray(sliding_window_view(part, _TAPS))
            out[:] = np.einsum("nt,nt->n", windows.take(index, axis=0), taps)
        return values


def _gaussian_period(generator: np.random.Generator, count: int) -> Array:
    """A short period of noise would have a power of its own, if it were not scaled."""
    values = gaussian(generator, count)
    return values / np.sqrt(np.mean(np.abs(values) ** 2))


def _constellation(source: Source) -> Array | None:
    if source.waveform == "qam":
        side = isqrt(source.order or 16)
        levels = 2 * np.arange(side) - side + 1
        points = (levels[:, None] + 1j * levels).ravel()
    elif source.waveform in ("pn", "psk"):
        order = 2 if source.waveform == "pn" else source.order or 4
        points = np.exp(2j * np.pi * np.arange(order) / order)
    else:
        return None
    return (points / np.sqrt(np.mean(np.abs(points) ** 2))).astype(np.complex64)


@lru_cache(16)
def _pulse_table(rolloff: float | None, steady: bool) -> Array:
    """(_PHASES, _TAPS) weights of the nearby symbols at each fraction of one: a root raised cosine or a sinc.

    steady: give every fraction the same power, so that a slipping clock does not look like fading.
    """
    time = np.arange(_PHASES)[:, None] / _PHASES + (_TAPS // 2 - 1) - np.arange(_TAPS)
    edge = 2 * time / _TAPS
    if rolloff:
        # The inverse transform of the flat part and the two cosine slopes; no term has a pole.
        slopes = sum(np.sinc(rolloff * time + s) * np.cos(np.pi * (time + s)) for s in (-0.25, 0.25))
        pulse = ((1 - rolloff) * np.sinc((1 - rolloff) * time) + rolloff * slopes) * (1 - edge**8)
    else:
        pulse = np.sinc(time) * np.i0(6 * np.sqrt(1 - edge**2))
    power = np.sum(pulse**2, axis=1, keepdims=True)
    return (pulse / np.sqrt(power if steady else power.mean())).astype(np.float32)
