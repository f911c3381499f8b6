"""Finding where the switches leave their clock, as they do when samples are lost (theory.md, Slips).

Page's test adds up, switch by switch, the log-likelihood of each other delay against none. It expects the
jumps to have the heights that they had in other cycles, so it sees a loss of whole dwells too.
"""

from math import ceil

import numpy as np

from gr_espar.synchronisation.acquisition import DROP
from gr_espar.synchronisation.clock import Clock
from gr_espar.synchronisation.folding import Fold
from gr_espar.units import Array, average, median

# The log-likelihood that must be gained beyond a switch, for it to be clear of the slip.
_CLEARANCE = 9.0
# A signal's own changes have long tails, so no one switch may count for more than this.
_MOST_GAIN = DROP / 2.5
# The share by which one transmitter's jumps may change within a span, by motion, fading or its modulation.
_CHANGE = 0.08
# Jumps that match this share of the old ones, at a delay, are seldom another transmitter's by chance.
_MATCH = 0.6
_BRIEF = 1 / 64


class SlipTest:
    """Of a fold whose switches are at their places, for slips from the `clock` of over `tolerance` samples.

    Short cycles are added up in B blocks, of which there are at most `most_blocks`.
    Jumps are in units of one jump's standard error.
    """

    def __init__(self, fold: Fold, clock: Clock, tolerance: float, most_blocks: int) -> None:
        self._fold = fold
        kinds, count, places = fold.values.shape
        self._group = -(-count // most_blocks)
        edges, times = np.arange(0, count, self._group), clock.time(fold.cycles[:, None] + fold.switches)
        self._counts = np.add.reduceat(fold.inside(times), edges, axis=0, dtype=np.float32)
        blocks = np.add.reduceat(fold.values, edges, axis=1)
        # Each emission has its own level within dwells, and the blocks may be of several.
        usual = np.zeros((kinds, len(edges), 1), np.float32)
        raised = fold.jumps.quiet > 0
        usual[raised, :, 0] = np.partition(blocks[raised], places // 3)[..., places // 3]
        blocks -= usual
        line = np.pad(blocks.reshape(kinds, -1), ((0, 0), (places, places)))
        index = places * np.arange(1, len(edges) + 1)[:, None] + fold.switch_places
        steps = np.arange(min(ceil(1.5 * tolerance / fold.step), places // 2), places // 2 + 1)
        on_time, delayed = (
            line.take(index, axis=1),
            line.take(index + np.array([steps, -steps])[..., None, None], axis=1),
        )
        # Delays of less than a place are measured apart.
        self._fine = fine = tolerance * 2.0 ** np.arange(1, np.log2(fold.step / tolerance))
        if len(fine):
            close = fold.at(times + np.array([fine, -fine])[..., None, None])
            delayed = np.concatenate(
                [np.add.reduceat(close, edges, axis=3) - usual[:, None, None], delayed], axis=2
            )
            on_time = np.add.reduceat(fold.at(times), edges, axis=1) - usual
        scale = (self._counts > 0) * _usual_variances(fold, blocks)[:, None, None].astype(np.float32) ** -0.5
        # (F, B, S) at the switches, and (F, 2, D, B, S) at each delay and at its negative.
        self._on_time, self._delayed = on_time * scale, delayed * scale[:, None, None]
        self._delays = np.append(fine, steps * fold.step)
        shares = self._delays / fold.jumps.reaches[:, None]
        self._shares = np.minimum(shares, 1).astype(np.float32)[:, None, :, None]

    def slips(self) -> bool:
        """Whether any stretch keeps another time, with each half of the evidence held against the other."""
        matches = np.maximum(np.einsum("fbs,fs->b", self._on_time, self._on_time.sum(axis=1)), 0).cumsum()
        middle = int(np.clip(matches.searchsorted(matches[-1] / 2), 1, len(matches) - 1))
        for tested, known in (slice(middle), slice(middle, None)), (slice(middle, None), slice(middle)):
            totals, rises = _page(np.clip(self._gains(tested, known), -2 * _MOST_GAIN, _MOST_GAIN))
            delay, last = divmod(int(rises.argmax()), totals.shape[1])
            first = int(totals[delay, : last + 1].argmin())
            # What passes within a small share of the span is a beat or a hop, and would do no harm.
            lasting = last - first > max(_BRIEF * self._counts.size, self._counts.shape[1] / 3)
            if rises[delay, last] > DROP and lasting and self._is_slip(tested, known, first, last):
                return True
        return False

    def departure(self, sound: float) -> tuple[float, float] | None:
        """The samples between which the first slip lies, when the span is sound up to sample `sound`."""
        fold, count = self._fold, self._counts.shape[1]
        blocks = max(1, int(fold.clock.cycle(sound) - fold.cycles[0]) // self._group)
        gains = self._gains(slice(None), slice(blocks))
        rises = _page(np.clip(gains, -2 * _MOST_GAIN, _MOST_GAIN))[1]
        if not (alarms := np.flatnonzero(rises.max(axis=0) > DROP)).size:
            return None
        # A cycle later, the true delay is well ahead of the others.
        rises = _page(gains[:, : alarms[0] + count])[1]
        row, last = divmod(int(rises.argmax()), rises.shape[1])
        sign, delay = divmod(row, len(self._delays))
        # Places are counted in blocks from here on.
        places, terms = (
            (np.arange(len(self._counts))[:, None] + fold.switches).ravel()[:last],
            gains[row, :last],
        )
        if self._delays[delay] >= fold.jumps.reaches.max():
            # The slip may lie between two instants that are well apart, so each counts at its own time.
            own, beside = (each[:, :, delay, None] for each in self._means(slice(blocks)))
            on_time = (self._on_time - own[:, 0]) ** 2 - (self._on_time - beside[:, 1 - sign]) ** 2
            delayed = (self._delayed[:, sign, delay] - beside[:, sign]) ** 2 - (
                self._delayed[:, sign, delay] - own[:, 0]
            ) ** 2
            terms = np.concatenate(
                [each.sum(axis=0).ravel()[:last] * (terms != 0) / 2 for each in (on_time, delayed)]
            )
            places = np.append(places, places + (-1) ** sign * self._delays[delay] / fold.clock.period)
        order = np.argsort(places)
        total, places = np.append(0, terms[order].cumsum()), np.pad(places[order], 1, "edge")
        near = np.flatnonzero(total < total.min() + _CLEARANCE)
        first, stop = places[near[0]], places[near[-1] + 1]
        if self._group > 1:
            first, stop = np.floor(first) * self._group, np.ceil(stop) * self._group
        return float(fold.clock.time(fold.cycles[0] + first)), float(fold.clock.time(fold.cycles[0] + stop))

    def _means(self, blocks: slice) -> tuple[Array, Array]:
        """The jumps' mean heights in these blocks, (F, 1, 1, S) on time and (F, 2, D, S) at each delay."""
        seen = np.maximum(self._counts[blocks].sum(axis=0), 1)
        own = self._on_time[:, None, None, blocks].sum(axis=3) / seen
        beside = self._delayed[..., blocks, :].sum(axis=3) / seen
        # So near, the peak's shape is known better than it could be measured.
        beside[:, :, : len(self._fine)] = own * (1 - self._shares[:, :, : len(self._fine)])
        return np.broadcast_to(own, beside.shape), beside

    def _gains(self, tested: slice, known: slice) -> Array:
        """(2 D, switches) the log-likelihood of each delay against none, in the `tested` blocks.

        It compares the jumps at a switch and at the delay from it with what each hypothesis expects there.
        Both are scaled to one length, so that a signal that is louder or silent for a while favours neither.
        """
        own, beside = self._means(known)
        kept, slipped = np.array([own, beside]), np.array([beside[:, ::-1], own])
        one, other = (np.sqrt(np.sum(each**2, axis=(0, 1))) + np.float32(1e-9) for each in (kept, slipped))
        # Over a small share of a jump's reach, most of the noise is common to the two instants.
        first, second = (slipped / other - kept / one) * np.minimum(one, other) / (2 * self._shares)
        gains = np.einsum("fpds,fbs->pdbs", first, self._on_time[:, tested])
        gains += np.einsum("fpds,fpdbs->pdbs", second, self._delayed[..., tested, :])
        # Near the span's ends, an instant may be outside it in either set of blocks.
        gains *= (self._delayed[0, ..., tested, :] != 0) & (own[0] * beside[0] * beside[0, ::-1] != 0)[
            :, :, None
        ]
        return gains.reshape(-1, gains[0, 0].size)

    def _is_slip(self, tested: slice, known: slice, first: int, last: int) -> bool:
        """Whether a delay explains these switches, and not just another transmitter on the same clock.

        Either they have more jumps at the delay than on time, or they have just the old ones there.
        """
        counts = self._counts[tested]
        during = ((first <= (numbers := np.arange(counts.size))) & (numbers < last)).reshape(counts.shape)
        seen, heights = (counts * during).sum(axis=0) + 1e-9, self._means(known)[0][:, 0, 0]
        delayed = self._delayed[..., tested, :].reshape(len(heights), -1, *counts.shape)
        jumps = np.concatenate([self._on_time[:, None, tested], delayed], axis=1) * during
        sums = jumps.sum(axis=2).swapaxes(0, 1)
        # Log-likelihoods with any heights, and with the old ones; on time first.
        free = (sums**2 / seen).sum(axis=(1, 2)) / 2
        matched = np.maximum((sums * heights).sum(axis=(1, 2)), 0) ** 2 / (
            2 * np.sum(heights**2 * seen) + 1e-30
        )
        by_chance = len(heights) * np.count_nonzero(seen > 0.5) / 2 + DROP
        kept = (matched > _MATCH * (free - by_chance)) & (matched > (1 + _CHANGE / 3) * matched[0] + DROP)
        if last - first < 2 * counts.shape[1]:
            # Over so few switches, some delay would always land on larger jumps.
            return bool(kept.any())
        # What does not come again from block to block, such as the end of a burst, is no switch.
        free -= np.einsum("fdbs,fdbs,s->d", jumps, jumps, 1 / seen) / 2
        return bool(
            (free > (1 + _CHANGE) * free[0] + by_chance).any()
            or (kept & (free > max((1 - _CHANGE) * free[0] - by_chance, DROP))).any()
        )


def _page(gains: Array) -> tuple[Array, Array]:
    """For each row, the running sum from 0, and its rise over its lowest value so far."""
    totals = np.zeros((len(gains), gains.shape[1] + 1), np.float32)
    np.cumsum(gains, axis=1, out=totals[:, 1:])
    return totals, totals - np.minimum.accumulate(totals, axis=1)


def _usual_variances(fold: Fold, blocks: Array) -> Array:
    """(F,) as the fold's, but from typical `blocks` (F, B, Q), so that those which slipped do not raise them.

    Blocks that are some way apart are compared, since the beat of two signals may last for many cycles.
    """
    if (count := blocks.shape[1]) < 5:
        return fold.variances
    lag = max(1, count // 16)
    scatter, energies = (
        np.mean((blocks[:, lag:] - blocks[:, :-lag]) ** 2, axis=2) / 2,
        np.mean(blocks[:, lag:] ** 2, axis=2),
    )
    # Silent blocks are not typical of those that matter.
    usual = [
        median(own[energy >= average(energy) / 2]) for own, energy in zip(scatter, energies, strict=True)
    ]
    return np.array(usual) * count / len(fold.cycles) + fold.blemishes
