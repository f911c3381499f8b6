"""Eigenvalues of correlation matrices, and what noise alone does to them."""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs, zheev
from scipy.special import lambertw

from gr_espar.units import Array, squared

# Single-precision samples cannot show an eigenvalue further below the largest than this.
_DYNAMIC_RANGE = 1e-6


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues of a Hermitian matrix, falling and positive, and its eigenvectors as columns."""
    values, vectors, _ = zheev(matrix)
    return np.maximum(values[::-1], _DYNAMIC_RANGE * values[-1] + 1e-300), vectors[:, ::-1]


def orthonormal(columns: Array) -> Array:
    """A basis for them, in their own precision. LAPACK's usual wrappers take longer than a small QR does."""
    factor, expand = get_lapack_funcs(("geqrf", "orgqr"), (columns,))
    factors, scales, *_ = factor(columns)
    return expand(factors[:, : len(scales)], scales, overwrite_a=True)[0]


@lru_cache
def _tracy_widom_quantile(chance: float) -> float:
    """Solves the upper tail of the complex law, exp(-4/3 s^1.5) / (16 pi s^1.5) = chance."""
    return float((0.75 * lambertw(1 / (12 * np.pi * chance)).real) ** (2 / 3))


def noise_edge(size: int, snapshots: float, chance: float) -> float:
    """The largest eigenvalue of unit noise passes this with the given chance (Johnstone 2001)."""
    rows, columns = size**0.5, snapshots**0.5
    width = (rows + columns) * (1 / rows + 1 / columns) ** (1 / 3)
    return float(((rows + columns) ** 2 + _tracy_widom_quantile(chance) * width) / snapshots)


def has_signal(matrix: Array, snapshots: float, false_alarm: float) -> bool:
    """Whether the rows are correlated beyond chance. Unequal noise powers alone do not count."""
    scale = np.sqrt(np.maximum(matrix.diagonal().real, 1e-300))
    return eigen(matrix / np.outer(scale, scale))[0][0] > noise_edge(len(matrix), snapshots, false_alarm)


def independent_share(spectrum: Array) -> float:
    """The share of samples that count as independent, from the Fourier coefficients of their noise."""
    powers = squared(spectrum).astype(float).ravel()
    # For white Gaussian noise the fourth moment is twice the squared second.
    return float(min(1.0, 2 * powers.sum() ** 2 / len(powers) / (powers @ powers))) if powers.any() else 1.0
