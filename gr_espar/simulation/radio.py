"""The simulator with a radio's knobs."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np

from gr_espar.errors import EsparError
from gr_espar.simulation.scenario import Scenario, Source
from gr_espar.simulation.simulator import Simulator
from gr_espar.switching.stream import Chunk
from gr_espar.units import megahertz

STEP_SECONDS = 0.25
"""How often a moving scene is asked for its sources."""

# A scenario has its antenna at one frequency, which stands for this share on either side.
_TUNING_SHARE = 0.01
_SILENT_DB = -200.0


class SimulatedRadio:
    """A scenario whose sources keep their radio frequencies when it is retuned.

    scene: if set, gives the sources for the step that begins at a time, in place of the scenario's.
    frequency, gain: of the last chunk. A gain is in dB above the scenario's levels, and clips at full scale.
    """

    gain_range = (-30.0, 50.0)

    def __init__(self, scenario: Scenario) -> None:
        self.scene: Callable[[float], tuple[Source, ...]] | None = None
        self.simulator, self.sample_rate = Simulator(scenario), scenario.sample_rate
        self.frequency = self._wanted_frequency = scenario.antenna.frequency
        self.gain: float | None = None
        self._wanted_gain: float | None = None
        self._scenario, self._next_step = scenario, 0

    def tune(self, frequency: float | None = None, gain: float | None = None) -> None:
        """Change either or both, from the next chunk on."""
        band = self._scenario.antenna.frequency * (1 + np.array([-1, 1]) * _TUNING_SHARE)
        if frequency is not None and not band[0] <= frequency <= band[1]:
            raise EsparError(f"the simulated radio covers {megahertz(band)}, not {megahertz(frequency)}")
        low, high = self.gain_range
        if gain is not None and not low <= gain <= high:
            raise EsparError(f"the simulated radio's gain is from {low:g} to {high:g} dB, not {gain:g}")
        self._wanted_frequency = frequency or self._wanted_frequency
        self._wanted_gain = self._wanted_gain if gain is None else gain

    def read(self, count: int) -> Chunk:
        """The next `count` samples."""
        position, frequency, self.gain = self.simulator.position, self._wanted_frequency, self._wanted_gain
        if frequency != self.frequency or (self.scene and position >= self._next_step):
            self.frequency, self._next_step = frequency, position + ceil(STEP_SECONDS * self.sample_rate)
            sources = self.scene(position / self.sample_rate) if self.scene else self._scenario.sources
            self.simulator = Simulator(replace(self._scenario, sources=tuple(map(self._as_heard, sources))))
            self.simulator.position = position
        chunk = self.simulator.read(count)
        if self.gain is None:
            return chunk
        parts = chunk.samples.view(np.float32) * np.float32(10 ** (self.gain / 20))
        return replace(chunk, samples=parts.clip(-1, 1).view(np.complex64))

    def _as_heard(self, source: Source) -> Source:
        offset = source.carrier_offset + self._scenario.antenna.frequency - self.frequency
        if source.hops:
            moved = replace(source, carrier_offset=0.0, hops=tuple(hop + offset for hop in source.hops))
            return moved if moved.hops_within(self.sample_rate).any() else replace(source, snr_db=_SILENT_DB)
        if abs(offset) > self.sample_rate / 2:
            return replace(source, snr_db=_SILENT_DB)
        return replace(source, carrier_offset=offset)
