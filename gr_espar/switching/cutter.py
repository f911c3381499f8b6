"""Cutting a marked stream into frames of whole cycles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gr_espar.errors import EsparError
from gr_espar.limits import check_limit
from gr_espar.switching.schedule import Schedule
from gr_espar.switching.stream import GAP, Chunk, Frame


class Cut(NamedTuple):
    """A frame, or None when a frame's time has passed without a whole cycle; and the losses so far."""

    stop: int
    frame: Frame | None
    discarded_cycles: int
    gaps: int


class Cutter:
    """Gathers the dwells of a stream into frames of `cycles` cycles, and calls `deliver` with each.

    A dwell runs from its mark to the next, or for its scheduled length if that is shorter. A cycle is one
    dwell of each state, in any order. It is discarded if it holds a gap or a dwell cut to less than half.
    A frame's samples are overwritten once `deliver` returns.
    """

    def __init__(self, schedule: Schedule, cycles: int, deliver: Callable[[Cut], object]) -> None:
        check_limit("samples in one estimate", cycles * schedule.cycle_length)
        self._cycles, self._guard, self._cycle_length = cycles, schedule.guard, schedule.cycle_length
        self._schedule, self._deliver = schedule, deliver
        self._usable: list[int] = (schedule.dwell - schedule.guard).tolist()
        self._store = np.empty((cycles, schedule.cycle_length), np.complex64)
        self._dwells = [dwell[:, schedule.guard :] for dwell in np.hsplit(self._store, schedule.offsets[1:])]
        # The first sample and the length of each dwell in the store, and the run of each whole cycle there.
        self._starts, self._lengths = np.empty((2, cycles, len(schedule)), np.int64)
        self._runs: list[int] = []
        self._discarded = self._gaps = self._run = 0
        self._position = self._accounted = self._last_event = 0
        self._damaged = False
        # The open dwell: its state, or -1, and the stretch of the stream that it may fill.
        self._state, self._begin, self._end = -1, 0, 0
        self._seen: set[int] = set()

    def push(self, chunk: Chunk) -> None:
        """Take in the next chunk."""
        if not self._position:
            self._position = self._accounted = self._last_event = chunk.start
        marks, regular = chunk.marks.tolist(), self._regular_cycles(chunk)
        index = 0
        while index < len(marks):
            sample, state = marks[index]
            self._advance(chunk, sample)
            if index in regular and self._state < 0 and not self._seen:
                self._take_cycle(chunk)
                index += len(self._usable)
            else:
                self._mark(state)
                index += 1
        self._advance(chunk, chunk.stop)

    def flush(self) -> None:
        """Deliver the whole cycles that are left when the stream ends."""
        self._close_dwell()
        if self._runs:
            self._emit(self._accounted)

    def _regular_cycles(self, chunk: Chunk) -> set[int]:
        """Indices of the marks that begin a cycle exactly as scheduled, which can be taken in one piece."""
        count = len(self._usable)
        samples, states = chunk.marks.T
        firsts = np.flatnonzero(states[: max(0, len(states) - count + 1)] == 0)
        members = firsts[:, None] + np.arange(count)
        regular = (states[members] == np.arange(count)).all(axis=1)
        regular &= (samples[members] == samples[firsts, None] + self._schedule.offsets).all(axis=1)
        regular &= np.append(samples, chunk.stop)[firsts + count] >= samples[firsts] + self._cycle_length
        return set(firsts[regular].tolist())

    def _take_cycle(self, chunk: Chunk) -> None:
        row, first = len(self._runs), self._position - chunk.start
        self._store[row] = chunk.samples[first : first + self._cycle_length]
        self._starts[row] = self._schedule.offsets + (self._position + self._guard)
        self._lengths[row] = self._usable
        self._position = self._last_event = self._position + self._cycle_length
        self._close_cycle()

    def _advance(self, chunk: Chunk, stop: int) -> None:
        if self._state >= 0:
            first, last = max(self._begin, self._position), min(self._end, stop)
            if first < last:
                kept = chunk.samples[first - chunk.start : last - chunk.start]
                self._dwells[self._state][len(self._runs), first - self._begin : last - self._begin] = kept
            self._position = last
            if last == self._end:
                self._close_dwell()
        # Twice a cycle at least, so that one damaged cycle is not reported as a loss of lock.
        patience = max(self._cycles, 2) * self._cycle_length
        while self._state < 0 and stop > self._last_event + patience:
            self._last_event += patience
            self._abandon_cycle()
            idle = (self._last_event - self._accounted) // self._cycle_length
            self._discarded += idle
            self._accounted += idle * self._cycle_length
            self._emit(self._last_event)
        self._position = stop

    def _mark(self, state: int) -> None:
        if state >= len(self._usable):
            raise EsparError(
                f"the stream has state {state}, but the schedule ends at {len(self._usable) - 1}"
            )
        if state == GAP:
            self._gaps += 1
            self._state = -1
            self._abandon_cycle()
            return
        self._close_dwell()
        if state in self._seen:
            self._abandon_cycle()
        if state >= 0:
            self._state, self._begin = state, self._position + self._guard
            self._end = self._begin + self._usable[state]

    def _close_dwell(self) -> None:
        state, self._state = self._state, -1
        if state < 0:
            return
        length = self._position - self._begin
        if 2 * length < self._usable[state]:
            self._abandon_cycle()
            return
        self._starts[len(self._runs), state], self._lengths[len(self._runs), state] = self._begin, length
        self._seen.add(state)
        self._last_event = self._position
        if len(self._seen) == len(self._usable):
            self._close_cycle()

    def _abandon_cycle(self) -> None:
        self._seen, self._damaged = set(), True

    def _close_cycle(self) -> None:
        began = min(self._starts[len(self._runs)].tolist()) - self._guard
        skipped = (began - self._accounted) / self._cycle_length
        self._discarded += max(round(skipped), skipped > 0) if self._damaged else int(skipped)
        self._run += self._damaged or skipped >= 1
        self._runs.append(self._run)
        self._seen, self._damaged, self._accounted = set(), False, self._position
        if len(self._runs) == self._cycles:
            self._emit(self._position)

    def _emit(self, stop: int) -> None:
        frame = None
        if count := len(self._runs):
            shortest = self._lengths[:count].min(axis=0).tolist()
            dwells = tuple(
                dwell[:count, :length] for dwell, length in zip(self._dwells, shortest, strict=True)
            )
            frame, self._runs = Frame(dwells, self._starts[:count], np.array(self._runs)), []
        self._deliver(Cut(stop, frame, self._discarded, self._gaps))
