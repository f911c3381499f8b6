"""From each transmitter to the antenna: offsets, hops, echoes, bursts, slots, fading and motion.

Time is counted here in samples on the air, which include those that the receiver loses.
"""

import numpy as np

from gr_espar.simulation.modulations import phasors
from gr_espar.simulation.scenario import Echo, Scenario, Source
from gr_espar.simulation.waveforms import RandomSequence, Waveform
from gr_espar.units import Array, turns_to_phasors, wrap_degrees

# Keeps the random streams of one source apart.
_SYMBOLS, _PHASE, _BURSTS, _FADING = range(4)
# In samples. It keeps rounding from moving an edge that falls exactly on a sample.
_NUDGE = 1e-3


class Path:
    """One plane wave: a source's direct path, or one of its echoes. `number` counts them from 0."""

    def __init__(self, scenario: Scenario, index: int, number: int, waveform: Waveform) -> None:
        self.source = source = scenario.sources[index]
        echo = source.echoes[number - 1] if number else Echo(source.azimuth, 0.0, elevation=source.elevation)
        self.elevation = scenario.antenna.steering.elevation if echo.elevation is None else echo.elevation
        self.azimuth_rate = 0.0 if number else source.azimuth_rate
        self._azimuth = echo.azimuth
        self._rate = rate = scenario.sample_rate
        self._waveform = waveform
        self._delay = (source.delay + echo.delay) * rate
        seed = (scenario.seed, index + 1)
        drawn = np.random.default_rng([*seed, _PHASE]).uniform(0, 360)
        self._turns = ((drawn if source.phase is None else source.phase) + echo.phase) / 360
        self._amplitude = np.float32(10 ** ((scenario.noise_db + source.snr_db + echo.gain_db) / 20))
        self._burst_places = RandomSequence((*seed, _BURSTS), np.random.Generator.random)
        self._fading = None
        if source.fading:
            self._fading = Waveform(Source(0, bandwidth=2 * source.fading), rate, (*seed, _FADING + number))

    def azimuth(self, sample: float) -> float:
        """Where the wave comes from, in degrees."""
        return wrap_degrees(self._azimuth + self.azimuth_rate * sample / self._rate)

    def wave(self, start: int, count: int) -> Array:
        """(count,) complex64: what an isotropic antenna at the origin gets from sample `start` on."""
        source = self.source
        step = 1 + source.clock_ppm * 1e-6
        wave: Array = self._waveform((start - self._delay) * step, count, step) * self._amplitude
        if source.carrier_offset or source.carrier_drift:
            time = np.arange(start, start + count) / self._rate
            turns = self._turns + (source.carrier_offset + source.carrier_drift / 2 * time) * time
            wave *= phasors(2 * np.pi * (turns - np.rint(turns)))
        else:
            wave *= np.complex64(np.exp(2j * np.pi * self._turns))
        if source.hops or source.slot:
            wave *= self._hops_and_slots(np.arange(start, start + count) - self._delay)
        if self._fading:
            wave *= self._fading(start, count)
        if source.burst or source.start or source.stop < np.inf:
            wave *= self._is_on((np.arange(start, start + count) - self._delay) / self._rate)
        return wave

    def _hops_and_slots(self, sent: Array) -> Array:
        """(n,) what they multiply the wave by, at the times `sent` (n,) in samples."""
        source, time = self.source, (sent + _NUDGE) / self._rate
        factors = np.ones(len(sent), np.complex64)
        if source.hop_time:
            hop = (time // source.hop_time).astype(np.int64) % len(source.hops)
            factors = turns_to_phasors(np.take(source.hops, hop) * sent / self._rate)
            factors *= source.hops_within(self._rate)[hop]
        if source.slot and source.slot_period:
            factors *= (time - source.slot_start) % source.slot_period < source.slot
        return factors

    def _is_on(self, time: Array) -> Array:
        source = self.source
        on = (time >= source.start) & (time < source.stop)
        if source.burst:
            # In units of the slot that holds one burst.
            position = time * (source.duty / source.burst)
            slot = np.floor(position).astype(np.int64)
            places = self._burst_places(int(slot[0]), int(slot[-1] - slot[0]) + 1) * (1 - source.duty)
            into_burst = position - slot - places[slot - slot[0]]
            on &= (into_burst >= 0) & (into_burst < source.duty)
        return on


def transmit(scenario: Scenario) -> tuple[list[Waveform], list[Path]]:
    """Each source's waveform, and all the paths by which they arrive."""
    waveforms = [
        Waveform(source, scenario.sample_rate, (scenario.seed, index + 1, _SYMBOLS))
        for index, source in enumerate(scenario.sources)
    ]
    paths = [
        Path(scenario, index, number, waveforms[index])
        for index, source in enumerate(scenario.sources)
        for number in range(1 + len(source.echoes))
    ]
    return waveforms, paths
