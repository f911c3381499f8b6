"""The diode's current by integration in time, which shares nothing with the product's charge law."""

import numpy as np
from scipy.integrate import solve_ivp


def integrated_harmonics(circuit, bias, amplitude, frequency):
    """(3,) peak amperes, from i = C(v) dv/dt."""

    def capacitance(volts):
        junction = circuit.capacitance / (1 + volts / circuit.potential) ** circuit.exponent
        return junction + circuit.package_capacitance

    def rates(phase, volts):
        """Per radian, of the reverse voltage on each diode; one current flows through both."""
        first, second = capacitance(volts)
        share = second / (first + second) if circuit.pair else np.ones_like(first)
        return amplitude * np.cos(phase) * np.array([share, share - 1])

    phases = np.linspace(0, 2 * np.pi, 128, endpoint=False)
    volts = solve_ivp(rates, (0, 2 * np.pi), [bias, bias], t_eval=phases, rtol=1e-11, atol=1e-13).y
    current = 2 * np.pi * frequency * capacitance(volts[0]) * rates(phases, volts)[0]
    return abs(np.fft.rfft(current))[1:4] * 2 / len(phases)
