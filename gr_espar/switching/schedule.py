"""The cycle of varactor states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gr_espar.errors import EsparError
from gr_espar.limits import check_limit
from gr_espar.units import Array

SAME_REACTANCE = 1.0
"""Ohms within which two states count as one, since rounding to a DAC's codes moves them."""


@dataclass(frozen=True, eq=False, init=False)
class Schedule:
    """M states, taken in turn for ever.

    states: (M, K) reactances in ohms. A state may appear more than once.
    dwell: (M,) samples spent in each state; one number is taken for all.
    guard: samples dropped after each switch.
    """

    states: Array
    dwell: Array
    guard: int

    def __init__(self, states: ArrayLike, dwell: ArrayLike, guard: int = 0) -> None:
        reactances, lengths = np.array(states, float), np.array(dwell, float)
        if reactances.ndim != 2 or not reactances.size or not np.isfinite(reactances).all():
            raise EsparError("states must be a list of equally long lists of finite reactances")
        check_limit("states", len(reactances))
        if lengths.shape not in ((), (len(reactances),)):
            raise EsparError(f"there are {lengths.size} dwells for {len(reactances)} states")
        if not np.isfinite(lengths).all() or (lengths % 1).any() or guard % 1 or guard < 0:
            raise EsparError("dwell and guard must be whole numbers of samples, and not negative")
        if lengths.min() <= guard:
            raise EsparError(f"a guard of {guard} samples leaves nothing of a dwell of {lengths.min():.0f}")
        lengths = np.broadcast_to(lengths, len(reactances))
        check_limit("samples in one estimate", lengths.sum())
        object.__setattr__(self, "states", reactances)
        object.__setattr__(self, "dwell", lengths.astype(np.int64))
        object.__setattr__(self, "guard", int(guard))

    def __len__(self) -> int:
        return len(self.states)

    @cached_property
    def cycle_length(self) -> int:
        """Samples in one pass through the states."""
        return int(self.dwell.sum())

    @cached_property
    def offsets(self) -> Array:
        """(M,) first sample of each dwell within the cycle."""
        return np.cumsum(self.dwell) - self.dwell

    def has_states(self, states: Array) -> bool:
        """Whether `states` (M, K) are this schedule's, in its order."""
        return states.shape == self.states.shape and bool(abs(states - self.states).max() <= SAME_REACTANCE)

    def marks(self, start: int, stop: int) -> Array:
        """(n, 2) sample and state of each switch in [start, stop), when a cycle begins at sample 0."""
        cycles = np.arange(start // self.cycle_length, stop // self.cycle_length + 1)
        samples = (cycles[:, None] * self.cycle_length + self.offsets).ravel()
        marks = np.column_stack([samples, np.tile(np.arange(len(self)), len(cycles))])
        return marks[(samples >= start) & (samples < stop)]
