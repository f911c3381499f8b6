"""Spatial spectra and their peaks: Bartlett, Capon, MUSIC (Schmidt 1986) and Root-MUSIC (Barabell 1983).

Each method takes R (D, D) and the number of sources, and gives the spectrum as a function of steering
vectors (n, D) of unit length.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import zheevr

from gr_espar.antenna.manifold import Manifold
from gr_espar.detection.subspace import eigen
from gr_espar.errors import EsparError
from gr_espar.estimation.geometry import element_mixing, line_direction, uniform_line
from gr_espar.units import Array

Spectrum = Callable[[Array], Array]


_ones = cache(np.ones)
_FIVE = np.arange(-2, 3)
_QUARTIC = np.linalg.inv(np.vander(_FIVE, increasing=True)).T


def _power_along(vectors: Array, basis: Array) -> Array:
    parts = vectors.dot(basis.conj()).view(float)
    parts *= parts
    # For so few columns, a product is several times quicker than a sum.
    return parts.dot(_ones(parts.shape[-1]))


def bartlett(matrix: Array, sources: int) -> Spectrum:
    """The power of a conventional beam."""
    values, basis = eigen(matrix)
    return lambda vectors: _power_along(vectors, basis * np.sqrt(values))


def capon(matrix: Array, sources: int) -> Spectrum:
    """The power of the minimum-variance beam."""
    values, basis = eigen(matrix)
    return lambda vectors: 1 / (_power_along(vectors, basis / np.sqrt(values)) + 1e-300)


def music(matrix: Array, sources: int) -> Spectrum:
    """One over the squared distance from the signal subspace; Ohira and Iigusa's eq. 34 for an ESPAR."""
    size = len(matrix)
    signal = zheevr(matrix, range="I", il=size - sources + 1, iu=size)[1][:, :sources]
    return lambda vectors: 1 / (1 + 1e-13 - _power_along(vectors, signal))


def summits(heights: Array, azimuths: Array, circular: bool, count: int, weights: ArrayLike = 1) -> Array:
    """Azimuths of the `count` highest peaks of `heights` times `weights`. The ends of an arc count.

    They are moved off the grid to the least of a quartic through the heights' reciprocals, which are smooth.
    """
    values = heights * weights
    if count == 1:
        found = values.argmax(keepdims=True)
    else:
        ends = (values[-1:], values[:1]) if circular else ([-np.inf], [-np.inf])
        padded = np.concatenate([ends[0], values, ends[1]])
        found = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
        found = found[np.argsort(-values[found])[:count]]
    first, step, last = azimuths[0], azimuths[1] - azimuths[0], max(2, len(values) - 3)
    tops = []
    for peak in found.tolist():
        middle = peak if circular else min(max(peak, 2), last)
        _, *terms = (1 / heights.take(middle + _FIVE, mode="wrap")).dot(_QUARTIC).tolist()
        tops.append(first + step * (middle + _least_near(peak - middle, *terms)))
    return np.array(tops)


def _least_near(at: float, first: float, second: float, third: float, fourth: float) -> float:
    """Where a quartic with these terms is least, within a node of `at`."""
    low, high = max(at - 1, -2), min(at + 1, 2)
    for _ in range(3):
        slope = first + at * (2 * second + at * (3 * third + at * 4 * fourth))
        bend = 2 * second + at * (6 * third + at * 12 * fourth)
        at = min(max(at - slope / max(bend, 1e-300), low), high)
    return at


def root_music(matrix: Array, manifold: Manifold, mapping: Array, sources: int) -> Array:
    """Candidate azimuths, best first, from the roots of the null spectrum; y is `mapping` @ manifold."""
    noise = mapping.conj().T @ eigen(matrix)[1][:, sources:]
    if line := uniform_line(manifold):
        # A polynomial in the phase step from one element to the next.
        noise = (element_mixing(manifold).conj().T @ noise)[line.order]
        projector = noise @ noise.conj().T
        roots = _inner_roots([projector.trace(lag) for lag in range(len(noise) - 1, -len(noise), -1)])
        cosines = np.angle(roots) / (2 * np.pi * line.spacing)
        return line.direction + np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    null = _power_along(manifold.vectors, noise)
    if not manifold.circular:
        if line_direction(manifold) != manifold.start:
            raise EsparError("root-music needs a line of elements or a full circle of azimuths; use music")
        null = np.concatenate([null, null[-2:0:-1]])
    # Any null spectrum is a short Fourier series in the azimuth (Rubsamen and Gershman 2009).
    series = np.fft.fft(null)
    strong = np.abs(series[: len(series) // 2]) > 1e-9 * series[0].real
    order = min(int(np.flatnonzero(strong).max()), 100)
    angles = np.degrees(np.angle(_inner_roots(series[np.arange(order, -order - 1, -1)])))
    # A line's roots come twice, once for each side.
    return manifold.start + (angles if manifold.circular else np.abs(angles[::2]))


def _inner_roots(coefficients: Array | list[complex]) -> Array:
    """One of each mirrored pair of roots, those nearest the unit circle first."""
    roots = np.roots(coefficients)
    return roots[np.argsort(np.abs(roots))[: len(roots) // 2]][::-1]
