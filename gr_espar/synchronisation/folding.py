"""The jumps of a span, folded by their place in the cycle, and the rate and delay that they show."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from scipy import fft

from gr_espar.switching.schedule import Schedule
from gr_espar.synchronisation.clock import MOST_DRIFT, Clock
from gr_espar.synchronisation.identity import real_switches
from gr_espar.synchronisation.jumps import Jumps
from gr_espar.units import Array, average, squared

# The share of a typical jump that filters, settling and noise in a null may make where there is none.
_BLEMISH = 0.02


@dataclass(frozen=True, eq=False)
class Fold:
    """The jumps from sample `first` up to `stop`, at Q even places in each of C cycles of the `clock`."""

    jumps: Jumps
    schedule: Schedule
    clock: Clock
    first: float
    stop: float

    @cached_property
    def places(self) -> int:
        """Q: four to the narrowest peak, and a whole number to the shortest dwell."""
        dwell = int(self.schedule.dwell.min())
        return round(
            self.schedule.cycle_length
            / dwell
            * ceil(2 * dwell / (max(self.jumps.reaches.min(), min(dwell // 2, 6)) + 0.5))
        )

    @property
    def step(self) -> float:
        """Samples from place to place."""
        return self.clock.period / self.places

    @cached_property
    def switches(self) -> Array:
        """(S,) the share of a cycle at which each switch comes."""
        return real_switches(self.schedule) / self.schedule.cycle_length

    @cached_property
    def switch_places(self) -> Array:
        """(S,) the nearest places."""
        return np.round(self.switches * self.places).astype(int) % self.places

    @cached_property
    def cycles(self) -> Array:
        """(C,) their numbers."""
        return np.arange(np.floor(self.clock.cycle(self.first)), self.clock.cycle(self.stop))

    def at(self, times: Array) -> Array:
        """(F, ...) the jumps at `times`, less what they are within a dwell; 0 outside the span."""
        found = self.jumps(times)
        found -= self._measured[1].reshape(-1, *[1] * times.ndim)
        found *= self.inside(times)
        return found

    def inside(self, times: Array) -> Array:
        """Whether all the samples that a jump takes are in the span."""
        reach = self.jumps.reaches.max()
        return (times >= self.first + reach) & (times <= self.stop - reach)

    @property
    def values(self) -> Array:
        """(F, C, Q) as `at` gives them."""
        return self._measured[0]

    @cached_property
    def heights(self) -> Array:
        """(F, Q) their means over the cycles."""
        heights = self.values.sum(axis=1, dtype=float) / self._counts
        # A wide emission, or two that beat, change within dwells too. A jump must also stand out from that.
        beside = np.arange(self.places) + np.round(self.jumps.reaches / self.step).astype(int)[
            :, None
        ] * np.array([[[-1]], [[1]]])
        local = 1.3 * (heights - average(np.take_along_axis(heights[None], beside % self.places, axis=2), 0))
        heights = np.clip(heights, np.minimum(local, 0), np.maximum(local, 0))
        energies = (self.jumps.quiet > 0) & (self.jumps.quiet < 0.5)
        heights[energies] = np.maximum(heights[energies], 0)
        return heights

    @cached_property
    def variances(self) -> Array:
        """(F,) of one jump, from its change between one cycle and the next, which a slip hardly raises."""
        changes = np.diff(self.values, axis=1) * (
            paired := (self.values[0, 1:] != 0) & (self.values[0, :-1] != 0)
        )
        scatter = np.einsum("fcq,fcq->f", changes, changes) / (2 * max(np.count_nonzero(paired), 1))
        return scatter + self.blemishes * self._counts.mean()

    @cached_property
    def blemishes(self) -> Array:
        """(F,) the variance of an error that is the same in every cycle."""
        return _BLEMISH**2 * np.sort(self.heights**2)[:, -len(self.switches) :].mean(axis=1) + 1e-12

    @cached_property
    def evidence(self) -> Array:
        """(F, Q) the log-likelihood of a jump at each place, against none (theory.md, eq. 9).

        It leaves out each cycle's product with itself, so the edge of one burst counts for nothing.
        """
        sums = self.values.sum(axis=1, dtype=float)
        products = (sums**2 - self._squares) * (self.heights * self._counts) ** 2 / (sums**2 + 1e-300)
        return products / (2 * self._counts * self.variances[:, None])

    @cached_property
    def by_delay(self) -> Array:
        """(Q,) the evidence that the cycle begins at each place."""
        twice = np.tile(self.evidence.sum(axis=0), 2)
        return np.asarray(sum(twice[place : place + self.places] for place in self.switch_places.tolist()))

    def best_drift(self) -> float:
        """The share by which the clock's period is short, from the harmonics of the cycle rate (eq. 10)."""
        kinds, count, places = self.values.shape
        # Cycles over which no drift can blur a peak are added first.
        group = max(1, min(int(0.5 / (MOST_DRIFT * places)), count // 8))
        rows = count // group
        blocks = self.values[:, : rows * group].reshape(kinds, rows, group, places).sum(axis=2)
        blocks *= self.variances[:, None, None].astype(np.float32) ** -0.5
        orders, size = np.arange(1, places // 3 + 1), fft.next_fast_len(4 * rows)
        powers = squared(fft.fft(fft.rfft(blocks)[..., orders], size, axis=1)).sum(axis=0)
        most = ceil(2 * MOST_DRIFT * count * places)
        drifts = np.arange(-most, most + 1) / (2 * count * places)
        totals = powers[
            np.round(-np.outer(drifts, orders) * group * size).astype(int) % size, orders - 1
        ].sum(axis=1)
        return float(drifts[totals >= 0.9999 * totals.max()].mean())

    @cached_property
    def _measured(self) -> tuple[Array, Array, Array]:
        """The `values`; (F,) what each kind is within a dwell; and (Q,) the cycles that have each place."""
        times = self.clock.time(self.cycles[:, None] + np.arange(self.places) / self.places)
        inside = self.inside(times)
        found, counts = self.jumps(times) * inside, np.maximum(inside.sum(axis=0), 1)
        ranked, quiet = np.sort(found.sum(axis=1) / counts), self.jumps.quiet
        usual = (ranked[range(len(quiet)), (quiet * self.places).astype(int)] * (quiet > 0)).astype(
            np.float32
        )
        for kind in np.flatnonzero(quiet):
            found[kind] -= usual[kind] * inside
        return found, usual, counts

    @property
    def _counts(self) -> Array:
        return self._measured[2]

    @cached_property
    def _squares(self) -> Array:
        return np.einsum("fcq,fcq->fq", self.values, self.values).astype(float)
