"""Speech, keying and chirps. Each is made from a random table whose pages join without a step in phase."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gr_espar.simulation.scenario import Source
from gr_espar.units import Array

# So far above the audio that straight lines between its values leave images 65 dB down.
_AUDIO_RATE = 2**17
_AUDIO_BAND = (300.0, 3000.0)
_SYLLABLES = 5
_AM_DEPTH = 0.9
_SYMBOLS = 2**10


class Modulation(NamedTuple):
    """How a waveform is made.

    rate: values of the table a second.
    page: how many values `draw` makes at once.
    send: gives the samples from each one's table value, the next value, and the fraction of the way there.
    """

    rate: float
    page: int
    draw: Callable[[np.random.Generator, int], Array]
    send: Callable[[Array, Array, Array], Array]


def phasors(radians: Array) -> Array:
    """exp(j radians) as complex64; several times quicker than np.exp."""
    angles = radians.astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]


def speech(generator: np.random.Generator, count: int) -> Array:
    """(count,) analytic audio of unit power: a buzz of gliding pitch, in syllables that end in silence."""
    time = np.arange(count) / count
    edges = np.cumsum(np.r_[0, generator.uniform(0.5, 1.5, _SYLLABLES)])
    syllable = np.interp(time, edges / edges[-1], np.arange(_SYLLABLES + 1))
    loudness = generator.uniform(0.3, 1, _SYLLABLES)[syllable.astype(int)] * np.sin(np.pi * syllable) ** 2
    pitch = np.interp(syllable, np.arange(_SYLLABLES + 1), generator.uniform(100, 220, _SYLLABLES + 1))
    buzz = np.diff(np.floor(np.cumsum(pitch) / _AUDIO_RATE), prepend=0)
    breath = generator.standard_normal(count) * buzz.std() / 3
    hertz = np.fft.fftfreq(count, 1 / _AUDIO_RATE)
    low, high = _AUDIO_BAND
    # The voice falls by 6 dB an octave above its first formant, and rings for a few milliseconds.
    tract = np.clip(np.minimum(hertz - low, high - hertz) / 100, 0, 1) / np.hypot(1, hertz / 700)
    ringing = np.exp(-1j * np.pi * 0.004 * hertz**2 / high)
    audio = np.fft.ifft(np.fft.fft((buzz + breath) * loudness) * tract * ringing)
    return (audio / np.sqrt(np.mean(abs(audio) ** 2))).astype(np.complex64)


def _between(first: Array, second: Array, fraction: Array) -> Array:
    return first + (second - first) * fraction.astype(np.float32)


def _phase_between(first: Array, second: Array, fraction: Array) -> Array:
    return phasors(_between(first, second, fraction))


def _audio(generator: np.random.Generator, count: int) -> Array:
    audio = speech(generator, count).real
    return audio / abs(audio).max()


def _ssb(source: Source) -> Modulation:
    return Modulation(_AUDIO_RATE, _AUDIO_RATE, speech, _between)


def _am(source: Source) -> Modulation:
    def envelope(generator: np.random.Generator, count: int) -> Array:
        levels = 1 + _AM_DEPTH * _audio(generator, count)
        return (levels / np.sqrt(np.mean(levels**2))).astype(np.complex64)

    return Modulation(_AUDIO_RATE, _AUDIO_RATE, envelope, _between)


def _nbfm(source: Source) -> Modulation:
    step = 2 * np.pi * (source.deviation or 2500) / _AUDIO_RATE
    return Modulation(
        _AUDIO_RATE, _AUDIO_RATE, lambda rng, count: step * np.cumsum(_audio(rng, count)), _phase_between
    )


def _fsk(source: Source) -> Modulation:
    rate = source.symbol_rate or 9600
    step = 2 * np.pi * (source.deviation or rate / 2) / rate

    def phases(generator: np.random.Generator, count: int) -> Array:
        # As many ones as zeros, so that each page ends at the phase at which the next begins.
        return step * np.cumsum(generator.permutation(np.resize([-1, 1], count)))

    return Modulation(rate, _SYMBOLS, phases, _phase_between)


def _ook(source: Source) -> Modulation:
    def keys(generator: np.random.Generator, count: int) -> Array:
        return generator.integers(2, size=count).astype(np.complex64)

    return Modulation(source.symbol_rate or 2000, _SYMBOLS, keys, lambda key, _, __: key)


def _sweep(chips: int, shift: Array, _: Array, fraction: Array) -> Array:
    place = (shift + fraction) % 1
    return phasors(np.pi * chips * (place * (place - 1) - shift * (shift - 1)))


def _chirp(source: Source) -> Modulation:
    chips = source.order or 128
    rate = (source.bandwidth or 125e3) / chips
    return Modulation(
        rate, _SYMBOLS, lambda rng, count: rng.integers(chips, size=count) / chips, partial(_sweep, chips)
    )


MODULATIONS = {"nbfm": _nbfm, "am": _am, "ssb": _ssb, "fsk": _fsk, "ook": _ook, "chirp": _chirp}
