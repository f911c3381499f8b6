"""Inductors for a wanted reactance range, and the harmonics of the diode (Ohira and Iigusa, 3.2 to 3.4)."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import boxcox

from gr_espar.antenna.model import Antenna
from gr_espar.antenna.steering import steer
from gr_espar.antenna.varactor_circuit import Circuit
from gr_espar.errors import EsparError
from gr_espar.units import Array, decibels

_PHASES = 256


def fit_diode(volts: Array, capacitances: Array) -> tuple[Circuit, float]:
    """The junction law through a data sheet's points, and its worst relative miss."""
    if len(set(volts)) < 3 or volts.min() < 0 or capacitances.min() <= 0:
        raise EsparError(
            "a diode's curve needs positive capacitances at 3 or more reverse voltages from 0 up"
        )
    if capacitances[volts.argmax()] >= capacitances[volts.argmin()]:
        raise EsparError("the capacitance must fall as the reverse voltage rises")
    largest = capacitances.max()

    def misses(logs: Array) -> Array:
        return logs[0] - np.exp(logs[2]) * np.log1p(volts / np.exp(logs[1])) - np.log(capacitances / largest)

    fit = least_squares(misses, [0, 0, -0.5], bounds=([-5, -3, -3], [5, 5, 3]))
    scale, potential, exponent = np.exp(fit.x).tolist()
    return Circuit(float(scale * largest), potential, exponent), float(np.expm1(abs(fit.fun).max()))


def design_inductors(
    diode: Circuit, frequency: float, volts: tuple[float, float], limits: tuple[float, float]
) -> Circuit:
    """`diode` with the inductors that make the bias range `volts` sweep the reactances `limits`, in ohms."""
    low, high = limits
    if not (0 <= volts[0] < volts[1] and low < high):
        raise EsparError(
            "the bias and the reactance must each be given as a rising range, the bias from 0 up"
        )
    if frequency < 1e5:
        raise EsparError(f"the frequency must be in Hz, such as 2440e6, not {frequency:g}")
    omega = 2 * np.pi * frequency
    most, least = diode.diode_admittance(volts, frequency).imag
    if most <= least:
        raise EsparError(f"at {frequency / 1e6:g} MHz the diode's resistance swamps its capacitance")
    # The paper's solution, and the one on the other side of the diode's resonance with its inductor.
    root = np.sqrt((high - low) ** 2 + 4 * (high - low) / (most - least)) / 2
    solutions = [
        np.array([(low + high) / 2 + side, (most + least) / 2 - (most - least) / (high - low) * side])
        for side in (root, -root)
    ]
    # The paper finds that a solution always exists, but a negative inductance is a capacitor.
    possible = [solution for solution in solutions if (solution >= 0).all()]
    if not possible:
        raise _no_inductors(solutions[0], (-1 / least, -1 / most), limits, omega)

    def circuit(solution: Array) -> Circuit:
        series, shunt = solution.tolist()
        parallel = 1 / (omega * shunt) if omega * shunt > 100 else 0.0
        return replace(diode, series_inductance=series / omega, parallel_inductance=parallel)

    def misses(solution: Array) -> Array:
        # The reactance falls as the bias rises.
        return circuit(solution).impedance(volts[::-1], frequency).imag - limits

    # Loss moves the ends a little.
    fit = least_squares(misses, possible[0], bounds=(0, np.inf), x_scale=[high - low, most - least])
    if abs(fit.fun).max() > 1e-3 * (high - low):
        raise EsparError(
            f"no inductors give {low:g} to {high:g} ohm: the loss limits the range to about "
            f"{fit.fun[0] + low:.0f} to {fit.fun[1] + high:.0f} ohm; "
            "use a wider bias range or parts with less loss"
        )
    return circuit(fit.x)


def _no_inductors(
    solution: Array, bare: tuple[float, float], limits: tuple[float, float], omega: float
) -> EsparError:
    if solution[1] < 0:
        cause = (
            f"the diode alone sweeps {bare[0]:.1f} to {bare[1]:.1f} ohm, and an inductor across it only "
            "widens that; use less of the bias range, or a diode with more capacitance"
        )
    else:
        cause = (
            f"so low a range needs a capacitor of {-1e12 / (omega * solution[0]):.3g} pF in series instead; "
            "or use a diode with less capacitance"
        )
    return EsparError(f"no inductors give {limits[0]:g} to {limits[1]:g} ohm: {cause}")


def harmonic_currents(circuit: Circuit, bias: float, amplitude: float, frequency: float) -> Array:
    """(3,) peak amperes at 1, 2 and 3 times `frequency`, with a sine of `amplitude` peak volts on the diode.

    They come from the junction's charge, exactly; the paper's series are their leading terms, but for the
    sign of C2 at the fundamental. The charge between the diodes of a pair stays as the bias left it.
    """
    if amplitude > bias + circuit.potential / 2:
        raise EsparError(f"{amplitude:g} V of signal drives the diode into conduction at {bias:g} V of bias")
    drive = amplitude * np.sin(2 * np.pi * np.arange(_PHASES) / _PHASES)

    def charge(volts: Array | float) -> Array:
        junction = circuit.potential * boxcox(1 + volts / circuit.potential, 1 - circuit.exponent)
        return circuit.capacitance * junction + circuit.package_capacitance * volts

    share = np.ones(_PHASES)
    if circuit.pair:
        # Bisects for the share of the drive at which one diode gains the charge that the other loses.
        share /= 2
        for step in 0.5 ** np.arange(2, 52):
            gained = charge(bias + share * drive) + charge(bias - (1 - share) * drive) - 2 * charge(bias)
            share -= step * np.sign(gained * drive)
    lines = abs(np.fft.rfft(charge(bias + share * drive)))[1:4] * 2 / _PHASES
    return 2 * np.pi * frequency * np.arange(1, 4) * lines


def harmonic_levels(circuit: Circuit, bias: float, amplitude: float) -> Array:
    """(2,) second and third harmonics of the diode's current, in dB from the fundamental."""
    currents = harmonic_currents(circuit, bias, amplitude, 1.0)
    return decibels((currents[1:] / currents[0]) ** 2)


def gain_lost(antenna: Antenna, impedances: Array) -> float:
    """The most dB that loads with these `impedances` (P,) take from a steered beam."""
    impedances, lost = impedances[impedances.imag.argsort()], []
    for azimuth in np.arange(0, 360, 45.0):
        state = steer(antenna, azimuth, (impedances[0].imag, impedances[-1].imag))
        lossy = replace(antenna, loss=antenna.loss + np.interp(state, impedances.imag, impedances.real))
        lost.append(decibels(abs(antenna.response(state, azimuth) / lossy.response(state, azimuth)) ** 2))
    return float(np.max(lost))
