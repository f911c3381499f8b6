"""Progress through a long file, on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator

from gr_espar.switching.stream import Chunk


def with_progress(chunks: Iterable[Chunk], length: int | None) -> Iterator[Chunk]:
    """Pass the chunks of a stream of `length` samples on, saying now and then how far they have come."""
    # Results that scroll on the same terminal show progress enough.
    quiet = not length or sys.stdout.isatty()
    in_place = sys.stderr.isatty()
    interval = 1.0 if in_place else 5.0
    due, shown = time.monotonic() + interval, False
    try:
        for chunk in chunks:
            yield chunk
            if length and not quiet and time.monotonic() > due:
                due, shown = time.monotonic() + interval, True
                print(
                    f"espar: {chunk.stop / length:.0%} read", end="\r" if in_place else "\n", file=sys.stderr
                )
    finally:
        if shown and in_place:
            print("\x1b[K", end="", file=sys.stderr)
