"""The reactance-domain correlation matrix of a repeating waveform (Ohira and Iigusa, section 5.1).

Each dwell is folded onto one period, so that the states see the same waveform. The carrier's turn in a
period is found within the dwells. It is then refined from cycle to cycle, with the slip of the clock.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from gr_espar.doa.subspace import eigen, independent_share
from gr_espar.switching.stream import Frame
from gr_espar.units import Array

# Radians across a cycle between trial carrier offsets, where the data leave the offset open.
_TRIAL_STEP = 0.5
_MOST_TRIALS = 256
# The coarse turn is taken from about this many samples, which is plenty.
_TURN_SAMPLES = 2**17


class Turn(NamedTuple):
    """The carrier's phase advance in one period, and its standard error, in radians."""

    angle: float
    error: float


class _Drift(NamedTuple):
    """What is left to correct from one cycle to the next, `interval` samples later."""

    phase: float
    error: float
    delay: float
    interval: float
    kept_power: float


@dataclass(frozen=True, eq=False)
class Folded:
    """A frame folded under one carrier offset and one clock offset.

    spectra: (C, M, bins) of each dwell's mean period. noise: (M,) relative variance in them.
    times: (M,) middle of each dwell within its cycle, in samples.
    offsets: (A,) further carrier offsets that the data allow, and `offset_error` about each, in radians
        a sample.
    steady: whether one offset of each kind explains all that repeats.
    """

    spectra: Array
    noise: Array
    times: Array
    turn: float
    offsets: Array
    offset_error: float
    steady: bool


def fold(frame: Frame, period: int, keep_dc: bool) -> Folded:
    """Fold a frame whose mean has been removed. Unless `keep_dc`, the lines nearest 0 Hz are dropped too."""
    lengths = np.array([dwell.shape[1] for dwell in frame.dwells])
    few = frame.take(slice(max(1, _TURN_SAMPLES // lengths.sum())))
    turn = _turn_within_dwells(few, period)
    if turn.error > 0.3:
        turn = _turn_by_search(few, period, turn)
    spectra = _spectra(frame, period, turn.angle)
    # Averaging the periods leaves this share of the noise, column by column.
    whole, part = np.divmod(lengths, period)
    noise = ((period - part) / whole + part / (whole + 1)) / period
    scatter = _unfolded_power(frame, spectra, period)
    if not keep_dc and period > 2:
        spectra[..., [0, -1 if turn.angle > 0 else 1]] = 0

    middles = frame.starts + (lengths - 1) / 2
    within = middles - middles.mean(axis=1, keepdims=True)
    drift = _drift_between_cycles(frame, spectra, turn.error / period)
    span = np.ptp(within.mean(axis=0)) + lengths.mean()
    if drift:
        ramp = (drift.phase + 2 * np.pi * drift.delay * fft.fftfreq(period)) / drift.interval
        spectra *= _phasors(within, -ramp)
        step, error = 2 * np.pi / drift.interval, drift.error / drift.interval
        centre = -drift.phase / drift.interval
    else:
        step, centre = _TRIAL_STEP / span, 0.0
        error = min(turn.error / period, step)
    reach = min(4 * turn.error, np.pi) / period
    trials = step * np.arange(-_MOST_TRIALS // 2, _MOST_TRIALS // 2)
    offsets = trials[(trials == 0) | (np.abs(trials - centre) < reach)]

    values = eigen(state_matrix(spectra) / np.sqrt(np.outer(noise, noise)))[0]
    margin = 1.03 + 3 * np.sqrt(len(values) / (spectra[:, 0].size * frame.bandwidth))
    steady = scatter is None or scatter.mean() < margin * values[-1] * period / max(1, period - 2)
    if drift and drift.kept_power < 0.995 and values[1] > margin**2 * values[-1]:
        steady = False
    if scatter is not None and scatter.max() > 1.5 * margin * scatter.min() > 0:
        # A signal that does not repeat is noise here, and it is stronger in some states than in others.
        noise = noise * scatter / scatter.mean()
    offsets = offsets[np.argsort(np.abs(offsets))]
    return Folded(spectra, noise, within.mean(axis=0), turn.angle, offsets, error, bool(steady))


def state_matrix(spectra: Array) -> Array:
    """(M, M) mean of y y^H over the cycles and bins of `spectra` (C, M, bins)."""
    products = spectra @ spectra.conj().swapaxes(1, 2)
    return products.sum(axis=0, dtype=complex) / spectra[:, 0].size


def snapshot_share(spectra: Array, matrix: Array) -> float:
    """The share of the vectors in `spectra` that count as independent, judged where there is only noise."""
    return independent_share(eigen(matrix)[1][:, -1].conj().astype(np.complex64) @ spectra[:32])


def refined_turn(angles: ArrayLike, lag: int, products: ArrayLike) -> Array:
    """The turns nearest `angles` that give `products`, taken `lag` periods apart, their phases."""
    return angles + np.angle(products * np.exp(np.multiply(angles, -1j * lag))) / lag


def _phase_error(likeness: float, count: float) -> float:
    """Standard error of the phase of a sum of `count` products whose normalised size is `likeness`."""
    if likeness**2 * count < 9:
        return np.pi
    return float(np.sqrt(max(1 - likeness**2, 1e-10) / (2 * count)) / likeness)


def _turn_within_dwells(frame: Frame, period: int) -> Turn:
    """From ever longer lags, each of which the last makes unambiguous."""
    turn, lag = Turn(0.0, np.pi), 1
    longest = max(dwell.shape[1] for dwell in frame.dwells)
    while lag * period < longest:
        shift = lag * period
        long_enough = [dwell for dwell in frame.dwells if dwell.shape[1] > shift]
        rows = [row for dwell in long_enough for row in dwell] if len(frame) * 64 < longest else None
        if rows:
            product = sum(complex(np.vdot(row[:-shift], row[shift:])) for row in rows)
        else:
            product = sum(complex(np.vdot(dwell[:, :-shift], dwell[:, shift:])) for dwell in long_enough)
        power = sum(np.vdot(d, d).real * (1 - shift / d.shape[1]) for d in long_enough)
        count = sum(dwell[:, shift:].size for dwell in long_enough) * frame.bandwidth
        error = _phase_error(min(1, abs(product) / max(float(power), 1e-300)), count)
        if error / lag >= turn.error:
            break
        turn = Turn(float(refined_turn(turn.angle, lag, product)), error / lag)
        lag = (
            min(int(0.5 / turn.error), 2 * longest // (3 * period)) if lag * 3 * period < longest else longest
        )
        if lag * period <= shift:
            break
    return turn


def _turn_by_search(frame: Frame, period: int, unknown: Turn) -> Turn:
    """For dwells of about one period: the turn under which dwells that start at unlike phases agree best."""
    if not np.ptp(frame.starts % period):
        return unknown
    angles = 2 * np.pi * np.arange(8) / 8
    scores = [np.sum(np.abs(state_matrix(_spectra(frame, period, angle))) ** 2) for angle in angles]
    first = np.sum(scores * np.exp(1j * angles))
    return Turn(float(np.angle(first)), 0.3) if abs(first) > 0.01 * np.sum(scores) else unknown


def _spectra(frame: Frame, period: int, turn: float) -> Array:
    """(C, M, bins) spectra of the dwells' mean periods, with the turn removed, on the stream's clock."""
    means = np.empty((len(frame), len(frame.dwells), period), np.complex64)
    for state, dwell in enumerate(frame.dwells):
        whole, part = divmod(dwell.shape[1], period)
        unturn = np.exp(-1j * turn * np.arange(whole + 1)).astype(np.complex64)
        mean = means[:, state]
        mean[:] = unturn[:-1] @ dwell[:, : whole * period].reshape(len(frame), whole, period)
        mean[:, :part] += unturn[-1] * dwell[:, whole * period :]
        mean *= np.where(np.arange(period) < part, 1 / (whole + 1), 1 / whole).astype(np.float32)
    means *= np.exp(-1j * turn * np.arange(period) / period).astype(np.complex64)
    spectra = fft.fft(means, norm="ortho", overwrite_x=True)
    periods, phases = np.divmod(frame.starts - frame.starts[0, 0], period)
    spectra *= np.exp(-1j * turn * (periods + phases / period)).astype(np.complex64)[..., None]
    if phases.any():
        spectra *= _phasors(phases, -2 * np.pi * fft.fftfreq(period))
    return spectra


def _phasors(times: Array, rates: Array) -> Array:
    """exp(j times rates) as (..., bins), computed once for each distinct time."""
    distinct, index = np.unique(np.round(times, 3), return_inverse=True)
    return np.exp(1j * np.outer(distinct, rates)).astype(np.complex64)[index.reshape(times.shape)]


def _unfolded_power(frame: Frame, spectra: Array, period: int) -> Array | None:
    """(M,) power that differs from period to period; None if the dwells are too short to tell."""
    lengths = np.array([dwell.shape[1] for dwell in frame.dwells])
    if lengths.min() < 2 * period:
        return None
    powers = []
    for state, dwell in enumerate(frame.dwells):
        whole, part = divmod(dwell.shape[1], period)
        total = np.sum(np.abs(dwell[:16]) ** 2, dtype=float)
        columns = np.sum(np.abs(fft.ifft(spectra[:16, state], norm="ortho")) ** 2, axis=1, dtype=float)
        powers.append((total - columns.sum() * (whole + part / period)) / dwell[:16, period:].size)
    return np.array(powers)


def _drift_between_cycles(frame: Frame, spectra: Array, rate_error: float) -> _Drift | None:
    """The phase and delay by which each cycle follows the last; None if the cycles do not agree on them."""
    intervals = np.diff(frame.starts.mean(axis=1))
    joined = frame.runs[1:] == frame.runs[:-1]
    if not joined.any():
        return None
    interval = float(np.median(intervals[joined]))
    joined &= np.abs(intervals - interval) < 0.25 * interval
    products = np.sum(spectra[1:] * spectra[:-1].conj(), axis=1)[joined].astype(complex)
    energies = np.sum(np.abs(spectra) ** 2, axis=(1, 2), dtype=float)
    energy = np.sum(np.sqrt(energies[1:] * energies[:-1])[joined])
    if not energy:
        return None
    angles = 2 * np.pi * fft.fftfreq(spectra.shape[2])
    delay = _delay(products.sum(axis=0), angles, interval)
    pairs = products @ np.exp(-1j * angles * delay)
    likeness = min(1, abs(pairs.sum()) / energy)
    error = _phase_error(likeness, len(pairs) * spectra[0].size * frame.bandwidth)
    if len(pairs) > 2:
        # The oscillators' wander shows as scatter between the pairs.
        turned = pairs * np.exp(-1j * np.angle(pairs.sum()))
        error = max(error, np.std(turned.imag) / max(turned.real.mean(), 1e-300) / len(pairs))
    phase = float(np.angle(pairs.sum()))
    if error > min(1, rate_error * interval) or abs(phase) > 6 * rate_error * interval + 0.3:
        return None
    values = eigen(state_matrix(spectra))[0]
    return _Drift(phase, error, delay, interval, likeness / max(1 - values[-1] / values.mean(), 1e-9))


def _delay(product: Array, angles: Array, interval: float) -> float:
    """Samples by which a cycle's waveform leads the last one's, from their cross-spectrum."""
    reach = min(len(product) / 4, 0.5 + 5e-4 * interval)
    lags = fft.fftfreq(4 * len(product)) * len(product)
    padded = np.zeros(4 * len(product), complex)
    padded[np.round(angles * len(product) / (2 * np.pi)).astype(int)] = product
    delay = lags[np.argmax(np.abs(fft.fft(padded)) * (np.abs(lags) <= reach))]
    for _ in range(3):
        turned = product * np.exp(-1j * angles * delay)
        turned *= np.exp(-1j * np.angle(turned.sum()))
        centred = angles - turned.real @ angles / max(turned.real.sum(), 1e-300)
        # The constant holds the delay still for a lone line, which cannot show one.
        bend = turned.real @ (centred**2 + 1e-3)
        delay += np.clip(turned.imag @ centred / bend, -0.25, 0.25) if bend > 0 else 0
    return float(delay)
