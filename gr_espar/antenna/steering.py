"""Pointing an ESPAR's beam at a known azimuth (Ohira and Iigusa, 4.1.1)."""

import numpy as np
from scipy.optimize import minimize

from gr_espar.antenna.model import Antenna
from gr_espar.errors import EsparError
from gr_espar.units import Array

USUAL_LIMITS = (-300.0, 300.0)
"""Ohms within which reactances are sought, unless the user or a varactor says otherwise."""

_CANDIDATES = 512
_CLIMBS = 8
# Ohms, about an element's resistance. A load acts on the scale of arctan(x / this), not of x.
_SCALE = 50.0


def quasi_in_phase(antenna: Antenna, azimuth: float) -> Array:
    """(K,) reactances whose weights come nearest to the conjugate of the steering vector (eq. 22)."""
    wanted = antenna.steering(azimuth).conj()
    loads = np.divide(-antenna.impedance @ wanted, wanted, out=np.zeros_like(wanted), where=wanted != 0)
    return loads.imag[antenna.feeds :]


def steer(antenna: Antenna, azimuth: float, limits: tuple[float, float] = USUAL_LIMITS) -> Array:
    """(K,) reactances within `limits` ohms that give the most realised gain toward `azimuth`."""
    if not antenna.varactors:
        raise EsparError("the antenna has no varactors, so it cannot be steered")
    if not -np.inf < limits[0] < limits[1] < np.inf:
        raise EsparError(f"the reactance limits must be finite and rising, not {limits[0]:g}, {limits[1]:g}")
    toward = antenna.steering(azimuth)
    low, high = np.arctan(np.divide(limits, _SCALE))

    def cost(angles: Array) -> tuple[float, Array]:
        reactances = _SCALE * np.tan(angles)
        gain = antenna.weights(reactances) @ toward
        slope = 2 * (gain.conj() * (antenna.weight_gradient(reactances) @ toward)).real
        return -float(abs(gain) ** 2), -slope * _SCALE / np.cos(angles) ** 2

    # The gain has local maxima, so the best of some scattered states are climbed as well.
    scattered = np.random.default_rng(0).uniform(low, high, (_CANDIDATES, antenna.varactors))
    gains = [abs(antenna.weights(_SCALE * np.tan(angles)) @ toward) for angles in scattered]
    first = np.arctan(np.clip(quasi_in_phase(antenna, azimuth), *limits) / _SCALE)
    bounds = [(low, high)] * antenna.varactors
    climbs = [
        minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds)
        for start in (first, *scattered[np.argsort(gains)[-_CLIMBS:]])
    ]
    return np.clip(_SCALE * np.tan(min(climbs, key=lambda climb: climb.fun).x), *limits)
