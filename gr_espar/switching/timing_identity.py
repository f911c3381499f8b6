"""Which dwell is which: the steps in level fit the schedule at many shifts, and only one is right.

Two things tell them apart. Unequal dwells put a step inside a dwell at a wrong shift, and the levels
then fit no bearing's pattern. Either may fail at some bearing, so their evidence is added.
"""

from dataclasses import dataclass

import numpy as np

from gr_espar.antenna.manifold import Manifold
from gr_espar.switching.schedule import Schedule
from gr_espar.switching.timing_cells import NULL_FLOOR, Cells
from gr_espar.units import Array

MARGIN = 8.0
"""Log-likelihood by which the best shift must beat every other."""

_MODEL_ERROR = 0.08
"""Error always allowed in a level, as a share of the levels' spread."""

_SECOND_SOURCE = 5.0
"""Log-likelihood that a second bearing must add, to pay for its freedom."""


@dataclass(frozen=True)
class Identity:
    """The cell at which a cycle begins, its lead over the next best, and its levels' misfit."""

    shift: int
    margin: float
    misfit: float


def power_patterns(manifold: Manifold) -> Array:
    """(G, M) powers at some 120 azimuths, scaled to a mean of 1."""
    powers = abs(manifold.vectors[:: max(1, len(manifold.vectors) // 120)]) ** 2
    return powers / max(powers.mean(), 1e-300)


def pattern_misfit(powers: Array, patterns: Array) -> tuple[float, float]:
    """Share of the variation in dwell `powers` (M,) that one source leaves unexplained, and that two do."""
    # Nulls are the least certain part of a model, so they do not get their full weight.
    weights = 1 / (powers / powers.mean() + 0.15)
    rows = np.vstack([powers / powers.mean(), patterns]) * weights
    rows -= np.outer(rows @ weights, weights) / (weights @ weights)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12
    alone = rows[1:] @ rows[0]
    one = 1 - max(alone.max(), 0) ** 2
    alone, between = alone[::2], rows[1::2] @ rows[1::2].T
    # Each pair's least squares; both sources need a positive power.
    part = alone[:, None] - between * alone
    both = (part * alone[:, None] + part.T * alone) / np.maximum(1 - between**2, 1e-6)
    return float(one), float(np.clip(1 - both[(part > 0) & (part.T > 0)].max(initial=0), 0, one))


def shift_scan(profile: Array, cells: Cells) -> tuple[Array, Array]:
    """For a cycle begun at each cell: (Q, M) levels, and (Q,) sum of squares left within the dwells."""
    twice = np.tile(profile - profile.mean(), 2)
    first = np.arange(cells.count)[:, None] + cells.first
    sums, squares = (np.append(0, np.cumsum(values)) for values in (twice, twice**2))
    levels = (sums[first + cells.sizes] - sums[first]) / cells.sizes
    left = squares[first + cells.sizes] - squares[first] - cells.sizes * levels**2
    return levels, np.maximum(left.sum(axis=1), 0)


def identify(profile: Array, cells: Cells, patterns: Array) -> Identity:
    """Where the cycle begins in `profile` (Q,)."""
    levels, left = shift_scan(profile, cells)
    states, best = len(cells.sizes), int(left.argmin())
    scatter = cells.scatter(np.roll(profile, -best)[None])
    spread = levels[best].var() + 1e-12
    # A steady signal is far noisier in a null than elsewhere.
    noise = scatter.mean() + scatter.max() / 4 + _MODEL_ERROR**2 * spread
    unexplained = scatter.mean() / cells.sizes.min() / spread + _MODEL_ERROR**2
    freedom = max(states - 3, 0)
    step_costs = (left - left[best]) / (2 * noise)
    found: list[tuple[float, int, float]] = []
    # No pattern can make up for more than this.
    while step_costs.min() < MARGIN - freedom / 2 * np.log(_MODEL_ERROR**2):
        shift = int(step_costs.argmin())
        one, two = pattern_misfit(np.exp(levels[shift]), patterns)
        cost = freedom / 2 * np.log(one + unexplained)
        if freedom > 3:
            cost = min(
                cost, freedom / 2 * np.log(two * freedom / (freedom - 2) + unexplained) + _SECOND_SOURCE
            )
        found.append((step_costs[shift] + cost, shift, two))
        step_costs[(shift + np.arange(-cells.per_dwell // 2, cells.per_dwell // 2 + 1)) % cells.count] = (
            np.inf
        )
    (cost, shift, misfit), *rivals = sorted(found)
    return Identity(shift, rivals[0][0] - cost if rivals else np.inf, misfit)


def recoverable_share(schedule: Schedule, manifold: Manifold) -> float:
    """The share of bearings from which one strong source shows the schedule's timing."""
    cells, patterns = Cells(schedule), power_patterns(manifold)
    # A prime count does not fall in step with the antenna's symmetry; long schedules are slow to check.
    bearings = np.linspace(0, len(patterns), 37 if len(schedule) <= 64 else 7, endpoint=False).astype(int)
    levels = np.log(patterns[bearings] + NULL_FLOOR * patterns[bearings].mean(axis=1, keepdims=True) + 1e-3)
    found = (identify(row[cells.owner], cells, patterns) for row in levels)
    return float(np.mean([each.margin >= MARGIN for each in found] & (levels.std(axis=1) > 0.01)))


def timing_problem(schedule: Schedule, manifold: Manifold) -> str | None:
    """Why the schedule's timing cannot be recovered from the signal, or None if it can."""
    cause = None
    if manifold.size != len(schedule):
        cause = f"it has {len(schedule)} states and the antenna's responses have {manifold.size}"
    elif len(schedule) < 3:
        cause = "it has fewer than 3 states"
    elif schedule.dwell.min() < 8:
        cause = "a dwell is shorter than 8 samples"
    elif schedule.cycle_length > 2048 * schedule.dwell.min():
        cause = "its shortest dwell is under 1/2048 of the cycle"
    elif (share := recoverable_share(schedule, manifold)) < 0.6:
        cause = (
            f"at {1 - share:.0%} of bearings the cycle looks the same begun at another dwell; make one dwell "
            "twice as long as a marker, or design the states with 'espar schedule'"
        )
    return cause and f"the schedule's timing cannot be recovered from the signal: {cause}"
