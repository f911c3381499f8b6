"""Shared by the tests that run GNU Radio."""

import numpy as np
from gnuradio import blocks as stock

from gr_espar.blocks.base import Block, ChunkSource
from gr_espar.blocks.flowgraph import Flowgraph
from gr_espar.blocks.runtime import gr, pmt


class Replay(ChunkSource):
    """A source of the given chunks."""

    def __init__(self, chunks, channels=1):
        super().__init__("replay", channels)
        self._chunks = iter(chunks)

    def read(self, room):
        return next(self._chunks, None)


class Messages(Block):
    """Keeps what comes to its port `in`, as Python values in `received`."""

    def __init__(self):
        super().__init__("messages", None, None, 0)
        self.received = []
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.keep)

    def keep(self, message):
        self.received.append(pmt.to_python(message))


def tagged_source(samples, tags):
    """GNU Radio's own vector source, with `tags` given as (offset, key, value)."""
    made = [
        gr.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))
        for offset, key, value in tags
    ]
    return stock.vector_source_c(np.asarray(samples).tolist(), False, 1, made)


def run_to_sink(*chain):
    """The samples at the end of a chain of blocks, and its tags as (offset, key, value)."""
    graph, sink = Flowgraph(), stock.vector_sink_c()
    graph.chain(*chain, sink)
    graph.run()
    tags = [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]
    return np.array(sink.data(), np.complex64), tags
