"""The correlation matrix of several repeating sources, each with its own carrier and clock offset.

Every period that lies within a dwell is a row. A source is a mode of the shift from a row to a later row
of the same state, as in ESPRIT. Each mode is turned back by its own offset, and only then are the states
compared. A clock offset splits a source into modes that share one response, so it needs no step of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from gr_espar.doa.folding import Turn, refine_turn
from gr_espar.doa.subspace import independent_share, noise_edge
from gr_espar.switching.stream import Frame
from gr_espar.units import Array

_MOST_WINDOWS = 8
_MOST_MODES = 12
# A mode that keeps less of its power than this when folded is not a repeating source.
_LEAST_KEPT = 0.6


class Separated(NamedTuple):
    """R (M, M), its snapshots, and (M,) the variance of the noise in it."""

    matrix: Array
    snapshots: float
    noise: Array


class _Rows(NamedTuple):
    """Samples (P, period) of whole periods, with each one's state and its number in the stream."""

    samples: Array
    states: Array
    periods: Array

    def pairs(self, lag: int) -> tuple[Array, Array]:
        """Indices of the rows, and of those `lag` periods later, that are in the same state."""
        later = np.minimum(np.searchsorted(self.periods, self.periods + lag), len(self.periods) - 1)
        found = (self.periods[later] == self.periods + lag) & (self.states[later] == self.states)
        return np.flatnonzero(found), later[found]


def separate(frame: Frame, period: int, turn: float, keep_dc: bool) -> Separated | None:
    """Correlate a frame in which the main carrier turns by `turn` a period; None if nothing repeats."""
    states = len(frame.dwells)
    matrix, noise, snapshots, used = np.zeros((states, states), complex), np.zeros(states), 0.0, 0
    for window in _windows(frame):
        rows = _rows(window, period)
        if rows is None:
            return None
        if not keep_dc:
            rows.samples[:] -= rows.samples.mean(axis=1, keepdims=True)
        rows.samples[:] *= np.exp(-1j * turn * rows.periods).astype(np.complex64)[:, None]
        cycle = round(np.ptp(window.starts[:, 0]) / max(1, len(window) - 1) / period)
        if found := _window_matrix(rows, cycle):
            matrix, noise, used = matrix + found.matrix, noise + found.noise, used + 1
            snapshots += found.snapshots
    return Separated((matrix + np.diag(noise)) / used, snapshots, noise / used) if used else None


def _windows(frame: Frame) -> list[Frame]:
    """Short unbroken stretches of two cycles or more, over which the oscillators hold still."""
    size = max(2, len(frame) // _MOST_WINDOWS)
    runs = np.split(np.arange(len(frame)), np.flatnonzero(np.diff(frame.runs)) + 1)
    runs = [run for run in runs if len(run) > 1] or runs[:_MOST_WINDOWS]
    pieces = [piece for run in runs for piece in np.array_split(run, max(1, len(run) // size))]
    return [frame.take(slice(piece[0], piece[-1] + 1)) for piece in pieces]


def _rows(frame: Frame, period: int) -> _Rows | None:
    """The whole periods, all starting at one phase of the waveform; None if a state has none."""
    starts = frame.starts - frame.starts.min()
    lengths = np.array([dwell.shape[1] for dwell in frame.dwells])
    phases = np.unique(starts % period)[:256, None, None]
    counts = (lengths - (phases - starts) % period) // period
    best = np.argmax(counts.sum(axis=1).min(axis=1) * counts.size + counts.sum(axis=(1, 2)))
    if not counts[best].sum(axis=0).all():
        return None
    skips, counts = (phases[best] - starts) % period, counts[best]
    samples, states, periods = [], [], []
    for index in np.argsort(starts, axis=None).tolist():
        cycle, state = divmod(index, len(lengths))
        skip, count = skips[cycle, state], counts[cycle, state]
        samples.append(frame.dwells[state][cycle, skip : skip + count * period])
        states += [state] * count
        periods += range(
            (starts[cycle, state] + skip) // period, (starts[cycle, state] + skip) // period + count
        )
    return _Rows(np.concatenate(samples).reshape(-1, period), np.array(states), np.array(periods))


def _window_matrix(rows: _Rows, cycle: int) -> Separated | None:
    """The signal part of R in one window, in which a state comes round again after `cycle` periods."""
    count, period = rows.samples.shape
    signal, noise, share = _signal_columns(rows.samples)
    lags = [lag for lag in _lags(rows, cycle) if len(rows.pairs(lag)[0]) > signal.shape[1]]
    if not signal.size or not lags:
        return None
    basis = _mode_basis(signal, rows, lags)
    modes = signal @ basis
    turns = np.array([_mode_turn(mode, rows, lags) for mode in modes.T])
    visits = np.bincount(rows.states)
    averaging = (rows.states == np.arange(len(visits))[:, None]) / visits[:, None]
    responses = averaging @ (modes * np.exp(-1j * np.outer(rows.periods, turns)))
    kept = visits @ np.abs(responses) ** 2 / np.sum(np.abs(modes) ** 2, axis=0)
    if kept.max() < _LEAST_KEPT:
        return None
    folded = (responses * (kept >= _LEAST_KEPT)) @ np.linalg.inv(basis)
    # What does not repeat is noise too.
    stray = max(0, np.sum(np.abs(signal) ** 2) - np.sum(visits @ np.abs(folded) ** 2)) / (count * period)
    return Separated(folded @ folded.conj().T / period, period * share, (noise + stray) / visits)


def _signal_columns(samples: Array) -> tuple[Array, float, float]:
    """The rows in the coordinates (P, D) of their signal subspace; the noise power; its independent share."""
    count, period = samples.shape
    # A few rounds of subspace iteration cost far less than a whole decomposition.
    size = min(_MOST_MODES + 2, count - 1, period - 1)
    loudest = np.argsort(-np.sum(np.abs(samples) ** 2, axis=1))
    basis = samples[loudest[np.arange(size) * (count // 2) // size if count > 2 * size else np.arange(size)]]
    for _ in range(2):
        basis = np.linalg.qr(samples @ basis.conj().T)[0].conj().T @ samples
    _, values, basis = np.linalg.svd(basis, full_matrices=False)
    columns = samples @ basis.conj().T
    rest = samples - columns @ basis
    share = independent_share(fft.fft(rest[:64]))
    energies = np.sum(np.abs(columns) ** 2, axis=0, dtype=float)
    leftover = np.sum(np.abs(rest) ** 2, dtype=float)
    for rank in range(size):
        noise = (leftover + energies[rank:].sum()) / ((count - rank) * (period - rank))
        edge = noise * period * noise_edge(count, period * share, 1e-3)
        if rank == _MOST_MODES or energies[rank] < max(1.1 * edge, 1e-5 * energies[0]):
            return columns[:, :rank].astype(complex), noise, share
    return columns[:, :0], 0.0, share


def _lags(rows: _Rows, cycle: int) -> list[int]:
    """Rising lags in periods: within a dwell, and then from one cycle to the next."""
    edges = np.flatnonzero(np.diff(rows.states, prepend=-1, append=-1))
    longest = int(np.median(np.diff(edges)))
    within = [lag for lag in (1, 4, 16, 64, 256, 1024) if lag < longest]
    across = max((cycle - 1, cycle, cycle + 1), key=lambda lag: len(rows.pairs(lag)[0]))
    return [*within, across] if cycle else within


def _mode_basis(signal: Array, rows: _Rows, lags: list[int]) -> Array:
    """(D, D) coordinates in which the shortest and the longest shift are both diagonal."""
    shifts = []
    for lag in (lags[0], lags[-1]):
        earlier, later = rows.pairs(lag)
        shifts.append(np.linalg.lstsq(signal[earlier], signal[later], rcond=None)[0])
    # Modes that turn alike over one lag differ over the other, so take the blend that parts them most.
    values, vectors = np.linalg.eig(shifts[1] + 2 * 1j ** np.arange(4)[:, None, None] * shifts[0])
    gaps = np.abs(values[:, :, None] - values[:, None, :]) + np.eye(values.shape[1])
    return vectors[np.argmax(np.log(gaps + 1e-12).sum(axis=(1, 2)))]


def _mode_turn(mode: Array, rows: _Rows, lags: list[int]) -> float:
    turn = Turn(0.0, 0.0)
    for lag in lags:
        earlier, later = rows.pairs(lag)
        turn = refine_turn(turn, lag, complex(np.vdot(mode[earlier], mode[later])), 0.0)
    return turn.angle
