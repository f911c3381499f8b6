"""The clock that best explains a span's jumps: its rate, which dwell is which, and then its exact delay."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import chdtri

from gr_espar.synchronisation.clock import Clock
from gr_espar.synchronisation.folding import Fold
from gr_espar.synchronisation.identity import MARGIN, POOR_FIT, Patterns
from gr_espar.units import Array, average

DROP = 14.0
"""Minus the log of the chance of a silent loss of samples, of any one length, in a window."""

# For each of the few thousand rates and delays that are tried in a window.
_FALSE_ALARM = 1e-9
# Half a dwell from the switches, a true timing has less than this share of its evidence.
_CONTRAST = 0.7
# A rival that is this far behind on its jumps cannot catch up on its fit to the antenna.
_OUT_OF_REACH = 50.0
_MOST_RIVALS = 32
# The switches by which a clear signal is timed.
_ENOUGH_SWITCHES = 768


class Lock(NamedTuple):
    """The updated `clock`, and the `fold` on which its switches are at their places.

    moved: samples by which it differs from the clock before, beyond that one's errors.
    error: samples by which it may well be out. powers: (M,) of the dwells.
    usable: whether it is good enough to mark the stream by.
    """

    clock: Clock
    fold: Fold
    moved: float
    error: float
    powers: Array
    usable: bool


def find_rate(fold: Fold) -> Fold | None:
    """The fold at the rate that shows the jumps best; None if it shows no more than chance would."""
    known = fold.clock.covariance[1, 1] ** 0.5 * len(fold.cycles) < fold.step / 4
    if not (known and _stands_out(fold)) and (drift := fold.best_drift()):
        fold = replace(fold, clock=replace(fold.clock, period=fold.clock.period * (1 + drift)))
    return fold if _stands_out(fold) else None


def find_lock(fold: Fold, prior: Clock, patterns: Patterns, whole: bool, recent: Array | None) -> Lock | None:
    """The `prior` clock, updated; None if the jumps are not a schedule's, as when two timings are mixed.

    whole: the span is a whole window, which is long enough to overrule the rate.
    recent: the last lock's `powers`, if samples were lost just before the span.
    """
    aside = round(fold.jumps.reaches.max() / fold.step) * np.array([-1, 1])
    if (
        fold.by_delay.take(fold.by_delay.argmax() + aside, mode="wrap").max()
        > _CONTRAST * fold.by_delay.max()
    ):
        return None
    scores = fold.by_delay
    peaks = (scores == ndimage.maximum_filter1d(scores, 5, mode="wrap")) & (
        scores > scores.max() - _OUT_OF_REACH
    )
    delays = np.flatnonzero(peaks)[np.argsort(-scores[peaks])[:_MOST_RIVALS]]
    cycles, times, errors, timed = _measure(fold, int(delays[0]))
    # Each rival is taken to miss its place by as much as the best one does.
    shifts = (delays - delays[0]) * fold.step
    misses = average(times - prior.time(cycles)) + shifts
    misses = (misses + prior.period / 2) % prior.period - prior.period / 2
    spread = np.hypot(prior.error(prior.cycle(average(times))), fold.step / 2 + errors.max())
    held = np.exp(-((misses / spread) ** 2) / 2) * fold.step / spread
    scores = scores[delays] + np.log1p(held * np.exp(DROP if prior.sure and recent is None else 1))
    starts = np.interp(timed, cycles, times - cycles * fold.clock.period) + timed * fold.clock.period
    misfits = patterns.misfits(
        fold.jumps, starts[:: 1 if len(delays) > 1 else 8] + shifts[:, None], fold.clock.period, recent
    )
    scores -= misfits.costs
    best, *rivals = np.argsort(-scores).tolist()
    sure = not rivals or scores[best] - scores[rivals[0]] > MARGIN
    if best:
        cycles, times, errors, _ = _measure(fold, int(delays[best]))
    # The cycles are numbered as the prior clock would number them.
    cycles += np.round(prior.cycle(average(times)) - average(cycles))
    clock = replace(prior.updated(cycles, times, errors, whole), sure=sure)
    moved = max(
        0.0,
        abs(average(times - prior.time(cycles))) - 4 * np.hypot(prior.error(average(cycles)), errors.max()),
    )
    if abs(fold.clock.time(fold.cycles[[0, -1]]) - clock.time(fold.cycles[[0, -1]])).max() > fold.step / 4:
        fold = replace(fold, clock=clock)
    # An emission's bearing is worth giving with a warning. Steps in level alone may be anything's.
    usable = sure or (misfits.left[best] < POOR_FIT and fold.jumps.narrow)
    return Lock(clock, fold, moved, 2 * float(errors.max()), misfits.powers[best], usable)


def _stands_out(fold: Fold) -> bool:
    freedom = len(fold.values) * len(fold.switches)
    return bool(2 * fold.by_delay.max() + freedom > chdtri(freedom, _FALSE_ALARM))


def _measure(fold: Fold, delay: int) -> tuple[Array, Array, Array, Array]:
    """A cycle in each half of the evidence, the time at which it begins, and its error; and the cycles used.

    The jumps at the switches are matched to their mean heights, on ever finer grids of delay.
    """
    places = (delay + fold.switch_places) % fold.places
    weights = (fold.heights[:, places] / fold.variances[:, None]).astype(np.float32)
    evidence = np.maximum(fold.evidence[:, places].sum(axis=1), 1e-3)
    matches = np.einsum("fcs,fs->c", fold.values[..., places], weights)
    # Cycles are taken in proportion to their evidence, and a clear signal needs only some of them.
    shares = np.maximum(
        ndimage.uniform_filter1d(matches, 1 + int(30 * len(matches) / evidence.sum())), 1e-9
    ).cumsum()
    count = max(2, round(_ENOUGH_SWITCHES / len(places) * max(1, 500 / evidence.sum())))
    picks = np.unique(shares.searchsorted((np.arange(count) + 0.5) / count * shares[-1]))
    # A switch past the end of the fold's cycle is taken from its start, which is the clock's cycle before.
    cycles = fold.cycles[picks, None] + (delay / fold.places + fold.switches) % 1
    worth = (
        np.maximum(matches[picks], 1e-9)[:, None] * np.sum(weights * fold.heights[:, places], axis=0) + 1e-30
    )
    late = (worth.ravel()[np.argsort(cycles, axis=None)].cumsum() > worth.sum() / 2).argmax()
    second = cycles >= np.sort(cycles, axis=None)[max(late, 1)]
    halves = np.array([~second, second])
    centres = (halves * worth * cycles).sum(axis=(1, 2)) / (halves * worth).sum(axis=(1, 2))
    along, trials = (cycles - centres[0]) / (centres[1] - centres[0]), np.arange(-2, 3)
    delays, step = np.zeros(2), fold.step / 2
    while True:
        step = max(step, 1.0)
        times = fold.clock.time(cycles) + delays[0] + along * (delays[1] - delays[0])
        scores = np.einsum("fdcs,fs->dcs", fold.at(times + step * trials[:, None, None]), weights)
        delays += step * np.array([_cusp(scores[:, half].sum(axis=1, dtype=float)) for half in halves])
        if step == 1:
            break
        step /= 3
    # A change point's error falls as its evidence grows, until the receiver's filter and the rounding rule.
    width = 2 / np.sum(evidence / fold.jumps.reaches)
    errors = np.full(2, np.sqrt((2 * width) ** 2 + width / 2 + 0.1))
    numbers = centres - delay / fold.places
    return numbers, fold.clock.time(centres) + delays, errors, fold.cycles[picks]


def _cusp(scores: Array) -> float:
    """Where two lines of opposite slope meet, among five scores at -2 to 2."""
    top = int(np.argmax(scores - 1e-9 * np.abs(scores).max() * np.abs(np.arange(-2, 3))))
    if top in (0, 4):
        return top - 2.0
    low, high = scores[top - 1], scores[top + 1]
    return top - 2 + float((high - low) / (2 * (scores[top] - min(low, high)) + 1e-300))
