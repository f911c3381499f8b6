"""The broadside pattern of a planar array over direction cosines u and v, and its figures of merit."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, sparse, special

from gr_espar.units import Array, decibels

# Elements are spread on a grid of this step, in wavelengths, by a kernel of this many taps. That is twice
# as fine as the visible region needs, which keeps the transform's error near -80 dB.
_STEP = 0.25
_TAPS = 5
# Samples kept past the horizon, so that the pattern can be interpolated up to it.
_MARGIN = 5


class ArrayFactor:
    """A non-uniform FFT from real amplitudes at `sites` (N, 2) wavelengths to the (V, U) half plane u >= 0.

    The other half is its mirror image. Each sidelobe is `oversample` samples wide.
    """

    def __init__(self, sites: Array, oversample: float) -> None:
        extent = np.ptp(sites, axis=0)
        cells = (sites - sites.min(axis=0)) / _STEP
        first = np.ceil(cells - _TAPS / 2)
        taps = np.arange(_TAPS)
        kernels = _kernel((first - cells)[..., None] + taps).astype(np.float32)
        x, y = np.moveaxis((first - first.min(axis=0)).astype(np.int32)[..., None] + taps, 1, 0)
        self._shape = (int(y.max()) + 1, int(x.max()) + 1)
        self._spread = sparse.csr_matrix(
            (
                (kernels[:, 1, :, None] * kernels[:, 0, None, :]).ravel(),
                (y[:, :, None] * self._shape[1] + x[:, None, :]).ravel(),
                np.arange(len(sites) + 1) * _TAPS**2,
            ),
            shape=(len(sites), self._shape[0] * self._shape[1]),
        )
        self._sizes = [fft.next_fast_len(int(max(oversample * side, 32) / _STEP), True) for side in extent]
        last_u, last_v = (size // 4 + _MARGIN for size in self._sizes)
        self._rows = np.arange(-last_v, last_v + 1)
        self.u = np.arange(last_u + 1) / (self._sizes[0] * _STEP)
        self.v = self._rows / (self._sizes[1] * _STEP)
        # Undoes the kernel, and refers the phase to the middle of the array.
        middle = (cells.mean(axis=0) - first.min(axis=0)) * _STEP
        by_u, by_v = (
            np.exp(2j * np.pi * shift * cosines) / _kernel_spectrum(cosines)
            for shift, cosines in zip(middle, (self.u, self.v), strict=True)
        )
        self._gain = np.outer(by_v, by_u).astype(np.complex64)

    def __call__(self, amplitudes: Array) -> Array:
        grid = (self._spread.T @ amplitudes.astype(np.float32)).reshape(self._shape)
        along_x = fft.rfft(grid, self._sizes[0])[:, : len(self.u)]
        return fft.fft(along_x, self._sizes[1], axis=0)[self._rows] * self._gain

    def beams(self, strengths: Array) -> Array:
        """The adjoint: (N,) real amplitudes that lay beams of complex `strengths` (V, U) on the pattern."""
        padded = np.zeros((self._sizes[1], len(self.u)), np.complex64)
        padded[self._rows] = strengths * self._gain.conj()
        padded[:, 0] *= 2
        along_y = fft.ifft(padded, axis=0, norm="forward")[: self._shape[0]]
        grid = fft.irfft(along_y, self._sizes[0], norm="forward")[:, : self._shape[1]]
        return self._spread @ grid.ravel() / 2

    def sidelobe_region(self, pattern: Array) -> Array:
        """(V, U) which samples are visible, and cannot be reached by going downhill from broadside."""
        main = {(len(self.v) // 2, 0)}
        stack = list(main)
        while stack:
            row, column = stack.pop()
            for near in ((row + i, column + j) for i in (-1, 0, 1) for j in (-1, 0, 1)):
                within = 0 <= near[0] < len(self.v) and 0 <= near[1] < len(self.u)
                if not within or near in main:
                    continue
                # A turn of phase shows a null between the samples. The slack follows the level ridge of a
                # line array through the transform's error.
                change = complex(pattern[near]) / (complex(pattern[row, column]) or 1)
                if change.real > 0 and abs(change) <= 1.002:
                    main.add(near)
                    stack.append(near)
        region = np.hypot(self.u, self.v[:, None]) <= 1
        region[tuple(np.transpose(list(main)))] = False
        return region


@dataclass(frozen=True, eq=False)
class Pattern:
    """A pattern in dB below the main beam.

    directivity: in dBi.
    x_sidelobe, y_sidelobe, sidelobe: peaks in the two cuts and over the visible region, or None.
    x_cut, y_cut: (2, n) sin(theta) from 0 to 1, and the level.
    u, v, levels: the (V, U) pattern, which reaches a little past the horizon.
    """

    directivity: float
    x_sidelobe: float | None
    y_sidelobe: float | None
    sidelobe: float | None
    x_cut: Array
    y_cut: Array
    u: Array
    v: Array
    levels: Array


def element_power(sine: Array, element: float | None) -> Array:
    """The power pattern cos(theta)^`element` at sin(theta); None is an isotropic element."""
    return np.maximum(1 - sine**2, 0) ** ((element or 0) / 2)


def array_pattern(sites: Array, amplitudes: Array, element: float | None = None) -> Pattern:
    """The pattern of `amplitudes` (N,) at `sites` (N, 2) wavelengths, without coupling.

    Elements radiate cos(theta)^`element` in power into the front half space, or with None are isotropic.
    """
    sites, amplitudes = sites[amplitudes > 0], amplitudes[amplitudes > 0] / amplitudes.sum()
    # The first sidelobe of a deep taper is narrow, so sample as finely as is cheap.
    factor = ArrayFactor(sites, np.clip(250 / max(np.ptp(sites, axis=0).max(), 1), 4, 10))
    pattern = factor(amplitudes)
    half = np.abs(pattern) ** 2
    power = np.hstack([half[::-1, :0:-1], half])
    u, v = np.concatenate([-factor.u[:0:-1], factor.u]), factor.v
    spline = ndimage.spline_filter(power, 5)

    def interpolate(at_u: Array, at_v: Array) -> Array:
        where = [(at_v - v[0]) / (v[1] - v[0]), (at_u - u[0]) / (u[1] - u[0])]
        values = ndimage.map_coordinates(spline, where, order=5, prefilter=False, mode="mirror")
        return values * element_power(np.hypot(at_u, at_v), element)

    # Lobes peak between the samples, so look closely around the highest ones.
    candidates = half * element_power(np.hypot(factor.u, v[:, None]), element)
    candidates *= factor.sidelobe_region(pattern)
    candidates *= candidates == ndimage.maximum_filter(candidates, 3)
    highest = np.argpartition(candidates.ravel(), -200)[-200:]
    rows, columns = np.unravel_index(highest[candidates.flat[highest] > 0], half.shape)
    fine = np.linspace(-0.5, 0.5, 11)
    near = (factor.u[columns] + 1j * v[rows])[:, None, None] + (
        fine * (u[1] - u[0]) + 1j * fine[:, None] * (v[1] - v[0])
    )
    near /= np.maximum(np.abs(near), 1)
    sidelobe = float(decibels(interpolate(near.real, near.imag).max())) if len(rows) else None

    # The power pattern is band-limited, so this many nodes integrate it.
    nodes = int(2.2 * np.hypot(*np.ptp(sites, axis=0))) + 24
    theta, weights = special.roots_legendre(nodes)
    sine = np.sin((theta + 1) * np.pi / 4)
    ring = sine[:, None] * np.exp(1j * np.pi * np.arange(3 * nodes // 2) / (3 * nodes // 2))
    front = np.pi**2 / 2 * (weights * sine) @ interpolate(ring.real, ring.imag).mean(axis=1)
    directivity = float(decibels(4 * np.pi / front / (2 if element is None else 1)))

    (x_cut, x_sidelobe), (y_cut, y_sidelobe) = (_cut(along, amplitudes, element) for along in sites.T)
    sidelobe = max((peak for peak in (sidelobe, x_sidelobe, y_sidelobe) if peak is not None), default=None)
    levels = decibels(power * element_power(np.hypot(u, v[:, None]), element))
    return Pattern(directivity, x_sidelobe, y_sidelobe, sidelobe, x_cut, y_cut, u, v, levels)


def _cut(coordinates: Array, amplitudes: Array, element: float | None) -> tuple[Array, float | None]:
    lines, line = np.unique(coordinates, return_inverse=True)
    factor = ArrayFactor(np.column_stack([lines, np.zeros_like(lines)]), 32)
    sine = factor.u[factor.u <= 1]
    magnitude = np.abs(factor(np.bincount(line, amplitudes))[len(factor.v) // 2, : len(sine)])
    levels = decibels(magnitude**2 * element_power(sine, element))
    rising = np.flatnonzero(magnitude > 1.002 * np.minimum.accumulate(magnitude))
    return np.array([sine, levels]), float(levels[rising[0] :].max()) if len(rising) else None


def _kernel(offsets: Array) -> Array:
    """The exponential-of-a-semicircle window at `offsets` in grid steps."""
    return np.exp(2.3 * _TAPS * (np.sqrt(np.maximum(1 - (2 * offsets / _TAPS) ** 2, 0)) - 1))


def _kernel_spectrum(cosines: Array) -> Array:
    nodes, weights = special.roots_legendre(32)
    offsets = nodes * _TAPS / 2
    return np.cos(2 * np.pi * _STEP * np.outer(cosines, offsets)) @ (weights * _kernel(offsets)) * _TAPS / 2
