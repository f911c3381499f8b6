"""An ESPAR's Z and control curves, from current ratios and input impedance (Ohira and Iigusa, section 6.2).

Readings are (S, N): in each state the input impedance over the receiver's, and then the K current ratios.
"""

from dataclasses import dataclass, replace

import numpy as np

from gr_espar.antenna.manifold import Manifold
from gr_espar.antenna.model import Antenna
from gr_espar.calibration.probing import CAUSES, Probed
from gr_espar.calibration.quality import Quality, sensitivity, unexplained
from gr_espar.calibration.symmetry import basis, by_reciprocity, by_surroundings, check_size, renumbered
from gr_espar.errors import EsparError, warn
from gr_espar.units import Array

_MOST_STEPS = 10


@dataclass(frozen=True, eq=False)
class Extraction:
    """The model and, if it was measured by volts, each varactor's rising volts (P,) and impedances (P,)."""

    antenna: Antenna
    curves: tuple[tuple[Array, Array], ...] = ()

    def table(self) -> tuple[Array, Array]:
        """(P,) volts within the range that every varactor was measured over, and (P, K) impedances."""
        volts = np.unique(np.concatenate([own for own, _ in self.curves]))
        low, high = max(own[0] for own, _ in self.curves), min(own[-1] for own, _ in self.curves)
        if not low < high:
            raise EsparError("the varactors were not measured over a common range of volts")
        volts = volts[(volts >= low) & (volts <= high)]
        return volts, np.column_stack([np.interp(volts, *curve) for curve in self.curves])


def extract(antenna: Antenna, probed: Probed) -> tuple[Extraction, Quality]:
    """The model as built; `antenna` gives only the layout, the steering vector and the receiver.

    Z has the layout's symmetry, unless the measurements determine it without and fit far better so.
    """
    if probed.impedances is None or probed.controls is None:
        raise EsparError("extraction needs the column impedance, and volts1 or reactance1 and so on")
    readings = np.column_stack([probed.impedances / abs(antenna.receiver), probed.ratios[:, 1:]])
    ports = np.arange(len(antenna.impedance))
    layout = by_surroundings(antenna.positions / antenna.wavelength)
    # The fed element may be built otherwise than the rest.
    layout = renumbered(np.stack([layout, np.minimum.outer(ports, ports) == 0], -1))
    symmetric, free = (
        _Equations(antenna, groups, probed.controls, probed.volts)
        for groups in (layout, by_reciprocity(len(ports)))
    )
    if not symmetric.determined():
        raise EsparError("these states do not determine Z; from one state, change each varactor in turn")
    equations = symmetric
    if free.spare > 0 and free.determined() and free.residual(readings) < symmetric.residual(readings) / 2:
        equations = free
    solution = equations.solve(readings)
    states = equations.reactances(solution)

    def manifold(noisy: Array) -> Manifold:
        return equations.result(equations.solve(noisy)).antenna.manifold(states)

    quality = Quality(equations.residual(readings), sensitivity(manifold, readings, trials=12))
    quality.check(0.05, 0.3, CAUSES + ("" if probed.volts else ", or state the settings in volts"))
    if not equations.spare:
        warn("there is no state to spare, so the residual cannot show a mistake; measure one more")
    return equations.result(solution), quality


class _Equations:
    """Eq. 40 and 41 for all states: Z i = v, divided by the feed's current.

    The unknowns are one for each group of Z's entries, less the varactor ports' own, and then each
    z_kk + j x_k: one for every voltage that the varactor had or, if the reactances are known, z_kk alone.
    """

    def __init__(self, antenna: Antenna, groups: Array, controls: Array, volts: bool) -> None:
        self._antenna, self._controls, self._volts = antenna, controls, volts
        parts = basis(groups)
        self._parts = parts[~parts[:, 1:, 1:].diagonal(axis1=1, axis2=2).any(axis=1)]
        settings = [np.unique(column * volts, return_inverse=True) for column in controls.T]
        self._settings = [values for values, _ in settings]
        self._ends = np.cumsum([len(self._parts), *map(len, self._settings)])
        # (S, K): which unknown each varactor port has in each state.
        self._own = np.column_stack([index for _, index in settings]) + self._ends[:-1]
        self._known = np.pad(1j * controls * (not volts), ((0, 0), (1, 0)))
        self.spare = self._known.size - self._ends[-1]
        check_size(self._known.size, self._ends[-1])

    def determined(self) -> bool:
        """Asked of a made-up antenna, since noise gives any measured system full rank."""
        unknowns = 50 * np.exp(2j * np.pi * np.random.default_rng(0).random(self._ends[-1]))
        system = self._system(self._predict(unknowns)[0]).reshape(self._known.size, -1)
        return self.spare >= 0 and np.linalg.cond(system) < 1e9

    def solve(self, readings: Array) -> Array:
        """The unknowns: from the paper's linear system, and then moved to predict the readings best.

        The linear system alone is biased, for the noisy ratios stand among its coefficients.
        """
        scale, ratios = abs(self._antenna.receiver), _ratios(readings)
        voltages = -self._known * ratios
        voltages[:, 0] = readings[:, 0] * scale
        unknowns = _least_squares(self._system(readings), voltages)
        predicted, matrices = self._predict(unknowns)
        for _ in range(_MOST_STEPS):
            # With the feed's ratio fixed at 1, the input impedance takes its place as what may change.
            matrices[:, :, 0] = -scale * np.eye(ratios.shape[1])[0]
            step = _least_squares(np.linalg.solve(matrices, self._system(predicted)), predicted - readings)
            nearer, matrices = self._predict(unknowns + step)
            if not unexplained(readings, nearer) < 0.9999 * unexplained(readings, predicted):
                break
            unknowns, predicted = unknowns + step, nearer
        return unknowns

    def residual(self, readings: Array) -> float:
        """That of Quality, shared among the equations that are to spare."""
        misfit = unexplained(readings, self._predict(self.solve(readings))[0])
        return float(misfit * np.sqrt(readings.size / max(self.spare, 1)))

    def result(self, unknowns: Array) -> Extraction:
        """No measurement splits z_kk + j x_k: by volts, the element keeps the reactance that it was given."""
        shared, *curves, _ = np.split(unknowns, self._ends)
        own = np.array([curve[0] for curve in curves])
        if self._volts:
            own = [curve.real.min() for curve in curves] + 1j * self._antenna.impedance.diagonal()[1:].imag
        impedance = np.tensordot(shared, self._parts, 1) + np.diag([0, *own])
        rest = zip(self._settings, [curve - z for curve, z in zip(curves, own, strict=True)], strict=True)
        return Extraction(replace(self._antenna, impedance=impedance, loss=0.0), tuple(rest) * self._volts)

    def reactances(self, unknowns: Array) -> Array:
        """(S, K) of the measured states, as `result` counts them."""
        if not self._volts:
            return self._controls
        return (unknowns[self._own] - self._antenna.impedance.diagonal()[1:]).imag

    def _system(self, readings: Array) -> Array:
        """(S, N, unknowns), which gives each port's voltage but for the known reactances' share."""
        ratios = _ratios(readings)
        system = np.zeros((*ratios.shape, self._ends[-1]), complex)
        system[..., : len(self._parts)] = np.einsum("gij,sj->sig", self._parts, ratios)
        np.put_along_axis(system[:, 1:], self._own[..., None], ratios[:, 1:, None], axis=2)
        return system

    def _predict(self, unknowns: Array) -> tuple[Array, Array]:
        """The readings, and (S, N, N) each state's Z with its loads."""
        diagonals = self._known + np.pad(unknowns[self._own], ((0, 0), (1, 0)))
        matrices = np.tensordot(unknowns[: len(self._parts)], self._parts, 1) + diagonals[:, None] * np.eye(
            diagonals.shape[1]
        )
        currents = np.linalg.pinv(matrices)[..., 0]
        numerators = np.column_stack(
            [np.full(len(currents), 1 / abs(self._antenna.receiver)), currents[:, 1:]]
        )
        return numerators / (currents[:, :1] + 1e-300), matrices


def _ratios(readings: Array) -> Array:
    return np.column_stack([np.ones(len(readings)), readings[:, 1:]])


def _least_squares(system: Array, wanted: Array) -> Array:
    return np.linalg.lstsq(system.reshape(wanted.size, -1), wanted.ravel(), rcond=None)[0]
