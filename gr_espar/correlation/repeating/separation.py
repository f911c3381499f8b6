"""The correlation matrix of several repeating sources, each with its own carrier and clock offset.

Every period that lies within a dwell is a row. A source is a mode of the shift from a row to a later row
of the same state, as in ESPRIT. Each mode is turned back by its own offset, and only then are the states
compared. A clock offset splits a source into modes that share one response, so it needs no step of its own.
Modes with unlike offsets are kept apart, which gives each source the accuracy that it would have alone.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy import fft

from gr_espar.detection.signatures import chains
from gr_espar.detection.subspace import eigen, independent_share, noise_edge, orthonormal
from gr_espar.switching.stream import Frame
from gr_espar.switching.sums import dwell_means, dwell_powers, scale_samples
from gr_espar.units import Array, squared, turns_to_phasors

_MOST_WINDOWS = 8
_MOST_MODES = 12
# Beyond the last window's modes, room for a source that has just begun.
_SPARE_MODES = 4
# A mode that keeps less of its signal than this when folded is not a repeating source.
_LEAST_KEPT = 0.85
# Modes whose turns differ by less than this many radians in a cycle may be one source, or a mix of two.
_SAME_TURN = 2.5 * np.pi
_SIBLING_TURN = 2.0


class Separated(NamedTuple):
    """The signal part of R for each group of sources (S, M, M), and (M,) the noise that goes with it.

    offset_error: of the carrier offsets, in radians a sample.
    resolved: whether those are known outright, and not only to within whole turns in a cycle.
    """

    parts: Array
    noise: Array
    snapshots: float
    offset_error: float
    resolved: bool


class _Modes(NamedTuple):
    """One window's modes: their turns (D,) with errors, and responses (M, D) to waveforms (D, D')."""

    turns: Array
    errors: Array
    responses: Array
    waveforms: Array
    noise: Array
    share: float
    resolved: bool

    def matrix(self, chosen: Array) -> Array:
        folded = self.responses[:, chosen] @ self.waveforms[chosen]
        return folded @ folded.conj().T


class _Space(NamedTuple):
    """Rows in the coordinates (P, D) of their `signal` subspace; the noise's power and its independent share.

    axes: (period, D or more) the directions of those coordinates, and of some noise.
    """

    signal: Array
    noise: float
    share: float
    axes: Array


@dataclass(frozen=True, eq=False)
class _Layout:
    """The P whole periods in a window's dwells: each one's state, and its number in the stream.

    pieces: the state, cycle, first sample and end of each dwell's periods, in order of time.
    cycle: the periods after which a state comes round again.
    """

    pieces: list[list[int]]
    states: Array
    periods: Array
    cycle: int

    @cached_property
    def averaging(self) -> Array:
        """(M, P) takes the mean of each state's rows."""
        own = self.states == np.arange(self.states.max() + 1)[:, None]
        return own / own.sum(axis=1, keepdims=True)

    @cached_property
    def lagged(self) -> dict[int, tuple[Array, Array]]:
        """The `pairs` at rising lags: within a dwell, and then from one cycle to the next."""
        edges = np.flatnonzero(self.states[1:] != self.states[:-1]).tolist()
        longest = int(median(later - edge for edge, later in pairwise([-1, *edges, len(self.states) - 1])))
        within = {lag: self.pairs(lag) for lag in (1, 4, 16, 64, 256, 1024) if lag < longest}
        across = [(lag, self.pairs(lag)) for lag in (self.cycle - 1, self.cycle, self.cycle + 1)]
        return within | dict([max(across, key=lambda each: len(each[1][0]))]) if self.cycle else within

    def pairs(self, lag: int) -> tuple[Array, Array]:
        """Indices of the rows, and of those `lag` periods later, that are in the same state."""
        later = np.minimum(np.searchsorted(self.periods, self.periods + lag), len(self.periods) - 1)
        found = (self.periods[later] == self.periods + lag) & (self.states[later] == self.states)
        return np.flatnonzero(found), later[found]


def separate(frame: Frame, period: int, turn: float, dc: complex, keep_dc: bool) -> Separated | None:
    """As `fold`, for a frame whose main carrier turns by `turn` a period; None if nothing repeats."""
    if period < 2:
        # Rows of one sample leave no room for noise beside a source.
        return None
    cycle = (np.ptp(frame.starts[0]) + frame.dwells[-1].shape[1]) / period
    windows, space = [], None
    for window in _windows(frame):
        starts = window.starts - window.starts.min()
        if (layout := _layout(starts.tobytes(), tuple(frame.lengths.tolist()), period)) is None:
            return None
        pieces = [window.dwells[state][row, first:stop] for state, row, first, stop in layout.pieces]
        rows = np.concatenate(pieces).reshape(-1, period)
        offsets = np.full(len(rows), dc) if keep_dc else dwell_means([rows])[0]
        rows -= offsets.astype(np.complex64)[:, None]
        scale_samples(rows[None], turns_to_phasors(-turn / (2 * np.pi) * layout.periods)[None])
        # The waveforms change little from one window to the next, and the noise's colour not at all.
        space = _signal_space(rows, space)
        if modes := _find_modes(space, layout):
            windows.append(modes)
    if not windows:
        return None

    turns, errors = (
        np.concatenate([getattr(modes, name) for modes in windows]) for name in ("turns", "errors")
    )
    groups = chains(_apart(turns, turns) * cycle < _SAME_TURN)
    members = np.split(groups, np.cumsum([len(modes.turns) for modes in windows])[:-1])
    parts, part_errors = [], []
    for group in sorted(set(groups.tolist())):
        # Noise does not turn alike from one window to the next.
        if 2 * sum(group in own for own in members) >= len(windows):
            matrices = [modes.matrix(own == group) for modes, own in zip(windows, members, strict=True)]
            parts.append(np.mean(matrices, axis=0) / period)
            part_errors.append(errors[groups == group].min())
    if not parts:
        return None
    return Separated(
        np.array(parts),
        np.mean([modes.noise for modes in windows], axis=0),
        period * sum(modes.share for modes in windows),
        max(part_errors) / period / np.sqrt(len(windows)),
        all(modes.resolved for modes in windows),
    )


def _windows(frame: Frame) -> list[Frame]:
    """Short unbroken stretches of two cycles or more, over which the oscillators hold still."""
    size = max(2, len(frame) // _MOST_WINDOWS)
    runs = np.split(np.arange(len(frame)), np.flatnonzero(np.diff(frame.runs)) + 1)
    runs = [run for run in runs if len(run) > 1] or runs[:_MOST_WINDOWS]
    pieces = [piece for run in runs for piece in np.array_split(run, max(1, len(run) // size))]
    return [frame.take(slice(piece[0], piece[-1] + 1)) for piece in pieces]


@lru_cache(4)
def _layout(packed_starts: bytes, lengths: tuple[int, ...], period: int) -> _Layout | None:
    """Of whole periods that all start at one phase of the waveform; None if a state has none."""
    starts = np.frombuffer(packed_starts, np.int64).reshape(-1, len(lengths))
    phases = np.unique(starts % period)[:256, None, None]
    counts = (np.array(lengths) - (phases - starts) % period) // period
    best = np.argmax(counts.sum(axis=1).min(axis=1) * counts.size + counts.sum(axis=(1, 2)))
    if not counts[best].sum(axis=0).all():
        return None
    skips, counts = (phases[best] - starts) % period, counts[best]
    order = np.argsort(starts, axis=None)
    cycles, states = np.divmod(order, len(lengths))
    firsts, skips, counts = (each.ravel()[order] for each in ((starts + skips) // period, skips, counts))
    pieces = np.column_stack([states, cycles, skips, skips + counts * period]).tolist()
    periods = np.repeat(firsts - counts.cumsum() + counts, counts) + np.arange(counts.sum())
    cycle = round(np.ptp(starts[:, 0]) / max(1, len(starts) - 1) / period)
    return _Layout(pieces, np.repeat(states, counts), periods, cycle)


def _find_modes(space: _Space, rows: _Layout) -> _Modes | None:
    """The repeating modes in one window."""
    signal, noise, share, count = space.signal, space.noise, space.share, len(space.signal)
    pairs = {lag: pair for lag, pair in rows.lagged.items() if len(pair[0]) > signal.shape[1]}
    if not signal.size or not pairs:
        return None
    lags = list(pairs)
    basis = _mode_basis(signal, [pairs[lags[0]], pairs[lags[-1]]])
    modes = signal @ basis
    energies = squared(modes).sum(axis=0)
    # A mode is a unit blend of the signal's columns, so it has this much noise in each row.
    clean = np.maximum(energies - noise * count / share, 1e-30)
    turns = np.zeros(len(basis))
    for lag, (earlier, later) in pairs.items():
        products = (modes[earlier].conj() * modes[later]).sum(axis=0)
        turns += np.angle(products * np.exp(-1j * lag * turns)) / lag
    visits = np.bincount(rows.states)
    responses = rows.averaging @ (modes * np.exp(-1j * np.outer(rows.periods, turns)))
    kept = visits @ squared(responses) > _LEAST_KEPT * clean + noise * len(visits) / share
    kept &= clean > energies / 2
    if not kept.any():
        return None
    # The modes of one slipping clock swell and fade, but are only right together.
    kept = np.any(_apart(turns, turns[kept]) * lags[-1] < _SIBLING_TURN, axis=1)
    errors = np.sqrt(2 * noise / share / clean[kept]) / lags[-1]
    waveforms = np.linalg.inv(basis)[kept]
    return _Modes(turns[kept], errors, responses[:, kept], waveforms, noise / visits, share, lags[0] == 1)


def _signal_space(samples: Array, last: _Space | None) -> _Space:
    """Of rows (P, period), by subspace iteration, which costs far less than a whole decomposition."""
    count, period = samples.shape
    size = min(_MOST_MODES + 2, count - 1, period - 1)
    powers = dwell_powers([samples])[:, 0]
    if last and last.signal.size:
        across = last.axes[:, : min(size, last.signal.shape[1] + _SPARE_MODES)]
    else:
        picks = np.arange(size) * (count // 2) // size if count > 2 * size else np.arange(size)
        across = samples[np.argsort(-powers)[picks]].conj().T
        across, last = (orthonormal(samples @ across).conj().T @ samples).conj().T, None
    basis = orthonormal(samples @ across).conj().T @ samples
    across = orthonormal(basis.conj().T)
    # The basis's right singular vectors, from a problem of its own small size.
    small = (basis @ across).astype(complex)
    across = across @ eigen(small.conj().T @ small)[1].astype(np.complex64)
    columns = samples @ across
    share = last.share if last else independent_share(fft.fft(samples[:64] - columns[:64] @ across.conj().T))
    energies, total = squared(columns).sum(axis=0, dtype=float).tolist(), period * powers.sum()
    leftover = total - sum(energies)
    if leftover < 1e-4 * total:
        # Single precision would lose the difference.
        leftover = float(squared(samples - columns @ across.conj().T).sum())
    for rank in range(len(energies)):
        noise = (leftover + sum(energies[rank:])) / ((count - rank) * (period - rank))
        edge = noise * period * noise_edge(count, period * share, 1e-3)
        if rank == _MOST_MODES or energies[rank] < max(1.1 * edge, 1e-5 * energies[0]):
            return _Space(columns[:, :rank].astype(complex), noise, share, across)
    return _Space(columns[:, :0], 0.0, share, across)


def _mode_basis(signal: Array, pairs: list[tuple[Array, Array]]) -> Array:
    """(D, D) coordinates in which the shifts between two sets of `pairs` of rows are both diagonal."""
    # At one scale the columns are nearly orthonormal, which the normal equations need.
    scale, sums = squared(signal).sum(axis=0) ** -0.5, []
    for earlier, later in pairs:
        before = signal[earlier] * scale
        sums.append(before.conj().T @ np.array([before, signal[later]]))
    grams, products = np.array(sums).swapaxes(0, 1)
    shifts = scale[:, None] * np.linalg.solve(grams + 1e-12 * np.eye(len(scale)), products)
    # Modes that turn alike over one lag differ over the other, so take the blend that parts them most.
    values, vectors = np.linalg.eig(shifts[1] + 2 * 1j ** np.arange(4)[:, None, None] * shifts[0])
    gaps = np.abs(values[:, :, None] - values[:, None, :]) + np.eye(values.shape[1])
    return vectors[np.argmax(np.log(gaps + 1e-12).sum(axis=(1, 2)))]


def _apart(turns: Array, others: Array) -> Array:
    """(len(turns), len(others)) radians between turns."""
    return np.abs((turns[:, None] - others + np.pi) % (2 * np.pi) - np.pi)
