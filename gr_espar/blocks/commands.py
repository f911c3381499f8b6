"""The message port by which a source is told to set reactances."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gr_espar.blocks.base import Block
from gr_espar.blocks.runtime import pmt
from gr_espar.errors import EsparError
from gr_espar.switching.stream import NO_STATE
from gr_espar.units import Array

REACTANCES = pmt.intern("reactances")
"""A message is a vector of ohms, or a pair of a state's number and such a vector."""


def take_commands(block: Block, set_reactances: Callable[[Array, int], None]) -> None:
    """Give `block` the port, and call `set_reactances` with the ohms and the number of each message."""

    def take(message: Any) -> None:
        try:
            state, vector = (pmt.car(message), pmt.cdr(message)) if pmt.is_pair(message) else (None, message)
            number = pmt.to_long(state) if state is not None and pmt.is_integer(state) else NO_STATE
            reactances = np.array(pmt.to_python(vector), float)
        except (TypeError, ValueError):
            raise EsparError("a message to the reactances port must hold a vector of ohms") from None
        set_reactances(reactances, number)

    def on_commands(message: Any) -> None:
        block.guarded(take, message)

    # GNU Radio finds a handler by its name, as an attribute of the block.
    setattr(block, on_commands.__name__, on_commands)
    block.message_port_register_in(REACTANCES)
    block.set_msg_handler(REACTANCES, on_commands)
