"""Swaps of elements that set a thinned array's projections, or keep them (JP H04-79161, figures 4 and 5)."""

from collections import deque

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gr_espar.lab.array_factor import ArrayFactor, element_power
from gr_espar.units import Array

# Sidelobe power is summed to this power, which stands in for the peak and has a gradient.
_SHARPNESS = 6
# Rounds of swaps, times the samples of the pattern: bounds the work on large arrays.
_EFFORT = 1.2e7


def site_lines(sites: Array) -> Array:
    """(N, 2) the column and the row of each site, counted from 0.

    They are strips, narrow enough to hold one line of a square or triangular lattice each.
    """
    spacing = np.median(KDTree(sites).query(sites[:: len(sites) // 1000 + 1], 2)[0][:, 1])
    width = max(0.4142 * spacing, np.ptp(sites, axis=0).max() / 4000)
    return np.column_stack([np.unique(axis // width, return_inverse=True)[1] for axis in sites.T])


def match_projections(lines: Array, fractions: Array, raised: Array, rng: np.random.Generator) -> Array:
    """`raised` (N,) after swaps that give each column and row its share of the running sum of `fractions`."""
    raised = raised.copy()
    columns, rows = (np.unique(axis, return_inverse=True)[1] for axis in lines.T)
    for line, across in ((columns, rows), (rows, columns)):
        cell = np.full((line.max() + 1, across.max() + 1), -1)
        cell[line, across] = np.arange(len(line))
        surplus = _surplus(line, across, fractions, raised)
        for start in np.repeat(np.arange(len(surplus)), np.maximum(surplus, 0)):
            for source, target in _route(cell, raised, start, surplus):
                places, possible = _moves(cell, raised, source, np.array([target]))
                # Taking the move that the density favours, of a few, keeps it without leaving a pattern.
                choices = rng.choice(places[possible[0]], 3)
                place = choices[
                    np.argmax(fractions[cell[target, choices]] - fractions[cell[source, choices]])
                ]
                raised[cell[source, place]], raised[cell[target, place]] = False, True
                surplus[source] -= 1
                surplus[target] += 1
    return raised


def _surplus(line: Array, across: Array, fractions: Array, raised: Array) -> Array:
    """How many more elements each line holds than cumulative rounding gives it (eq. 3)."""
    exact = np.cumsum(np.bincount(line, fractions))
    rounded = np.floor(exact + 0.5)
    rounded[-1] = raised.sum()
    surplus = (np.bincount(line, raised) - np.diff(rounded, prepend=0)).astype(int)
    # No swap links the odd and even rows of a triangular lattice. Where such groups are out of balance,
    # round the other way at the boundaries between them that were closest to a tie.
    incidence = sparse.csr_matrix((np.ones(len(line)), (line, across)))
    _, group = connected_components(incidence @ incidence.T, directed=False)
    balance = np.bincount(group, surplus)
    for boundary in np.argsort(-np.abs(exact - rounded)[:-1]):
        pair = [boundary, boundary + 1]
        gains, loses = pair if exact[boundary] > rounded[boundary] else pair[::-1]
        if balance[group[gains]] > 0 > balance[group[loses]]:
            surplus[[gains, loses]] += (-1, 1)
            balance[group[[gains, loses]]] += (-1, 1)
    return surplus


def _moves(cell: Array, raised: Array, source: int, targets: Array) -> tuple[Array, Array]:
    """The (n,) places of the elements on line `source`, and (T, n) which can step across to each target."""
    places = np.flatnonzero((cell[source] >= 0) & raised[cell[source]])
    opposite = cell[targets[:, None], places]
    return places, (opposite >= 0) & ~raised[opposite]


def _route(cell: Array, raised: Array, start: int, surplus: Array) -> list[tuple[int, int]]:
    """The fewest moves between lines that take an element from `start` to one that lacks it, if any do."""
    short = np.flatnonzero(surplus < 0)
    nearest = short[np.argsort(np.abs(short - start))][:8]
    if len(direct := nearest[_moves(cell, raised, start, nearest)[1].any(axis=1)]):
        return [(start, direct[0])]
    routes: dict[int, list[tuple[int, int]]] = {start: []}
    queue = deque([start])
    while queue:
        source = queue.popleft()
        unseen = np.setdiff1d(np.arange(len(cell)), list(routes))
        for target in unseen[_moves(cell, raised, source, unseen)[1].any(axis=1)]:
            routes[target] = [*routes[source], (source, target)]
            if surplus[target] < 0:
                return routes[target]
            queue.append(target)
    return []


def lower_sidelobes(
    sites: Array,
    lines: Array,
    weights: Array,
    floor: Array,
    steps: Array,
    raised: Array,
    element: float | None,
    rng: np.random.Generator,
) -> Array:
    """`raised` (N,) after swaps that keep both projections and lower the peak sidelobe.

    weights: the ideal amplitudes, which mark out the main lobe.
    floor: each site's amplitude when it is not raised.
    steps: what raising each site adds to its amplitude, or 0 if it has no choice.
    """
    factor = ArrayFactor(sites, 3)
    ideal = factor(weights)
    region = factor.sidelobe_region(ideal)
    emphasis = (region * element_power(np.hypot(factor.u, factor.v[:, None]), element)).astype(np.float32)
    if not (emphasis.any() and (raised * steps).any()):
        return raised
    # Going below the unthinned array's sidelobes would only widen the beam.
    enough = 1.02 * (np.abs(ideal) ** 2 * emphasis).max()
    cell = np.full(lines.max(axis=0) + 1, -1)
    cell[tuple(lines.T)] = np.arange(len(sites))

    def judge(state: Array) -> tuple[float, float, Array]:
        """The peak, the cost, and the cost's slope by the pattern."""
        pattern = factor(floor + steps * state)
        power = (pattern.real**2 + pattern.imag**2) * emphasis
        # The floor keeps the powers out of the slow denormal range.
        peak = float(power.max())
        relative = np.maximum(power / peak, 0.01)
        slope = np.exp(np.log(relative) * (_SHARPNESS - 1))
        return peak, peak * float((slope * relative).sum()) ** (1 / _SHARPNESS), slope * emphasis * pattern

    peak, cost, slope = judge(raised)
    gradient = factor.beams(slope) * steps
    batch = len(sites) / 100
    for _ in range(int(np.clip(_EFFORT / region.size, 6, 300))):
        if peak <= enough:
            break
        trial = raised.copy()
        trial[_best_swaps(cell, lines, steps, raised, gradient, int(batch) + 1, rng)] ^= True
        trial_peak, trial_cost, slope = judge(trial)
        if trial_cost < cost:
            raised, peak, cost, gradient = trial, trial_peak, trial_cost, factor.beams(slope) * steps
            batch *= 1.1
        else:
            batch /= 2
    return raised


def _best_swaps(
    cell: Array,
    lines: Array,
    steps: Array,
    raised: Array,
    gradient: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """The corners of up to `count` separate rectangles whose two elements gain most by changing diagonal."""
    pairs = rng.choice(np.flatnonzero(raised & (steps > 0)), (2, min(2 * len(raised), 4000) + 60 * count))
    empty = cell[lines[pairs, 0], lines[pairs[::-1], 1]]
    corners = np.concatenate([pairs, empty])
    usable = (empty >= 0).all(axis=0) & ~raised[empty].any(axis=0)
    corners = corners[:, usable & (np.ptp(steps[corners], axis=0) < 1e-9)]
    gain = gradient[corners[:2]].sum(axis=0) - gradient[corners[2:]].sum(axis=0)
    chosen = corners.T[np.argsort(-gain)[:count]]
    first_use = np.zeros(chosen.size, bool)
    first_use[np.unique(chosen, return_index=True)[1]] = True
    return chosen[first_use.reshape(-1, 4).all(axis=1)]
