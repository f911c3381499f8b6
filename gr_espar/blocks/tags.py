"""Marks as stream tags."""

from functools import lru_cache
from typing import Any

import numpy as np

from gr_espar.blocks.runtime import pmt
from gr_espar.errors import EsparError
from gr_espar.switching.stream import GAP, NO_STATE
from gr_espar.units import Array

STATE = pmt.intern("espar:state")
"""An integer: the schedule's state that begins at this sample, or -1 if it is not known."""

LOSS = pmt.intern("espar:gap")
"""Samples were lost just before this one."""

GUARD = pmt.intern("espar:guard")
"""On the first sample: for how many samples after each espar:state tag the state is not yet sure."""

TIME, RATE, FREQUENCY = map(pmt.intern, ("rx_time", "rx_rate", "rx_freq"))

_integer = lru_cache(4096)(pmt.from_long)


def time_value(seconds: float, whole_seconds: int = 0) -> Any:
    """The value of an rx_time tag. Large times keep their precision if they come in two parts."""
    whole, fraction = divmod(seconds, 1)
    return pmt.make_tuple(pmt.from_uint64(whole_seconds + int(whole)), pmt.from_double(fraction))


def write_marks(block: Any, output: int, marks: Array, shift: int = 0) -> None:
    """Tag `output` with `marks` (k, 2), each `shift` samples later than it says."""
    add = block.add_item_tag
    for sample, state in marks.tolist():
        if state == GAP:
            add(output, sample + shift, LOSS, pmt.PMT_T)
        else:
            add(output, sample + shift, STATE, _integer(state))


class TagReader:
    """Turns the tags on a block's first input into marks.

    Other sources, UHD's among them, report an overflow only by a new rx_time.

    lost: for each gap among the latest marks, how many samples went missing, if the times tell.
    """

    def __init__(self, sample_rate: float | None) -> None:
        self.lost: dict[int, int | None] = {}
        self._rate = sample_rate
        self._clock: tuple[int, int, float] | None = None

    def marks(self, block: Any, start: int, stop: int) -> Array:
        """(k, 2) marks from sample `start` up to `stop`. Each sample must be asked for only once."""
        find = block.get_tags_in_range
        tags = find(0, start, stop, STATE)
        marks = np.empty((len(tags), 2), np.int64)
        marks[:, 0] = [tag.offset for tag in tags]
        try:
            marks[:, 1] = list(map(pmt.to_long, [tag.value for tag in tags]))
        except (ValueError, RuntimeError):
            raise EsparError("the value of an espar:state tag is not an integer") from None
        np.maximum(marks[:, 1], NO_STATE, out=marks[:, 1])
        self.lost = dict.fromkeys(tag.offset for tag in find(0, start, stop, LOSS))
        for tag in find(0, start, stop, TIME):
            if jump := self._jump(tag):
                self.lost[tag.offset] = jump if jump > 0 else None
        if self.lost:
            marks = np.vstack([[(sample, GAP) for sample in self.lost], marks])
            marks = marks[np.argsort(marks[:, 0], kind="stable")]
        return marks

    def _jump(self, tag: Any) -> int:
        """How many samples later this rx_time is than the one before it foretold."""
        if not (self._rate and pmt.is_tuple(tag.value) and pmt.length(tag.value) == 2):
            return 0
        whole, fraction = pmt.to_python(tag.value)
        before, self._clock = self._clock, (tag.offset, whole, fraction)
        if before is None:
            return 0
        return round((whole - before[1] + (fraction - before[2])) * self._rate) - (tag.offset - before[0])
