"""The diode and its inductors (Ohira and Iigusa, sections 3.1 to 3.3)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gr_espar.errors import EsparError
from gr_espar.units import Array


@dataclass(frozen=True)
class Circuit:
    """A varactor diode with one inductor across it and one in series with both.

    capacitance, potential, exponent: C0 in farads, phi in volts and gamma of the junction's
        C = C0 (1 + bias / phi) ** -gamma (eq. 16), which SPICE calls CJO, VJ and M.
    package_capacitance: in farads, across each diode.
    resistance: in ohms, in series with each junction.
    series_inductance, parallel_inductance: in henries; 0 where there is none.
    inductor_q: of both inductors.
    pair: the diode is two in anti-series, each with the whole bias.

    Bias is reverse bias, in positive volts.
    """

    capacitance: float
    potential: float = 0.7
    exponent: float = 0.5
    package_capacitance: float = 0.0
    resistance: float = 0.0
    series_inductance: float = 0.0
    parallel_inductance: float = 0.0
    inductor_q: float = np.inf
    pair: bool = False

    def __post_init__(self) -> None:
        for name in ("capacitance", "potential", "exponent", "inductor_q"):
            if not getattr(self, name) > 0:
                raise EsparError(f"{name} must be more than 0, not {getattr(self, name):g}")
        # Catches picofarads and nanohenries typed as farads and henries.
        for name, most, unit in (
            ("capacitance", 1e-6, "farads, such as 2.4e-12"),
            ("package_capacitance", 1e-6, "farads, such as 0.1e-12"),
            ("series_inductance", 1e-2, "henries, such as 3.3e-9"),
            ("parallel_inductance", 1e-2, "henries, such as 3.3e-9"),
            ("resistance", np.inf, "ohms, and not negative"),
        ):
            if not 0 <= getattr(self, name) <= most:
                raise EsparError(f"{name} must be in {unit}, not {getattr(self, name):g}")

    def junction_capacitance(self, bias: ArrayLike) -> Array:
        """Of one junction, in farads."""
        return self.capacitance * (1 + np.asarray(bias) / self.potential) ** -self.exponent

    def diode_admittance(self, bias: ArrayLike, frequency: float) -> Array:
        """Of the diode or the pair, without the inductors, in siemens."""
        s = 2j * np.pi * frequency
        one = 1 / (self.resistance + 1 / (s * self.junction_capacitance(bias))) + s * self.package_capacitance
        return one / (1 + self.pair)

    def tank_admittance(self, bias: ArrayLike, frequency: float) -> Array:
        """Of the diode with the inductor across it, in siemens."""
        across = 1 / self._inductor(self.parallel_inductance, frequency) if self.parallel_inductance else 0
        return self.diode_admittance(bias, frequency) + across

    def impedance(self, bias: ArrayLike, frequency: float) -> Array:
        """The load on the antenna's element, in ohms."""
        return self._inductor(self.series_inductance, frequency) + 1 / self.tank_admittance(bias, frequency)

    def _inductor(self, inductance: float, frequency: float) -> complex:
        return 2 * np.pi * frequency * inductance * (1j + 1 / self.inductor_q)
