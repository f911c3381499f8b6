"""Reactance diversity (Ohira and Iigusa, 5.2): among a few states, stay out of the one that has faded."""

import numpy as np
from numpy.typing import ArrayLike

from gr_espar.adaptation.criteria import Meter
from gr_espar.errors import EsparError
from gr_espar.units import Array

# Dwells over which the usual level is averaged.
_MEMORY = 512


class Diversity:
    """Keeps to the best of a few states, with `ask`, `tell` and `best` as Adapter has them.

    A trial may land in a fade, so the others are tried only when the state in use has fallen by the
    hysteresis, both from its peak and from the usual level, or after `revisit` dwells. One of them takes
    over only if it is better by the hysteresis.

    states: (M, K) reactances in ohms.
    criterion, order, samples_per_symbol: as Adapter's.

    switches: how often the state in use has changed.
    """

    def __init__(
        self,
        states: ArrayLike,
        criterion: str = "max-power",
        hysteresis_db: float = 3.0,
        revisit: int = 128,
        *,
        order: int | None = None,
        samples_per_symbol: float | None = None,
    ) -> None:
        self._states = np.array(states, float)
        if self._states.ndim != 2 or len(self._states) < 2 or not np.isfinite(self._states).all():
            raise EsparError("diversity needs two or more states, each a list of finite reactances")
        if not (0 <= hysteresis_db < np.inf and revisit >= 1):
            raise EsparError("the hysteresis cannot be negative, and revisit must be 1 dwell or more")
        self._meter = Meter(criterion, order, samples_per_symbol)
        self._hysteresis, self._revisit = hysteresis_db, revisit
        self._scores = np.full(len(self._states), -np.inf)
        self._in_use = self.switches = 0
        self._age = revisit
        self._peak = self._usual = 0.0
        self._heard = 0
        self._waiting: list[int] = []

    @property
    def best(self) -> Array:
        """(K,) the reactances in use, in ohms."""
        return self._states[self._in_use].copy()

    def ask(self) -> Array:
        """(K,) the reactances for the next dwell, in ohms."""
        return self._states[self._waiting[0]].copy() if self._waiting else self.best

    def tell(self, samples: ArrayLike, reference: ArrayLike | None = None) -> None:
        """Take one dwell in the state that `ask` gave. One that is all zeros or not finite is left out."""
        if (dwell := self._meter(samples, reference)) is None:
            return
        if not self._waiting:
            self._scores[self._in_use] = dwell.score
            self._peak, self._age = max(self._peak, dwell.score), self._age + 1
            self._heard += 1
            self._usual += (dwell.score - self._usual) / min(self._heard, _MEMORY)
            if dwell.score < min(self._peak, self._usual) - self._hysteresis or self._age >= self._revisit:
                self._waiting = [state for state in range(len(self._states)) if state != self._in_use]
            return
        self._scores[self._waiting.pop(0)] = dwell.score
        if not self._waiting:
            if self._scores.max() > self._scores[self._in_use] + self._hysteresis:
                self._in_use = int(self._scores.argmax())
                self.switches += 1
            self._peak, self._age = self._scores[self._in_use], 0
