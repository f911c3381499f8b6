"""The end of a stream of correlations."""

from collections.abc import Callable, Sequence

import numpy as np

from gr_espar.blocks.base import Block
from gr_espar.blocks.correlations import take_correlations
from gr_espar.doa.results import Correlation
from gr_espar.units import Array


class CorrelationSink(Block):
    """Calls `on_correlation` with each correlation, from the block's thread."""

    def __init__(self, on_correlation: Callable[[Correlation], object], name: str = "ESPAR Sink") -> None:
        super().__init__(name, [np.float32], None, call_size=0)
        self._on_correlation = on_correlation

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        for correlation in take_correlations(self, len(inputs[0])):
            self._on_correlation(correlation)
        return 0
