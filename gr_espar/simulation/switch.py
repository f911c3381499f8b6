"""The simulated antenna's state over time. Time is in samples on the air."""

from dataclasses import replace
from math import ceil, floor

import numpy as np
from numpy.typing import ArrayLike

from gr_espar.errors import EsparError
from gr_espar.simulation.scenario import Scenario
from gr_espar.switching.responses import element_weights
from gr_espar.switching.stream import NO_STATE
from gr_espar.units import Array

# After this many time constants, what is left of a step is below the samples' precision.
_TIME_CONSTANTS = 16
# Samples for which the sequencer's switches are worked out at once.
_LOOK_AHEAD = 2**17


class Switch:
    """Follows the schedule until the first command, and commands from then on.

    weights: (M, N) of the schedule's dwells; with no schedule, (N,) before the first command.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._schedule = schedule = scenario.schedule
        self.antenna = replace(scenario.antenna, loss=scenario.antenna.loss + scenario.varactor_loss)
        generator = np.random.default_rng([scenario.seed, 0, 1])
        self.errors = scenario.varactor_error * generator.uniform(-1, 1, self.antenna.varactors)
        self._latency = round(scenario.latency * scenario.sample_rate)
        settling = scenario.settling * scenario.sample_rate
        # What is left of a step at each age. A sample depends on the last switch, and that on those before.
        ages = np.arange(1 + ceil(_TIME_CONSTANTS * settling))
        self._decay = np.append(np.exp(-ages / (settling or 1)), 0).astype(np.float32)
        self._memory = 2 * int(ages[-1])
        if schedule is not None and scenario.responses is not None:
            self.weights = np.diag(
                np.ones(len(schedule)) if scenario.channel_gains is None else scenario.channel_gains
            )
        elif schedule is None or schedule.elements is None:
            self.weights = self.antenna.weights((0 if schedule is None else schedule.states) + self.errors)
        else:
            self.weights = element_weights(self.antenna, schedule)
            if scenario.channel_gains is not None:
                self.weights *= np.take(scenario.channel_gains, schedule.elements)[:, None]
        self._commands: list[tuple[int, Array, int]] = []
        self._schedule_end = np.inf
        self._known = np.empty((0, 2), np.int64)
        if schedule is None:
            self._commands.append((-(2**62), self.weights, NO_STATE))

    def command(self, now: int, reactances: ArrayLike, state: int) -> None:
        """Set `reactances` (K,) once the latency has passed, and mark that sample with `state`."""
        if np.shape(reactances) != self.errors.shape:
            raise EsparError(f"{np.size(reactances)} reactances cannot set {len(self.errors)} varactors")
        weights = self.antenna.weights(np.add(reactances, self.errors))
        self._schedule_end = min(self._schedule_end, now)
        while len(self._commands) > 1 and self._commands[1][0] < now - self._memory - 1:
            del self._commands[0]
            self._schedule = None
        self._commands.append((now + self._latency, weights, state))

    def marks(self, start: int, stop: int) -> Array:
        """(k, 2) sample and state of the marks from `start` up to `stop`."""
        marks = self._scheduled(start, stop)
        if commanded := [(sample, state) for sample, _, state in self._commands if start <= sample < stop]:
            marks = np.vstack([marks, list(dict(commanded).items())])
        return marks[marks[:, 0] >= start]

    def gains(self, steering: Array, start: int, stop: int) -> Array:
        """(P, n) complex64 response at each sample to waves whose steering vectors are (P, N)."""
        scheduled = self._scheduled(start - self._latency - self._memory, stop - self._latency)
        commands = [command for command in self._commands if command[0] < stop]
        times = scheduled[:, 0] + self._latency
        levels = (steering @ self.weights.T)[:, scheduled[:, 1]] if len(times) else steering[:, :0]
        if commands:
            times = np.append(times, [sample for sample, _, _ in commands])
            levels = np.hstack([levels, steering @ np.transpose([weights for _, weights, _ in commands])])
        edges = np.maximum(np.append(times, stop), start)
        edges[0] = start
        levels, lengths = levels.astype(np.complex64), np.diff(edges)
        gains = np.repeat(levels, lengths, axis=1)
        if self._memory:
            ages = np.arange(start + 1, stop + 1) - np.repeat(times, lengths)
            gains -= np.repeat(self._shortfalls(times, levels), lengths, axis=1) * self._decay.take(
                ages, mode="clip"
            )
        return gains

    def _shortfalls(self, times: Array, levels: Array) -> Array:
        """(P, k) how far the response is from each of `levels` as it is switched to at `times` (k,)."""
        steps = np.diff(levels, prepend=levels[:, :1])
        shortfalls = steps.copy()
        for lag in range(1, len(times)):
            left = self._decay.take(times[lag:] - times[:-lag], mode="clip")
            if not left.any():
                break
            shortfalls[:, lag:] += steps[:, :-lag] * left
        return shortfalls

    def _scheduled(self, start: int, stop: int) -> Array:
        """(k, 2) the sequencer's switches before `stop`, from the last one before `start`."""
        if self._schedule is None:
            return np.empty((0, 2), np.int64)
        stop = int(min(stop, self._schedule_end))
        start = min(start, stop)
        if not (len(self._known) and self._known[0, 0] < start and stop <= self._known[-1, 0]):
            speed, ahead = 1 + self._scenario.sequencer_ppm * 1e-6, self._scenario.sequencer_start
            margin = int(self._schedule.dwell.max()) + 2
            earliest = floor((start - self._latency - self._memory) * speed) + ahead - margin
            self._known = self._schedule.marks(earliest, ceil(stop * speed) + ahead + margin + _LOOK_AHEAD)
            self._known[:, 0] = np.rint((self._known[:, 0] - ahead) / speed)
        first, last = self._known[:, 0].searchsorted([start, stop])
        return self._known[first - 1 : last]
