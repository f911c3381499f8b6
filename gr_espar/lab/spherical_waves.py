"""Outgoing spherical waves, fitted to the tangential field on a sphere (Sayama and others, eq. 9 to 11).

Waves are listed by order n from 1; within it, by m from -n to n; and for each, M then N.
"""

import numpy as np
from scipy import linalg, special

from gr_espar.limits import check_limit
from gr_espar.units import Array

# A grid resolves the orders that it can fit with at most this condition number.
_MAX_CONDITION = 30


def wave_count(order: int) -> int:
    """The number of waves up to `order`."""
    return 2 * order * (order + 2)


def wave_basis(positions: Array, order: int) -> Array:
    """(2N, waves) theta and phi components of the orthonormal waves at `positions` (N, 2) in degrees."""
    check_limit("entries in one matrix", 2 * len(positions) * wave_count(order))
    # At the poles the waves have limits, which a point just beside them gives.
    theta = np.clip(np.radians(positions[:, :1]), 1e-6, np.pi - 1e-6)
    cosine, sine, phi = np.cos(theta), np.sin(theta), np.radians(positions[:, 1:])
    basis = np.empty((len(positions), 2, wave_count(order) // 2, 2), complex)
    # Normalised Legendre functions of the last two orders, by m from 0.
    last, before = np.zeros((2, len(positions), order + 1))
    last[:, 0] = np.sqrt(1 / (4 * np.pi))
    for n in range(1, order + 1):
        m = np.arange(n)
        legendre = np.zeros_like(last)
        back = np.sqrt(((n - 1) ** 2 - m**2) / abs(4 * (n - 1) ** 2 - 1))
        legendre[:, :n] = np.sqrt((4 * n**2 - 1) / (n**2 - m**2)) * (
            cosine * last[:, :n] - back * before[:, :n]
        )
        legendre[:, n] = np.sqrt(1 + 0.5 / n) * sine[:, 0] * last[:, n - 1]
        m = np.arange(-n, n + 1)
        turn = np.exp(1j * m * phi) / (sine * np.sqrt(n * (n + 1)))
        lower = np.sqrt((2 * n + 1) / (2 * n - 1) * (n**2 - m**2)) * last[:, abs(m)]
        along_theta = 1j * m * legendre[:, abs(m)] * turn
        along_phi = (lower - n * cosine * legendre[:, abs(m)]) * turn
        waves = basis[:, :, n**2 - 1 : n * (n + 2)]
        waves[:, 0, :, 0], waves[:, 1, :, 0] = along_theta, along_phi
        waves[:, 0, :, 1], waves[:, 1, :, 1] = -along_phi, along_theta
        last, before = legendre, last
    return basis.reshape(2 * len(positions), -1)


def radial_factors(order: int, kr: float) -> Array:
    """(waves,) kr exp(j kr) times h_n(kr) for M waves and g_n(kr) for N waves; `kr` may be infinite."""
    n = np.arange(1, order + 1)
    if np.isinf(kr):
        pair = np.array([1j ** (n + 1), 1j**n])
    else:
        hankel, slope = (
            special.spherical_jn(n, kr, d) - 1j * special.spherical_yn(n, kr, d) for d in (False, True)
        )
        pair = np.exp(1j * kr) * np.array([kr * hankel, hankel + kr * slope])
    return np.repeat(pair.T, 2 * n + 1, axis=0).ravel()


def needed_order(ka: float, kr: float, error: float) -> int:
    """The order past which a source within radius a leaves under `error` of its field at radius r."""
    n = np.arange(1, int(ka + 4 * ka ** (1 / 3)) + 30)
    with np.errstate(over="ignore", invalid="ignore"):
        hankel = np.hypot(special.spherical_jn(n, kr), special.spherical_yn(n, kr))
        powers = np.nan_to_num((2 * n + 1) * (special.spherical_jn(n, ka) * hankel) ** 2, posinf=0)
    tails = np.cumsum(powers[::-1])[::-1]
    return int(np.count_nonzero(tails > error**2 * tails[0]))


def fit_waves(positions: Array, fields: Array, highest: int) -> tuple[int, Array, float]:
    """Least-squares waves for `fields` (2N, p), up to order `highest` or as far as the grid resolves.

    Gives the order, the (waves, p) coefficients on the sphere, and the power that they leave unexplained.
    A fit, unlike the paper's integrals, needs neither the poles nor an even grid.
    """
    while wave_count(highest) > len(fields):
        highest -= 1
    if not highest:
        return 0, fields[:0], float((np.abs(fields) ** 2).sum())
    projections, triangle = linalg.qr_multiply(
        wave_basis(positions, highest), fields.conj().T, overwrite_a=True
    )
    order, refused = 0, highest + 1
    trial = highest
    while trial > order:
        values = linalg.svdvals(triangle[: wave_count(trial), : wave_count(trial)])
        order, refused = (trial, refused) if values[0] <= _MAX_CONDITION * values[-1] else (order, trial)
        trial = (order + refused) // 2
    count = wave_count(order)
    kept = projections.conj().T[:count]
    residual = max(float((np.abs(fields) ** 2).sum() - (np.abs(kept) ** 2).sum()), 0)
    return order, linalg.solve_triangular(triangle[:count, :count], kept) if order else kept, residual
