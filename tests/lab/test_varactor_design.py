from dataclasses import replace

import numpy as np
import pytest
from support.varactor import integrated_harmonics

from gr_espar.antenna.varactor_circuit import Circuit
from gr_espar.errors import EsparError
from gr_espar.lab.varactor_design import design_inductors, fit_diode, harmonic_currents, harmonic_levels

DIODE = Circuit(4e-12, 0.8, 0.6, package_capacitance=0.1e-12)
OMEGA = 2 * np.pi * 2.44e9


@pytest.mark.parametrize("limits", [(-90, 10), (-300, 300), (400, 420)])
@pytest.mark.parametrize(("resistance", "quality"), [(0, np.inf), (1, 80)])
def test_inductors_give_the_range(limits, resistance, quality):
    circuit = design_inductors(
        replace(DIODE, resistance=resistance, inductor_q=quality), 2.44e9, (1, 10), limits
    )
    junction = resistance + (1 + np.array([10, 1]) / 0.8) ** 0.6 / (1j * OMEGA * 4e-12)
    coil = OMEGA * (1j + 1 / quality)
    tank = 1 / junction + 1j * OMEGA * 0.1e-12 + 1 / (coil * circuit.parallel_inductance)
    assert (coil * circuit.series_inductance + 1 / tank).imag == pytest.approx(limits, abs=0.01)


@pytest.mark.parametrize(
    ("diode", "limits", "cause"),
    [
        (DIODE, (-20, -10), "less of the bias range"),
        (DIODE, (-600, -400), "capacitor"),
        (replace(DIODE, resistance=8), (-2000, 2000), "loss limits"),
    ],
)
def test_why_there_are_none(diode, limits, cause):
    with pytest.raises(EsparError, match=f"no inductors give.*{cause}"):
        design_inductors(diode, 2.44e9, (1, 10), limits)


@pytest.mark.parametrize("pair", [False, True])
@pytest.mark.parametrize("exponent", [0.33, 1.0, 1.8])
def test_harmonics_agree_with_integration_in_time(pair, exponent):
    case = replace(DIODE, exponent=exponent, pair=pair), 3.0, 2.0, 2.44e9
    expected = integrated_harmonics(*case)
    assert harmonic_currents(*case) == pytest.approx(expected, rel=1e-4, abs=1e-9 * expected[0])


def test_small_signals_follow_the_papers_series():
    # Equation 16 about no bias. The fundamental grows with C2, where the paper has it fall.
    volts, (c0, c1, c2) = 0.01, 4e-12 * np.array([1, 0.6 / 0.8, 0.6 * 1.6 / 2 / 0.8**2])
    diode = replace(DIODE, package_capacitance=0)
    first, second, third = harmonic_currents(diode, 0, volts, 2.44e9) / OMEGA
    expected = np.array([c2 * volts**3 / 4, c1 * volts**2 / 2, c2 * volts**3 / 4])
    assert np.array([first - c0 * volts, second, third]) / expected == pytest.approx(1, rel=1e-3)
    paired = harmonic_currents(replace(diode, pair=True), 0, volts, 2.44e9)[2] / OMEGA
    assert paired / (volts**3 / 64 * abs(3 * c1**2 / c0 - 2 * c2)) == pytest.approx(1, rel=1e-3)


def test_a_pair_of_abrupt_junctions_is_linear():
    assert harmonic_levels(Circuit(4e-12, pair=True), 3, 2).max() < -200
    with pytest.raises(EsparError, match="conduction"):
        harmonic_levels(DIODE, 1, 2)


def test_the_law_is_found_from_a_curve():
    volts = np.array([0.5, 1, 3, 8, 20])
    diode, miss = fit_diode(volts, 9e-12 / (1 + volts / 2.5) ** 1.1)
    assert (diode.capacitance * 1e12, diode.potential, diode.exponent) == pytest.approx(
        (9, 2.5, 1.1), rel=1e-4
    )
    assert miss < 1e-5
