"""The pieces in which samples travel: chunks as they arrive, and frames of whole cycles."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gr_espar.switching.sums import dwell_means
from gr_espar.units import Array, median

NO_STATE = -1
"""A mark's state when the antenna's state is unknown from here until the next mark."""

GAP = -2
"""A mark's state when samples were lost just before this one. The antenna's state is unknown too."""

CLIPPED = -3
"""A mark's state when an array's receiver says that it was overloaded, from here until the next mark."""


@dataclass(frozen=True, eq=False)
class Chunk:
    """A piece of a stream. Each chunk begins where the one before it ended.

    start: index in the stream of the first sample. Lost samples are not counted.
    samples: (n,) complex64, or (L, n) for L channels. Only valid until the next chunk is made.
    marks: (k, 2) integers in rising order: the index in the stream of a sample in this chunk, and the
        schedule's state that begins there, or NO_STATE, GAP or CLIPPED.
    """

    start: int
    samples: Array
    marks: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))

    @property
    def stop(self) -> int:
        """Index in the stream of the sample after the last."""
        return self.start + self.samples.shape[-1]


@dataclass(frozen=True, eq=False)
class Frame:
    """C whole cycles of M dwells, less their guards: the samples behind one estimate.

    dwells: for each state a (C, n) complex64 array, which must not be written to; n may differ by state.
    starts: (C, M) index in the stream of each dwell's first sample.
    runs: (C,) equal for cycles with no samples lost between them.
    bandwidth: the share of their own sample rate that a channel filter has left.
    step: the stream's samples from each that is kept to the next.
    """

    dwells: tuple[Array, ...]
    starts: Array
    runs: Array
    bandwidth: float = 1.0
    step: int = 1

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def lengths(self) -> Array:
        """(M,) samples kept of each state's dwell."""
        return np.array([dwell.shape[1] for dwell in self.dwells])

    @cached_property
    def shortest(self) -> int:
        """The least of the `lengths`."""
        return min(self.lengths.tolist())

    @cached_property
    def means(self) -> Array:
        """(M, C) of each dwell."""
        return dwell_means(self.dwells)

    @cached_property
    def successors(self) -> tuple[Array, Array, Array]:
        """For each dwell (C, M), the cycle that holds the next one and whether it follows with nothing lost.

        Also (M,), the usual samples from the start of each to the start of the next.
        """
        starts, runs = self.starts, self.runs
        rows = np.arange(len(starts))
        later, onward = (
            starts[:, np.arange(1, starts.shape[1] + 1) % starts.shape[1]],
            np.append(rows[1:], rows[-1]),
        )
        wraps = later <= starts
        cycles = np.where(wraps, onward[:, None], rows[:, None])
        spacings = np.where(wraps, later.T.take(onward, axis=1).T, later) - starts
        joined = (spacings > 0) & (~wraps | (runs[onward] == runs)[:, None])
        gaps = spacings[:64] - self.lengths
        gap = median(gaps[joined[:64]]) if joined[:64].any() else 0
        joined &= spacings < 2 * (self.lengths + gap)
        usual = ((spacings * joined).sum(axis=0) + 1e-6 * (self.lengths + gap)) / (joined.sum(axis=0) + 1e-6)
        return cycles, joined, usual

    def take(self, cycles: slice | Array) -> "Frame":
        """The frame of some of the cycles: a slice, or (C,) True for each that is kept."""
        runs = self.runs
        if not isinstance(cycles, slice):
            kept = np.flatnonzero(cycles)
            if len(kept) == len(self):
                return self
            # What is left out breaks a run, as a loss does.
            runs = runs + np.cumsum(~cycles)
            if len(kept) and kept[-1] - kept[0] < len(kept):
                cycles = slice(kept[0], kept[-1] + 1)
        dwells = tuple(dwell[cycles] for dwell in self.dwells)
        return Frame(dwells, self.starts[cycles], runs[cycles], self.bandwidth, self.step)

    @cached_property
    def period(self) -> float:
        """Samples in a cycle."""
        return float(self.successors[2].sum())

    @cached_property
    def offsets(self) -> Array:
        """(M,) samples from the start of the first state's dwell to the start of each."""
        return np.cumsum(self.successors[2]) - self.successors[2]

    @cached_property
    def middles(self) -> Array:
        """(M,) the share of a cycle from the start of the first state's dwell to the middle of each."""
        return (self.offsets + (self.lengths - 1) / 2) / self.period

    @property
    def gap(self) -> float:
        """Samples that are dropped at a switch."""
        return max(0.0, (self.period - self.step * float(self.lengths.sum())) / len(self.dwells))
