"""Records of a run of any length, in bounded memory."""

from typing import Any

import numpy as np

from gr_espar.units import Array

MOST_MOMENTS, COLUMNS, BINS = 256, 1024, 512


class History:
    """Rows that come with a time. Past MOST_MOMENTS times, every other time is left out, again and again.

    stride: one time in this many is kept.
    """

    def __init__(self, *names: str) -> None:
        self.stride, self._names = 1, names
        self._moments: list[list[tuple[Any, ...]]] = []
        self._count, self._time = -1, np.nan

    def add(self, time: float, rows: list[tuple[Any, ...]], part: bool = False) -> None:
        """Take in rows with a value for each name. A `part`, as of one channel, joins others of its time."""
        if not (part and time == self._time):
            self._count, self._time = self._count + 1, time
            if not self._count % self.stride:
                self._moments.append([])
            if len(self._moments) > MOST_MOMENTS:
                self._moments, self.stride = self._moments[::2], 2 * self.stride
        if not self._count % self.stride:
            self._moments[-1] += [(time, *row) for row in rows]

    def arrays(self, prefix: str) -> dict[str, Array]:
        """A column for the time and one for each name."""
        rows = [row for moment in self._moments for row in moment]
        return {
            f"{prefix}_{name}": np.array([row[index] for row in rows])
            for index, name in enumerate(("time", *self._names))
        }


class Waterfall:
    """Power over time and frequency. Columns merge in pairs as the run grows, and keep their peaks.

    levels: (COLUMNS, BINS) for frequencies that rise from -1/2; NaN where nothing was drawn.
    step: seconds in a column.
    """

    def __init__(self) -> None:
        self.levels, self.step = np.full((COLUMNS, BINS), np.nan, np.float32), 1e-5

    def add(self, edges: Array, levels: Array) -> None:
        """Draw `levels` (T, K), whose rows lie between the `edges` (T + 1,) in seconds."""
        self.reach(edges[-1])
        # Each bin takes the highest of those that it covers, or else the nearest.
        count = levels.shape[1]
        levels = np.maximum.reduceat(
            levels, np.minimum((np.arange(BINS) * count / BINS + 0.5).astype(int), count - 1), axis=1
        )
        for start, stop, row in zip(edges[:-1] / self.step, edges[1:] / self.step, levels, strict=True):
            columns = self.levels[int(start) : max(int(stop), int(start) + 1)]
            np.fmax(columns, row, out=columns)

    def reach(self, time: float) -> None:
        """Make room up to `time` seconds."""
        while time >= COLUMNS * self.step:
            self.levels[: COLUMNS // 2] = np.fmax(self.levels[::2], self.levels[1::2])
            self.levels[COLUMNS // 2 :], self.step = np.nan, 2 * self.step
