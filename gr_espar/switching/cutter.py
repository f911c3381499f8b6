"""Cutting a marked stream into frames of whole cycles."""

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
    """Gathers the dwells of a stream into frames of `cycles` cycles.

    A dwell runs from its mark to the next, or for its scheduled length if that is shorter. A cycle is one
    dwell of each state, in any order. It is discarded if it holds a gap or a dwell cut to less than half.
    """

    def __init__(self, schedule: Schedule, cycles: int) -> None:
        check_limit("samples in one estimate", cycles * schedule.cycle_length)
        self._cycles, self._guard, self._cycle_length = cycles, schedule.guard, schedule.cycle_length
        self._usable: list[int] = (schedule.dwell - schedule.guard).tolist()
        self._cuts: list[Cut] = []
        self._discarded = self._gaps = self._run = 0
        self._position = self._accounted = self._last_event = 0
        self._damaged = False
        # The open dwell: its state, or -1, and the stretch of the stream that it may fill.
        self._state, self._begin, self._end = -1, 0, 0
        self._cycle: dict[int, tuple[int, int]] = {}
        self._start_frame()

    def push(self, chunk: Chunk) -> list[Cut]:
        """Take in the next chunk, and give the frames that it completes."""
        if not self._position:
            self._position = self._accounted = self._last_event = chunk.start
        for sample, state in chunk.marks.tolist():
            self._advance(chunk, sample)
            self._mark(state)
        self._advance(chunk, chunk.stop)
        cuts, self._cuts = self._cuts, []
        return cuts

    def flush(self) -> list[Cut]:
        """Give the whole cycles that are left when the stream ends."""
        self._close_dwell()
        if self._whole:
            self._emit(self._accounted)
        cuts, self._cuts = self._cuts, []
        return cuts

    def _advance(self, chunk: Chunk, stop: int) -> None:
        if self._state >= 0:
            first, last = max(self._begin, self._position), min(self._end, stop)
            if first < last:
                kept = chunk.samples[first - chunk.start : last - chunk.start]
                self._dwells[self._state][len(self._whole), first - self._begin : last - self._begin] = kept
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
        if state in self._cycle:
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
        self._cycle[state] = (self._begin, length)
        self._last_event = self._position
        if len(self._cycle) == len(self._usable):
            self._close_cycle()

    def _abandon_cycle(self) -> None:
        self._cycle = {}
        self._damaged = True

    def _close_cycle(self) -> None:
        first_begin, _ = next(iter(self._cycle.values()))
        skipped = (first_begin - self._guard - self._accounted) / self._cycle_length
        self._discarded += max(round(skipped), skipped > 0) if self._damaged else int(skipped)
        self._run += self._damaged or skipped >= 1
        self._whole.append([self._cycle[state] for state in range(len(self._usable))])
        self._runs.append(self._run)
        self._cycle, self._damaged, self._accounted = {}, False, self._position
        if len(self._whole) == self._cycles:
            self._emit(self._position)

    def _emit(self, stop: int) -> None:
        frame = None
        if self._whole:
            starts, lengths = np.moveaxis(np.array(self._whole), -1, 0)
            shortest = lengths.min(axis=0)
            dwells = tuple(dwell[: len(starts), :n] for dwell, n in zip(self._dwells, shortest, strict=True))
            frame = Frame(dwells, starts, np.array(self._runs))
            self._start_frame()
        self._cuts.append(Cut(stop, frame, self._discarded, self._gaps))

    def _start_frame(self) -> None:
        self._dwells = [np.empty((self._cycles, length), np.complex64) for length in self._usable]
        self._whole: list[list[tuple[int, int]]] = []
        self._runs: list[int] = []
