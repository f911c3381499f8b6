"""A scenario as a link to adapt on. Its first source is the wanted one."""

import numpy as np

from gr_espar.simulation.scenario import Scenario
from gr_espar.simulation.simulator import Simulator
from gr_espar.switching.stream import Chunk
from gr_espar.units import Array, decibels

_READ_SAMPLES = 1024


class SimulatedLink:
    """Has `read` and `set_reactances` as a Receiver does, and knows what was sent and how well it arrives."""

    def __init__(self, scenario: Scenario) -> None:
        self.simulator = Simulator(scenario)
        self.set_reactances = self.simulator.set_reactances

    def read(self) -> Chunk:
        """The next few samples."""
        return self.simulator.read(_READ_SAMPLES)

    def reference(self, start: int, count: int) -> Array:
        """(count,) what the wanted source sent for the samples from `start`, without its carrier."""
        simulator, source = self.simulator, self.simulator.scenario.sources[0]
        step = 1 + source.clock_ppm * 1e-6
        first = simulator.on_air(start) - source.delay * simulator.scenario.sample_rate
        return simulator.waveforms[0](first * step, count, step)

    def azimuths(self) -> list[float]:
        """Where each source's direct path now comes from."""
        return [
            source.azimuth + source.azimuth_rate * self._now() for source in self.simulator.scenario.sources
        ]

    def pattern_db(self, reactances: Array) -> Array:
        """(360,) the real antenna's gain in dBi at each whole degree."""
        return decibels(abs(self.simulator.response(reactances, np.arange(360))) ** 2)

    def sinr_db(self, reactances: Array, any_source: bool = False) -> float:
        """The wanted source's SINR on the real antenna; NaN if it is off, or if a source is not steady.

        any_source: the wanted one is whichever is received best.
        """
        sources, now = self.simulator.scenario.sources, self._now()
        levels = [(source.start <= now < source.stop) * 10 ** (source.snr_db / 10) for source in sources]
        unsteady = any(
            each.echoes
            or each.fading
            or each.burst
            or each.slot
            or each.hops
            or each.waveform in ("ook", "recording")
            for each in sources
        )
        if unsteady or not any(levels if any_source else levels[:1]):
            return np.nan
        powers = np.array(levels) * abs(self.simulator.response(reactances, self.azimuths())) ** 2
        wanted = powers.argmax() if any_source else 0
        return float(decibels(powers[wanted] / (np.delete(powers, wanted).sum() + 1)))

    def _now(self) -> float:
        return self.simulator.on_air(self.simulator.position) / self.simulator.scenario.sample_rate
