"""Marks for a stream whose switch runs free, from one clock that is searching, tracking or coasting."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, floor
from typing import Literal, NamedTuple, cast

import numpy as np

from gr_espar.antenna.manifold import Manifold
from gr_espar.errors import EsparError
from gr_espar.switching.schedule import Schedule
from gr_espar.switching.stream import GAP, NO_STATE, Chunk
from gr_espar.synchronisation.acquisition import Lock, find_lock, find_rate
from gr_espar.synchronisation.clock import Clock, unknown_clock
from gr_espar.synchronisation.folding import Fold
from gr_espar.synchronisation.identity import Patterns, timing_problem
from gr_espar.synchronisation.slips import SlipTest
from gr_espar.synchronisation.window import Held, Hint, Window, hint_of
from gr_espar.units import Array

State = Literal["searching", "tracking", "coasting"]
_Found = Lock | Literal["silent", "mixed", "unclear"]

_HOP = 2**17
_MOST_PIECES = 32
# Into how many a span's cycles are added up, to see a slip and to place it.
_BLOCKS_TO_SEE, _BLOCKS_TO_PLACE = 32, 128
# Cycles after a loss during which the source is taken to be most likely where it was.
_RECENT = 4


class Timing(NamedTuple):
    """What the second stage made of the window that ends at sample `stop`.

    evidence: (Q,) the log-likelihood of a switch at each place in the clock's cycle; None unless tracking.
    """

    stop: int
    state: State
    clock: Clock
    evidence: Array | None


class Synchroniser:
    """Gives a stream back, delayed, with a mark on each switch for as long as the clock is known well enough.

    Everything else is under NO_STATE. Of the marks that come in only GAP is used, and it is passed on;
    another GAP goes wherever the clock is found to have jumped. Every decision is made on a window that
    the stream's own indices fix, so the marks do not depend on how the stream is cut into chunks.

    state: "tracking" if the last window showed the switches; "coasting" if it did not, but the clock still
        holds; otherwise "searching".
    clock: as last updated.
    on_window: if set, it is called with what came of each window.
    """

    def __init__(self, schedule: Schedule, manifold: Manifold) -> None:
        # A schedule too poor to design may still serve, since the clock is kept once any bearing shows it.
        if problem := timing_problem(schedule, manifold, least_share=0.05):
            raise EsparError(problem)
        self.state: State = "searching"
        self.clock = unknown_clock(0, schedule.cycle_length)
        self._schedule, self._patterns = schedule, Patterns(schedule, manifold)
        dwell, cycle = int(schedule.dwell.min()), schedule.cycle_length
        # Windows overlap, since a slip shows only against the cycles on both sides of it.
        self._hop, self._overlap = max(_HOP, 2 * cycle), max(3 * cycle // 2, _HOP // 64)
        # Marks go a little early, so that an error either way falls within the guard.
        self._lead = min(schedule.guard, dwell // 2) / 4
        self._tolerance = max(self._lead, 1.5)
        self._most_error = max(self._tolerance, dwell / 32)
        self.on_window: Callable[[Timing], object] | None = None
        self._held: Held | None = None
        self._marks: list[Array] = []
        self._warnings: list[tuple[float, float, str]] = []
        # In order along the stream: the last break, the end of the marks, and the end of the next window.
        self._unbroken = self._decided = self._due = 0
        self._marking = False
        self._powers: Array | None = None
        self._hint: Hint | None = None

    def warnings(self, stop: int, locked: bool) -> tuple[str, ...]:
        """For the estimate that ends at `stop`, which has whole cycles if `locked`."""
        codes = {code for first, _, code in self._warnings if first < stop}
        self._warnings = [each for each in self._warnings if each[1] > stop]
        return tuple(codes & {"timing-unsure" if locked else "no-lock"})

    def push(self, chunk: Chunk) -> list[Chunk]:
        """Take the next piece of the stream, and give back what has been decided."""
        if chunk.samples.ndim != 1:
            raise EsparError(f"switch timing is recovered from one channel, not {len(chunk.samples)}")
        if self._held is None:
            self._held = Held(chunk.start)
            self._begin(chunk.start, NO_STATE)
        held, taken = self._held, 0
        for gap in chunk.marks[chunk.marks[:, 1] == GAP, 0] - chunk.start:
            held.append(chunk.samples[taken:gap])
            self._work(held, ending=True)
            self._begin(held.stop, GAP)
            taken = gap
        held.append(chunk.samples[taken:])
        self._work(held, ending=False)
        return self._release(held)

    def flush(self) -> list[Chunk]:
        """The stream has ended: give back the rest."""
        held, self._held = self._held, None
        if held is None:
            return []
        self._work(held, ending=True)
        rest, self._marks = self._release(held), []
        return rest

    def _begin(self, sample: int, mark: int) -> None:
        self._marks.append(np.array([[sample, mark]]))
        self._unbroken = self._decided = sample
        self._due, self._marking = sample + self._hop + self._overlap, False
        self.clock, self.state = self.clock.without_phase(), "searching"

    def _work(self, held: Held, ending: bool) -> None:
        while self._due <= held.stop:
            self._window(held, self._due, self._due - self._overlap)
            self._due += self._hop
        if ending:
            self._window(held, held.stop, held.stop)
            self._skip_to(held.stop)

    def _window(self, held: Held, stop: int, settled: int) -> None:
        """Take the samples up to `stop` into account, and mark them up to `settled`."""
        start = max(self._unbroken, self._decided - self._overlap)
        window = Window(
            held.read(start, stop), start, self._schedule, self._hint if self.state == "tracking" else None
        )
        lock = None
        while (first := max(self._unbroken, self._decided - self._overlap, start)) < settled:
            found = self._lock(window, first, stop)
            if isinstance(found, Lock):
                self._track(lock := found, settled)
            elif found != "mixed":
                self._coast(window, settled, found)
            start = self._pass_slip(window, first, settled) if found == "mixed" else settled
        if self.on_window:
            self.on_window(Timing(stop, self.state, self.clock, lock and lock.fold.evidence.sum(axis=0)))

    def _pass_slip(self, window: Window, first: int, settled: int) -> int:
        """Mark what is sound of a span that has a slip in it. Gives where the next span may begin."""
        cycle, last = self._schedule.cycle_length, window.stop
        shortest, found = max(2 * cycle, (last - window.start) // _MOST_PIECES), cast(_Found, "mixed")
        # It is halved until it has none. A few cycles with a slip among them may show nothing at all.
        while (
            last - first > 1.25 * shortest
            and not isinstance(found, Lock)
            and (found != "silent" or last - first < 8 * cycle)
        ):
            found = self._lock(window, first, last := max((first + last) // 2, first + shortest))
        if found == "silent" and last - first >= 8 * cycle:
            self._coast(window, min(last, settled), found)
            return last
        if not isinstance(found, Lock):
            self._break(min((first + last) // 2 if last - first > 4 * cycle else first + cycle // 2, settled))
            return self._unbroken
        fold = replace(found.fold, clock=found.clock, stop=min(2 * last - first, window.stop))
        before, after = SlipTest(
            fold, found.clock, max(self._tolerance, found.error), _BLOCKS_TO_PLACE
        ).departure(last) or (
            last,
            None,
        )
        # All that is sound gives a better clock than the half that was tried.
        whole = self._lock(window, first, int(before)) if before > last else found
        self._track(
            whole if isinstance(whole, Lock) and whole.clock.sure else found, min(int(before), settled)
        )
        if after is not None and before < settled:
            self._break(
                min(max(int(after - 2 * self._lead), first + self._schedule.cycle_length // 2), settled)
            )
        return max(last, int(before)) if after is None or before >= settled else self._unbroken

    def _break(self, sample: int) -> None:
        """Samples were lost before this one, so the clock cannot be trusted until it is seen again."""
        self._skip_to(sample)
        self._unbroken, self.state = sample, "searching"

    def _lock(self, window: Window, first: int, last: int) -> _Found:
        """By the first reference that leaves no doubt, or else the first that shows the switches."""
        found: _Found = "silent"
        clock, after_loss = (
            self.clock.counted_from(first),
            self._decided <= self._unbroken + _RECENT * self._schedule.cycle_length,
        )
        recent = self._powers if after_loss and self.state == "searching" else None
        for jumps in window.references() if last - first > 1.2 * clock.period else ():
            if (fold := find_rate(Fold(jumps, self._schedule, clock, first, last))) is None:
                continue
            lock = find_lock(fold, clock, self._patterns, last - first > self._hop / 2, recent)
            if found == "silent":
                if (
                    lock is None
                    or SlipTest(
                        lock.fold, lock.clock, max(self._tolerance, lock.error), _BLOCKS_TO_SEE
                    ).slips()
                ):
                    return "mixed"
                found = lock
            if lock and (lock.clock.sure or (lock.usable and not cast(Lock, found).usable)):
                found = lock
                if lock.clock.sure:
                    break
        return "unclear" if isinstance(found, Lock) and not found.usable else found

    def _track(self, lock: Lock, stop: int) -> None:
        if lock.moved > self._tolerance and self.clock.sure:
            self._skip_to(self._decided)
            self._marks.append(np.array([[self._decided, GAP]]))
        self.clock, self.state, self._powers = lock.clock, "tracking", lock.powers
        self._hint = hint_of(lock.fold)
        self._mark_to(stop)

    def _coast(self, window: Window, stop: int, found: str) -> None:
        if (
            found == "silent"
            and self.state != "searching"
            and self.clock.error(self.clock.cycle(self._decided)) < self._most_error
        ):
            self.state = "coasting"
            self._mark_to(stop)
            return
        self.state = "searching"
        if window.heard or found == "unclear":
            self._warnings.append((self._decided, stop, "no-lock"))
        # The next window has this one's samples again, for a burst that lies across the two.
        self._skip_to(stop - self._hop)

    def _mark_to(self, stop: int) -> None:
        """Mark the whole cycles up to `stop`, as far as the clock's error allows."""
        clock, schedule = self.clock, self._schedule
        # A clock that was just corrected must neither skip a cycle nor repeat one.
        slack = schedule.dwell.min() / 2 if self._marking else self._lead
        cycles = np.arange(ceil(clock.cycle(self._decided - slack)), floor(clock.cycle(stop + self._lead)))
        if not len(cycles := cycles[clock.error(cycles + 0.5) < self._most_error]):
            return
        places = np.append(cycles[:, None] + schedule.offsets / schedule.cycle_length, cycles[-1] + 1)
        times = np.clip(np.round(clock.time(places) - self._lead), self._decided, stop - 1).astype(np.int64)
        if times[0] > self._decided + slack:
            self._skip_to(int(times[0]))
        if not clock.sure:
            self._warnings.append((times[0], times[-1] - clock.period, "timing-unsure"))
        self._marks.append(np.column_stack([times[:-1], np.tile(np.arange(len(schedule)), len(cycles))]))
        self._decided, self._marking = int(times[-1]), True

    def _skip_to(self, sample: int) -> None:
        """Leave the stream unmarked up to `sample`."""
        if self._marking:
            self._marks.append(np.array([[self._decided, NO_STATE]]))
        self._decided, self._marking = max(self._decided, sample), False

    def _release(self, held: Held) -> list[Chunk]:
        if self._decided <= held.released:
            return []
        marks = np.vstack([np.empty((0, 2), np.int64), *self._marks])
        ready = marks[:, 0].searchsorted(self._decided)
        self._marks = [marks[ready:]]
        return [Chunk(held.released, held.release(self._decided, self._overlap), marks[:ready])]
