"""Which dwell is which: a schedule's switches match the jumps at many delays, and only one is right.

At a wrong delay a jump falls inside the long dwell that is the marker, and the jumps fit no direction's
pattern. Either can fail at some direction, so their evidence is added (theory.md, eq. 12).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gr_espar.antenna.manifold import Manifold
from gr_espar.switching.schedule import Schedule
from gr_espar.synchronisation.jumps import Jumps
from gr_espar.units import Array, squared, unit_rows

MARGIN = 9.0
"""Log-likelihood by which the best delay must beat every other."""

POOR_FIT = 0.4
"""A fit that leaves more than this share says nothing, since there may be several sources, or echoes."""

_LEAST_SHARE = 0.6
# The share by which an antenna's pattern, echoes and all, may differ from its model's.
_MODEL_ERROR = 0.08
# The same for one state's power, from one visit to the next.
_REVISIT_ERROR = 0.02
# The least step in level that is taken to show, as a natural logarithm, when a schedule is judged.
_LEAST_STEP = 0.1


class Misfits(NamedTuple):
    """For each of R delays: the share that no one source explains, and minus the log-likelihood of that.

    The noise is left free, so delays that all fit badly differ little. powers: (R, M) of the dwells.
    """

    left: Array
    costs: Array
    powers: Array


class Patterns:
    """What a schedule's dwells receive from some 120 azimuths, as far as the jumps can show it."""

    def __init__(self, schedule: Schedule, manifold: Manifold) -> None:
        self._schedule = schedule
        _, firsts, alike = np.unique(schedule.states, axis=0, return_index=True, return_inverse=True)
        self._first_visits = firsts[alike.ravel()]
        fields = manifold.vectors[:: max(1, len(manifold.vectors) // 120)]
        self._fields = fields = fields / (squared(fields).mean() + 1e-300) ** 0.5 + 0j
        self.powers = squared(fields)
        self.by_level = bool(np.ptp(self.powers, axis=1).max() > 0.1 * self.powers.max())
        self._links = unit_rows(fields * np.roll(fields, 1, axis=1).conj()) if manifold.coherent else None

    def misfits(self, jumps: Jumps, starts: Array, period: float, recent: Array | None) -> Misfits:
        """For each row of cycles that begin at `starts` (R, C).

        recent: (M,) the dwells' powers just before samples were lost, which are likely to be so still.
        """
        schedule, scale = self._schedule, period / self._schedule.cycle_length
        times, margin = starts[..., None] + schedule.offsets * scale, schedule.dwell.min() / 8
        powers = jumps.powers(times + margin, times + schedule.dwell * scale - margin).sum(axis=1)
        if self._links is not None and (links := jumps.links(times)) is not None:
            left = 1 - squared(unit_rows(links.sum(axis=1, dtype=complex)) @ self._links.conj().T).max(axis=1)
            costs = _cost(left, 2 * len(schedule) - 3) + self._revisits(powers)
        else:
            left, costs = self.level_misfits(powers) if self.by_level else np.zeros((2, len(starts)))
        if recent is not None and self.by_level:
            rows = unit_rows(
                np.vstack([recent, powers]) - np.vstack([recent, powers]).mean(axis=1, keepdims=True)
            )
            costs = costs - 1.5 * MARGIN * (rows[1:] @ rows[0] > 1 - 3 * _MODEL_ERROR**2)
        return Misfits(left, costs, powers)

    def level_misfits(self, powers: Array) -> tuple[Array, Array]:
        """The first two of the `Misfits`, from the dwells' `powers` (R, M) over any noise floor."""
        left = np.array([self._unexplained(row / (row.mean() + 1e-300)) for row in powers])
        return left, _cost(left, powers.shape[1] - 3) + self._revisits(powers)

    def _unexplained(self, powers: Array) -> float:
        """The share of `powers` (M,) that the best of one source, two, or one and its echo leaves."""
        # Nulls are the least certain part of a model, so they do not get their full weight.
        weights, freedom = 1 / (powers + 0.15), len(powers) - 3
        without_floor = weights[:, None] * (
            np.eye(len(weights)) - np.outer(weights, weights) / (weights @ weights)
        )
        measured, patterns = unit_rows(powers @ without_floor), unit_rows(self.powers @ without_floor)
        left = 1 - max((patterns @ measured).max(), 0) ** 2
        if left > _MODEL_ERROR and freedom >= 8:
            # Each further unknown takes up its share of any misfit, and must earn its place.
            sets = self._pairs @ without_floor
            alone = sets @ measured
            amounts = np.linalg.solve(
                sets @ sets.swapaxes(1, 2) + 1e-6 * np.eye(sets.shape[1]), alone[..., None]
            )[..., 0]
            explained = (amounts * alone).sum(axis=1)[(amounts[:, :2] > 0).all(axis=1)].max(initial=0)
            left = min(left, 2 * (1 - explained) * freedom / (freedom - 4))
        return left

    @cached_property
    def _pairs(self) -> Array:
        """(pairs, 4, M) the patterns of which two waves from any two directions give a mixture."""
        coarse = self._fields[:: max(1, len(self._fields) // 30)]
        one, other = (coarse[index] for index in np.triu_indices(len(coarse), 1))
        beat = one * other.conj() * (self._links is not None)
        return np.stack([squared(one), squared(other), beat.real, beat.imag], axis=1)

    def _revisits(self, powers: Array) -> Array:
        """Minus the log-likelihood that each state has one power, however often it comes."""
        again = self._first_visits != np.arange(len(self._first_visits))
        changes = ((powers - powers[:, self._first_visits])[:, again] ** 2).sum(axis=1)
        return _cost(
            changes / (2 * max(again.sum(), 1) * powers.var(axis=1) + 1e-300),
            2 * int(again.sum()),
            _REVISIT_ERROR,
        )


def _cost(left: Array, freedom: int, error: float = _MODEL_ERROR) -> Array:
    return max(freedom, 0) / 2 * np.log(np.clip(left, 0, POOR_FIT) + error**2)


def real_switches(schedule: Schedule) -> Array:
    """Samples within the cycle at which the state changes."""
    return schedule.offsets[(schedule.states != np.roll(schedule.states, 1, axis=0)).any(axis=1)]


def has_marker(schedule: Schedule) -> bool:
    """Whether the times of the switches alone show where the cycle begins."""
    switches = real_switches(schedule)
    dwells = np.diff(switches, append=switches[:1] + schedule.cycle_length)
    turned = (np.abs(np.roll(dwells, turn) - dwells).max() for turn in range(1, len(dwells)))
    return len(dwells) > 1 and min(turned) >= dwells.min() / 4


def recoverable_share(schedule: Schedule, manifold: Manifold) -> float:
    """The share of bearings from which one strong source shows the schedule's timing.

    An ESPAR's must show in the steps of level alone, which is all that a wide signal has.
    """
    if schedule.elements is not None and has_marker(schedule):
        return 1.0
    patterns, length, count = Patterns(schedule, manifold), schedule.cycle_length, len(schedule)
    if count < 3 or not patterns.by_level:
        return 0.0
    # Each rival begins the cycle at another of the switches, or within the longest dwell.
    shifts = np.unique([*schedule.offsets, *(length - schedule.offsets[1:])])
    heard = (
        schedule.offsets.searchsorted(
            (schedule.offsets + schedule.dwell / 2 + shifts[:, None]) % length, "right"
        )
        - 1
    )
    apart = (
        schedule.offsets[:, None, None] - schedule.offsets - shifts[:, None] + length // 2
    ) % length - length // 2
    unexplained = (np.abs(apart) >= schedule.dwell.min() / 4).all(axis=2)
    sure = []
    # A prime count does not fall in step with the antenna's symmetry; long schedules are slow to check.
    for row in np.linspace(0, len(patterns.powers), 37 if count <= 32 else 7, endpoint=False).astype(int):
        powers = patterns.powers[row] + 0.01 * patterns.powers[row].mean() + 1e-3
        steps = np.log(powers / np.roll(powers, 1)) / _LEAST_STEP
        costs = steps**2 @ unexplained
        close = costs < MARGIN - _cost(np.zeros(1), count) + _cost(np.ones(1), count)
        costs[close] += patterns.level_misfits(powers[heard[close]])[1]
        sure.append(costs[1:].min() - costs[0] >= MARGIN and steps.std() > 0.1)
    return float(np.mean(sure))


def ambiguity(schedule: Schedule, share: float) -> str:
    """What a `recoverable_share` below 1 means, and what to do about it."""
    doubled = schedule.dwell.max() >= 2 * schedule.dwell.min() and has_marker(schedule)
    remedy = "use more states" if doubled else "make one dwell twice as long as a marker"
    return (
        f"at {1 - share:.0%} of bearings the cycle looks the same begun at another dwell; "
        f"{remedy}, or design the states with 'espar schedule'"
    )


def timing_problem(schedule: Schedule, manifold: Manifold, least_share: float = _LEAST_SHARE) -> str | None:
    """Why the schedule's timing cannot be recovered from `least_share` of bearings, or None if it can."""
    cause = None
    if manifold.size != len(schedule):
        cause = f"it has {len(schedule)} states and the antenna's responses have {manifold.size}"
    elif len(schedule) < 3 and schedule.elements is None:
        cause = "it has fewer than 3 states"
    elif schedule.dwell.min() < 8:
        cause = "a dwell is shorter than 8 samples"
    elif schedule.cycle_length > 2048 * schedule.dwell.min():
        cause = "its shortest dwell is under 1/2048 of the cycle"
    elif (share := recoverable_share(schedule, manifold)) < least_share:
        cause = ambiguity(schedule, share)
    return cause and f"the schedule's timing cannot be recovered from the signal: {cause}"
