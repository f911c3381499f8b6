"""Densities for thinning: (N,) weights at the sites of an aperture."""

import numpy as np
from scipy import special

from gr_espar.errors import EsparError, warn
from gr_espar.lab.aperture import Aperture
from gr_espar.lab.array_factor import ArrayFactor, array_pattern
from gr_espar.units import Array


def taylor_density(
    sites: Array, sidelobe: float = 30.0, nbar: int | None = None, diameter: float | None = None
) -> Array:
    """The circular Taylor distribution with `nbar` - 1 sidelobes near `sidelobe` dB below the beam.

    It spans a centred disc of `diameter` or, with none, the ellipse that has the sites' proportions and
    just holds them.
    """
    if not 18 <= sidelobe <= 80:
        raise EsparError(f"a Taylor sidelobe level must be 18 to 80 dB below the beam, not {sidelobe:g}")
    a_squared = (np.arccosh(10 ** (sidelobe / 20)) / np.pi) ** 2
    # The least that gives the level, and one more.
    nbar = nbar or int(2 * a_squared + 2)
    if not 2 <= nbar <= 50:
        raise EsparError(f"n-bar must be 2 to 50, not {nbar}")
    if diameter:
        radii = 2 * np.hypot(*sites.T) / diameter
    else:
        centred = sites - (sites.min(axis=0) + sites.max(axis=0)) / 2
        radii = np.hypot(*(centred / np.maximum(np.ptp(sites, axis=0), 1e-9)).T)
        # Each site stands for a cell, so the rim lies a little beyond the last one.
        radii /= radii.max() * (1 + 0.1 / np.sqrt(len(sites)))
    *uniform_nulls, last = special.jn_zeros(1, nbar) / np.pi
    nulls_squared = last**2 * (a_squared + (np.arange(1, nbar) - 0.5) ** 2) / (a_squared + (nbar - 0.5) ** 2)
    density = np.ones(len(sites))
    for index, null in enumerate(uniform_nulls):
        others = np.delete(uniform_nulls, index)
        sample = np.prod(1 - null**2 / nulls_squared) / np.prod(1 - null**2 / others**2)
        density -= sample * special.j0(np.pi * null * radii) / special.j0(np.pi * null)
    if density.min() < 0:
        raise EsparError(f"the Taylor distribution for {sidelobe:g} dB goes negative at n-bar {nbar}")
    return density


def cancelled_density(aperture: Aperture, sidelobe: float = 30.0) -> Array:
    """A density for any outline, with no sidelobe above `sidelobe` dB below the beam (claim 10).

    From uniform excitation, each round lays beams of opposite phase on the sidelobes that are too high.
    """
    factor = ArrayFactor(aperture.sites, 8)
    # Aims a little lower, since the rounds only approach their goal and lobes peak between samples.
    goal, enough = (10 ** (-(sidelobe + margin) / 20) for margin in (1.2, 0.5))
    weights = best = aperture.areas / aperture.areas.sum()
    lowest = np.inf
    for _ in range(100):
        pattern = factor(weights)
        sidelobes = np.abs(pattern) * factor.sidelobe_region(pattern)
        if sidelobes.max() < lowest:
            best, lowest = weights, sidelobes.max()
        if lowest <= enough:
            break
        excess = pattern * (1 - goal / np.maximum(sidelobes, goal))
        beams = factor.beams(excess)
        effect = factor(beams) * (sidelobes > goal)
        weights = np.maximum(weights - beams * np.vdot(effect, excess).real / np.vdot(effect, effect).real, 0)
        weights /= weights.sum()
    reached = array_pattern(aperture.sites, best).sidelobe
    if reached is not None and reached > -sidelobe:
        warn(f"cancelling reached sidelobes of {reached:.1f} dB, not {-sidelobe:g}")
    return best / aperture.areas
