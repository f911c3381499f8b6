"""The far field of modulated or noise-like sources, from probes on a sphere (Sayama and others, 2009)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gr_espar.errors import EsparError, warn
from gr_espar.lab.coherence import Capture, CoherentModes, coherent_modes, correlate_probes, shortcut_modes
from gr_espar.lab.spherical_waves import fit_waves, needed_order, radial_factors, wave_basis, wave_count
from gr_espar.units import SPEED_OF_LIGHT, Array, decibels


@dataclass(frozen=True, eq=False)
class SphereScan:
    """Probes on a sphere of `radius` metres, around sources that lie within `source_radius` of its centre."""

    frequency: float
    radius: float
    source_radius: float
    captures: Sequence[Capture]

    def __post_init__(self) -> None:
        if not 0 < self.source_radius < self.radius:
            raise EsparError(
                f"probes at radius {self.radius:g} m do not enclose a source of {self.source_radius:g} m"
            )
        if not 1e-3 < self.wavenumber * self.radius < 1e4:
            raise EsparError(
                f"the sphere's radius is {self.wavenumber * self.radius / (2 * np.pi):.3g} wavelengths; "
                "the frequency must be in Hz and the radius in metres"
            )
        for capture in self.captures:
            if not (np.abs(capture.positions[:, 0] - 90) <= 90).all():
                raise EsparError("theta must be from 0 to 180 degrees")

    @property
    def wavenumber(self) -> float:
        """In radians per metre."""
        return 2 * np.pi * self.frequency / SPEED_OF_LIGHT


@dataclass(frozen=True, eq=False)
class RadiatedField:
    """The field outside the sphere of `scan`.

    positions: (N, 2) theta and phi of the probes; `references` of them served as references.
    order: of the spherical waves.
    coefficients: (waves, p) of each coherent mode, without their radial factors.
    misfit: the share of the modes' power that the waves leave unexplained.
    """

    scan: SphereScan
    positions: Array
    references: int
    modes: CoherentModes
    order: int
    coefficients: Array
    misfit: float

    def rms(self, directions: Array, distance: float = np.inf) -> Array:
        """(D, 2) RMS of E_theta and E_phi toward `directions` (D, 2), theta and phi in degrees (eq. 12).

        It is in the samples' unit at `distance` metres; at infinity, it is the field times the distance.
        """
        if distance < self.scan.radius:
            raise EsparError(
                f"a distance of {distance:g} m is inside the probes' sphere of {self.scan.radius:g} m"
            )
        radial = radial_factors(self.order, self.scan.wavenumber * distance)
        scaled = self.coefficients * radial[:, None] / (distance if np.isfinite(distance) else 1)
        pieces = np.array_split(directions, len(directions) * len(scaled) // 2**20 + 1)
        return np.vstack(
            [
                np.linalg.norm(wave_basis(piece, self.order) @ scaled, axis=1).reshape(-1, 2)
                for piece in pieces
            ]
        )

    def directivity(self, directions: Array) -> Array:
        """(D,) in dBi."""
        return decibels(4 * np.pi * (self.rms(directions) ** 2).sum(axis=1) / self.mode_powers.sum())

    @property
    def mode_powers(self) -> Array:
        """(p,) the integral of each mode's squared far field over all directions."""
        return (np.abs(self.coefficients) ** 2).sum(axis=0)

    @property
    def next_reference(self) -> Array:
        """Theta and phi of the position with the most power that the references do not account for."""
        return self.positions[np.abs(self.modes.unexplained).reshape(-1, 2).sum(axis=1).argmax()]


def transform_near_field(
    scan: SphereScan, references: Array | None = None, shortcut: bool = False
) -> RadiatedField:
    """Correlate the probes, split their field into coherent modes, and expand each in spherical waves.

    references: (n, 2) theta and phi of the positions to correlate with; by default all that can be.
    shortcut: take the paper's approximation for few references, in place of the exact completion.
    """
    correlation = correlate_probes(scan.captures, references)
    modes = (shortcut_modes if shortcut else coherent_modes)(correlation)
    ka, kr = scan.wavenumber * scan.source_radius, scan.wavenumber * scan.radius
    order, on_sphere, residual = fit_waves(correlation.positions, modes.fields, needed_order(ka, kr, 1e-4))
    if not order:
        raise EsparError("the probes do not surround the source: no spherical wave can be fitted to them")
    power = (np.abs(modes.fields) ** 2).sum()
    coefficients = on_sphere * scan.radius / radial_factors(order, kr)[:, None]
    field = RadiatedField(
        scan,
        correlation.positions,
        len(correlation.references) // 2,
        modes,
        order,
        coefficients,
        residual / power,
    )
    # What noise leaves in the modes, and what the sources' fluctuation does between captures.
    chance = (modes.noise * modes.fields.size / power + (not correlation.simultaneous)) / correlation.samples
    spare = 1 - wave_count(order) / len(modes.fields)
    _judge(field, needed_order(ka, kr, 0.01), field.misfit - 3 * chance * spare)
    return field


def _judge(field: RadiatedField, needed: int, excess: float) -> None:
    """Warn of a result that needs care, and refuse a scan that its geometry cannot have given."""
    size = f"a source of radius {field.scan.source_radius:g} m"
    if field.order < needed:
        warn(
            f"the grid is too coarse for {size}: it resolves spherical waves to order {field.order}, and "
            f"{needed} is needed; cover the whole sphere in steps of at most {180 / (needed + 1):.3g} degrees"
        )
    elif excess > 0.05:
        raise EsparError(
            f"{field.misfit:.0%} of the scan's power cannot come from {size}; check the order of the "
            "positions and of the channels, the frequency and the radii"
        )
    elif excess > 1e-3:
        warn(
            f"{field.misfit:.1%} of the scan's power cannot come from {size}; check its size, and "
            "the probes' gains"
        )
    if not field.modes.enough:
        theta, phi = field.next_reference
        warn(f"the references miss some of the sources' power; add one at theta {theta:g}, phi {phi:g}")


def sphere_directions(step: float) -> Array:
    """(D, 2) theta from 0 to 180 and, within each, phi from 0, in steps of `step` degrees."""
    if not 0.25 <= step <= 90:
        raise EsparError(f"the step must be 0.25 to 90 degrees, not {step:g}")
    theta, phi = np.meshgrid(np.arange(0, 180 + 1e-9, step), np.arange(0, 360 - 1e-9, step), indexing="ij")
    return np.column_stack([theta.ravel(), phi.ravel()])
