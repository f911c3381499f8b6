"""The carrier offsets that one port cannot tell apart."""

import numpy as np

from gr_espar.switching.stream import Frame
from gr_espar.units import Array


def alias_ramps(frame: Frame, turns: float, error: float) -> Array:
    """(A, M) phase ramps for the whole turns in a cycle that may be left, when `turns` is their estimate.

    One turn more in a cycle looks the same in every state's own dwells, but moves the states' phases.
    """
    reach = min(3 * error + abs(turns) + 0.2, len(frame.lengths) / 2)
    counts = np.arange(-int(reach) - 1, int(reach) + 2)
    counts = counts[(counts == 0) | (abs(counts - turns) < reach)]
    return np.exp(2j * np.pi * np.outer(counts[np.argsort(abs(counts))], frame.middles))
