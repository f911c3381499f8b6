"""An ESPAR's weight matrix W from sources at known bearings (Ohira and Iigusa, section 5.1.3).

W has far more entries than a few bearings fix well. So the port model is fitted first, with an offset and a
loss for each varactor, and W then departs from that only as far as helps to predict bearings left out.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from gr_espar.antenna.manifold import Manifold
from gr_espar.antenna.model import Antenna
from gr_espar.calibration.quality import Quality, sensitivity
from gr_espar.calibration.responses import Sightings
from gr_espar.errors import EsparError, warn
from gr_espar.units import Array, unit_rows

_FEWEST_BEARINGS = 3
_FOLDS = 12
_PASSES = 40
# How much a change of W is resisted, against the steering vectors' mean power. Infinity forbids any.
_RIDGES = (np.inf, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6)
# Misfit that an ohm of correction costs. It settles only what the measurements leave open.
_COST_OF_AN_OHM = 1e-4


def calibrate_weights(antenna: Antenna, states: Array, sightings: Sightings) -> tuple[Manifold, Quality]:
    """The manifold of the `states` (M, K) as built. The residual is that of bearings left out of W's fit."""
    nominal = antenna.manifold(states)
    if sightings.rows.shape[1] != len(states):
        raise EsparError(f"it has {sightings.rows.shape[1]} states, but the schedule has {len(states)}")
    bearings, index = np.unique(sightings.azimuths % 360, return_inverse=True)
    if len(bearings) < _FEWEST_BEARINGS:
        raise EsparError(f"it takes {_FEWEST_BEARINGS} or more bearings, and 12 round the circle do well")
    sightings = replace(sightings, rows=unit_rows(sightings.rows))
    fit = _Fit(antenna, states)
    corrections = fit.loads(sightings, np.zeros(2 * antenna.varactors))

    def left_out(ridge: float) -> float:
        misfits = []
        for fold in range(min(_FOLDS, len(bearings))):
            held = index % _FOLDS == fold
            weights = fit.weights(sightings.take(~held), corrections, ridge)
            misfits.append(fit.misfits(sightings.take(held), weights))
        return float(np.linalg.norm(np.vstack(misfits)) / np.sqrt(len(index)))

    residuals = {ridge: left_out(ridge) for ridge in _RIDGES}
    ridge = min(residuals, key=residuals.__getitem__)

    def manifold(rows: Array) -> Manifold:
        seen = replace(sightings, rows=unit_rows(rows))
        weights = fit.weights(seen, fit.loads(seen, corrections), ridge)
        return replace(nominal, vectors=antenna.steering.vectors @ weights.T, states=states)

    quality = Quality(residuals[ridge], sensitivity(manifold, sightings.rows, trials=8))
    quality.check(0.08, 0.25, "check the azimuths and their sense, the schedule, the model, and for echoes")
    if residuals[np.inf] > 0.25:
        warn(
            "no error of the loads explains the measurements, as if the azimuths ran clockwise or the "
            "varactors were in another order; bearings will follow the azimuths as given"
        )
    return manifold(sightings.rows), quality


class _Fit:
    """The two steps, for one antenna and schedule."""

    def __init__(self, antenna: Antenna, states: Array) -> None:
        self._antenna, self._states = antenna, states
        alike = (states[:, None] == states).all(axis=2)
        self._pooling = alike / alike.sum(axis=1)

    def loads(self, seen: Sightings, start: Array) -> Array:
        """(2 K,) ohms of reactance, and then of resistance, that each varactor has beyond the model's."""

        def costs(corrections: Array) -> Array:
            misfits = self.misfits(seen, self._modelled(corrections)) / np.sqrt(len(seen.rows))
            return np.concatenate([misfits.real.ravel(), misfits.imag.ravel(), _COST_OF_AN_OHM * corrections])

        return least_squares(costs, start, method="lm", xtol=1e-6, ftol=1e-6, max_nfev=50 * len(start)).x

    def weights(self, seen: Sightings, corrections: Array, ridge: float) -> Array:
        """(M, N) W^T. Each pass gives the rows the level and phase that the last predicts for them."""
        weights = modelled = self._modelled(corrections)
        if ridge == np.inf:
            return modelled
        steering = self._antenna.steering(seen.azimuths)
        gram = steering.conj().T @ steering
        spread = np.linalg.solve(
            gram + ridge * gram.trace().real / len(gram) * np.eye(len(gram)), steering.conj().T
        )
        for _ in range(_PASSES):
            predicted = steering @ weights.T
            errors: Array = _matched(seen, predicted) - steering @ modelled.T
            weights = modelled + self._pooling @ (spread @ errors).T
        return weights * np.linalg.norm(steering @ modelled.T) / np.linalg.norm(steering @ weights.T)

    def misfits(self, seen: Sightings, weights: Array) -> Array:
        """(R, M) by which the rows differ from what `weights` predicts, as a share of that."""
        predicted = unit_rows(self._antenna.steering(seen.azimuths) @ weights.T)
        return _matched(seen, predicted) - predicted

    def _modelled(self, corrections: Array) -> Array:
        offsets, losses = np.split(corrections, 2)
        return replace(self._antenna, loss=self._antenna.loss + losses).weights(self._states + offsets)


def _matched(seen: Sightings, predicted: Array) -> Array:
    """The rows at the level and phase of `predicted` (R, M), which also gives what was not measured."""
    unseen = seen.blind * np.sum(seen.blind.conj() * predicted, axis=1, keepdims=True)
    visible = predicted - unseen
    if np.iscomplexobj(seen.rows):
        rows, phases = seen.rows, np.angle(np.sum(seen.rows.conj() * visible, axis=1, keepdims=True))
    else:
        rows, phases = _less_noise(seen.rows**2, abs(visible) ** 2), np.angle(visible)
    return unit_rows(rows) * np.exp(1j * phases) * np.linalg.norm(visible, axis=1, keepdims=True) + unseen


def _less_noise(powers: Array, patterns: Array) -> Array:
    """(R, M) amplitudes, less the floor that a straight line of `powers` against `patterns` shows."""
    centred = patterns - patterns.mean(axis=1, keepdims=True)
    slopes = np.sum(centred * powers, axis=1) / (np.sum(centred**2, axis=1) + 1e-300)
    floors = np.clip(powers.mean(axis=1) - slopes * patterns.mean(axis=1), 0, powers.min(axis=1))
    return np.sqrt(powers - floors[:, None])
