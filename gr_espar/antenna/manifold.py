"""The manifold: what each state or channel receives from each azimuth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from gr_espar.errors import EsparError
from gr_espar.units import Array, angle_difference


def plane_waves(positions: Array, azimuths: ArrayLike) -> Array:
    """Phases (..., N) that points at `positions` (N, 2), in wavelengths, see from `azimuths` (...)."""
    angles = np.radians(azimuths)
    return np.exp(2j * np.pi * (np.stack([np.cos(angles), np.sin(angles)], axis=-1) @ positions.T))


@dataclass(frozen=True, eq=False)
class Manifold:
    """Responses of M states or channels, tabulated over azimuth and interpolated between.

    vectors: (G, M) responses at `start + step * arange(G)` degrees. The table is a full circle when
        G * step is 360, and otherwise an arc, which may run through 0.
    coherent: False when only the magnitudes are known.
    names: the M column names of a survey.
    positions: (N, 2) in wavelengths, of the elements whose signals the responses mix, if known.
    states: (M, K) reactances in ohms, when the responses hold for those states only.
    frequency: in Hz, if known.
    holes: the first and last azimuths of stretches within the table that a survey did not measure.
    noise: (M,) relative noise power of an array's receivers, where a calibration shows that they differ.
    """

    vectors: Array
    start: float = 0.0
    step: float = 1.0
    coherent: bool = True
    names: tuple[str, ...] = ()
    positions: Array | None = None
    states: Array | None = None
    frequency: float | None = None
    holes: tuple[tuple[float, float], ...] = ()
    noise: Array | None = None

    def __post_init__(self) -> None:
        if self.vectors.ndim != 2 or len(self.vectors) < 2 or not np.isfinite(self.vectors).all():
            raise EsparError("a manifold needs finite responses at two or more azimuths")
        if not (np.isfinite(self.start) and 0 < self.step * (len(self.vectors) - 1) < 360):
            raise EsparError("a manifold's azimuths must rise, and go round the circle at most once")
        for labels in (self.names or None, self.states):
            if labels is not None and len(labels) != self.size:
                raise EsparError(f"a manifold of {self.size} responses has {len(labels)} names or states")

    @property
    def size(self) -> int:
        """M, the number of states or channels."""
        return self.vectors.shape[1]

    @property
    def circular(self) -> bool:
        """Whether the table covers the whole circle."""
        return abs(len(self.vectors) * self.step - 360) < 1e-6

    @cached_property
    def azimuths(self) -> Array:
        """(G,) rising azimuths of the table, in degrees; an arc through 0 goes on past 360."""
        return self.start + self.step * np.arange(len(self.vectors))

    def __call__(self, azimuths: ArrayLike, derivative: int = 0) -> Array:
        """Responses (..., M) at `azimuths` (...), or their derivative per degree."""
        return self._spline(self.nearest(azimuths), derivative)

    def nearest(self, azimuths: ArrayLike) -> Array:
        """The nearest covered azimuths, in the range of `self.azimuths`."""
        if self.circular:
            return np.subtract(azimuths, self.start) % 360 + self.start
        first, last = self.azimuths[0], self.azimuths[-1]
        opposite = (first + last) / 2 - 180
        return np.clip(np.subtract(azimuths, opposite) % 360 + opposite, first, last)

    def covers(self, azimuths: ArrayLike) -> Array:
        """Whether the responses at `azimuths` are known, and not held from an arc's end or guessed."""
        known = abs(angle_difference(self.nearest(azimuths), azimuths)) < 1e-6
        for first, last in self.holes:
            known = known & (np.subtract(azimuths, first) % 360 >= (last - first) % 360)
        return known

    @cached_property
    def _spline(self) -> CubicSpline:
        if not self.circular:
            return CubicSpline(self.azimuths, self.vectors)
        closed = np.vstack([self.vectors, self.vectors[:1]])
        return CubicSpline(np.append(self.azimuths, self.start + 360), closed, bc_type="periodic")
