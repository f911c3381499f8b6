"""A model of what is on the air, and of how the antenna differs from its own model, fitted to dwells.

Only powers are fitted, so the carrier's phase may do anything between dwells. Each signal is a plane wave
plus a scattered part, whose size is learnt: it vanishes in the open and takes over among echoes.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gr_espar.adaptation.beams import gains_and_slopes
from gr_espar.antenna.model import Antenna
from gr_espar.units import Array

# Expected errors of the loads' reactance and resistance, in ohms.
_OFFSET, _LOSS = 5.0, 3.0
# Residuals beyond this many standard errors count less and less, so that one bad dwell does no harm.
_OUTLIER = 3.0
# What a signal must explain, in squared standard errors, to be worth having.
_SIGNAL_COST = 14.0
_SCATTER_RANGE = (0.003, 1.0)


@dataclass(frozen=True, eq=False)
class Rows:
    """R measured powers, each a sum over some of the signals in one of the states.

    states: (n, K) ohms.
    dwell: (R,) index of the state.
    kind: (R,) ALL, WANTED (the first signal), UNWANTED, or WEAKER (all but the strongest in that state).
    power, floor, error: (R,) log(power + floor) has the standard `error`.
    """

    states: Array
    dwell: Array
    kind: Array
    power: Array
    floor: Array
    error: Array


ALL, WANTED, UNWANTED, WEAKER = range(4)


@dataclass(frozen=True, eq=False)
class Ports:
    """An antenna with the tables that fitting needs."""

    antenna: Antenna

    @cached_property
    def table(self) -> Array:
        """(360, N) steering vectors at whole degrees."""
        return self.antenna.steering(np.arange(360.0))

    @cached_property
    def basis(self) -> Array:
        """(N, N) rows that, with unit random weights, add up to a wave from all round."""
        values, vectors = np.linalg.eigh(self.table.T @ self.table.conj() / 360)
        # Waves from above and below, and a wrong model, reach what those in the plane do not.
        return (vectors * np.sqrt(np.maximum(values, 0) + 0.01 * values.mean())).T


@dataclass(frozen=True, eq=False)
class Scene:
    """J signals and noise.

    azimuths, levels: (J,) degrees, and log amplitudes.
    scattered: (J, N) complex weights of `Ports.basis`, relative to the plane wave.
    scatter: (J,) the size expected of those weights.
    noise: log power.
    offsets: (K,) ohms of reactance, and `loss` ohms of resistance, that the loads have beyond the model's.
    cost: twice the negative log evidence, when last fitted.
    misfit: mean squared residual in standard errors, when last fitted; about 1 if the model is right.
    """

    ports: Ports
    azimuths: Array
    levels: Array
    scattered: Array
    scatter: Array
    noise: float
    offsets: Array
    loss: float = 0.0
    cost: float = np.inf
    misfit: float = np.inf

    @cached_property
    def antenna(self) -> Antenna:
        """The antenna with the fitted loss."""
        return replace(self.ports.antenna, loss=self.ports.antenna.loss + self.loss)

    @cached_property
    def waves(self) -> Array:
        """(J, N) what each signal induces at the ports."""
        plane = self.ports.antenna.steering(self.azimuths)
        return np.exp(self.levels)[:, None] * (plane + self.scattered @ self.ports.basis)

    def powers(self, states: Array) -> Array:
        """(n, J + 1) power of each signal, and then of the noise, in `states` (n, K)."""
        return self._with_noise(self.antenna.weights(states + self.offsets) @ self.waves.T)

    def _with_noise(self, gains: Array) -> Array:
        return np.column_stack([gains.real**2 + gains.imag**2, np.full(len(gains), np.exp(self.noise))])


def fit(scene: Scene, rows: Rows, steps: int) -> Scene:
    """Improve `scene` by Levenberg-Marquardt steps, and learn from the evidence how scattered each signal is."""
    damping = 1e-4
    residuals, jacobian = _linearise(scene, rows)
    for _ in range(steps):
        values, precision = _prior(scene)
        normal, gradient = _normal_equations(residuals, jacobian, values, precision)
        cost = _cost(residuals, values, precision)
        for _ in range(4):
            moved = _moved(scene, -np.linalg.solve(normal + np.diag(damping * normal.diagonal()), gradient))
            linearised = _linearise(moved, rows)
            if (gained := cost - _cost(linearised[0], *_prior(moved))) > 0:
                scene, (residuals, jacobian), damping = moved, linearised, damping / 5
                break
            damping *= 20
        if gained < 0.3:
            break
    return _weighed(scene, residuals, jacobian)


def _linearise(scene: Scene, rows: Rows) -> tuple[Array, Array]:
    """Residuals (R,) in standard errors, and their slopes (R, P) in the order that `_moved` takes."""
    weights, gains, slopes = gains_and_slopes(scene.antenna, rows.states + scene.offsets, scene.waves)
    powers = scene._with_noise(gains)[rows.dwell]
    member = np.ones(powers.shape)
    member[rows.kind == WANTED, 1:] = 0
    member[rows.kind == UNWANTED, 0] = 0
    weaker = np.flatnonzero(rows.kind == WEAKER)
    member[weaker, powers[weaker, :-1].argmax(axis=1)] = 0
    predicted = (member * powers).sum(axis=1) + rows.floor
    member /= (predicted * rows.error)[:, None]
    pull = 2 * member[:, :-1] * gains[rows.dwell].conj()
    scaled = pull * np.exp(scene.levels)
    turned = (weights @ scene.ports.antenna.steering(scene.azimuths, 1).T)[rows.dwell]
    scattered = (scaled[..., None] * (weights @ scene.ports.basis.T)[rows.dwell, None]).reshape(len(pull), -1)
    loads = (slopes[rows.dwell] @ pull[..., None])[..., 0]
    columns = (
        (scaled * turned).real,
        2 * (member * powers)[:, :-1],
        scattered.real,
        -scattered.imag,
        member[:, -1] * powers[:, -1],
        loads.real,
        loads.imag.sum(axis=1),
    )
    return np.log(predicted / (rows.power + rows.floor)) / rows.error, np.column_stack(columns)


def _moved(scene: Scene, step: Array) -> Scene:
    count, size = len(scene.levels), scene.scattered.size
    real, imaginary = step[2 * count : 2 * (count + size)].reshape(2, count, -1)
    rest = step[2 * (count + size) :]
    return replace(
        scene,
        azimuths=scene.azimuths + step[:count],
        levels=scene.levels + np.clip(step[count : 2 * count], -1, 1),
        scattered=scene.scattered + real + 1j * imaginary,
        noise=scene.noise + float(np.clip(rest[0], -1.5, 1.5)),
        offsets=scene.offsets + rest[1:-1],
        loss=max(scene.loss + rest[-1], -float(np.min(scene.ports.antenna.loss))),
    )


def _prior(scene: Scene) -> tuple[Array, Array]:
    """(P,) each parameter's distance from what is expected of it, and the precision of that expectation.

    Nothing is expected of azimuths, levels and noise: their small precisions only keep steps short.
    """
    count, ports = scene.scattered.shape
    scattered, spread = scene.scattered.ravel(), np.repeat(scene.scatter / 2**0.5, ports)
    values = (np.zeros(2 * count), scattered.real, scattered.imag, [0], scene.offsets, [scene.loss])
    sizes = ([30] * count, [1] * count, spread, spread, [1], [_OFFSET] * len(scene.offsets), [_LOSS])
    return np.concatenate(values), np.concatenate(sizes) ** -2.0


def _cost(residuals: Array, values: Array, precision: Array) -> float:
    return float(_OUTLIER**2 * np.log1p((residuals / _OUTLIER) ** 2).sum() + precision @ values**2)


def _normal_equations(
    residuals: Array, jacobian: Array, values: Array, precision: Array
) -> tuple[Array, Array]:
    weighted = jacobian.T / (1 + (residuals / _OUTLIER) ** 2)
    return weighted @ jacobian + np.diag(precision), weighted @ residuals + precision * values


def _weighed(scene: Scene, residuals: Array, jacobian: Array) -> Scene:
    """The scene with its cost, its misfit, and MacKay's update of the scatter."""
    values, precision = _prior(scene)
    normal = _normal_equations(residuals, jacobian, values, precision)[0] / np.sqrt(
        np.outer(precision, precision)
    )
    count, size = len(scene.levels), scene.scattered.size
    determined = 1 - np.linalg.inv(normal).diagonal()
    each = determined[2 * count : 2 * (count + size)].reshape(2, count, -1).sum(axis=(0, 2))
    scatter = np.sqrt(2 * (abs(scene.scattered) ** 2).sum(axis=1) / np.maximum(each, 1e-9))
    scatter = np.clip(np.maximum(scatter, scene.scatter / 2), *_SCATTER_RANGE)
    cost = _cost(residuals, values, precision) + np.linalg.slogdet(normal)[1] + _SIGNAL_COST * count / 2
    misfit = _cost(residuals, 0 * values, precision) / max(len(residuals) - determined.sum(), 1)
    return replace(scene, scatter=scatter, cost=float(cost), misfit=float(misfit))
