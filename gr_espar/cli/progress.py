"""What a command says on standard error: notices, and progress through a long file."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gr_espar.switching.stream import Chunk


def tell(message: str, end: str = "\n") -> None:
    """Print a notice, a warning or an error."""
    print(f"espar: {message}", end=end, file=sys.stderr, flush=True)


def with_progress(chunks: Iterable["Chunk"], length: int) -> Iterator["Chunk"]:
    """Pass the chunks of a stream of `length` samples on, saying now and then how far they have come."""
    # Results that scroll on the same terminal show progress enough.
    quiet = sys.stdout.isatty()
    in_place = sys.stderr.isatty()
    interval = 1.0 if in_place else 5.0
    due, shown = time.monotonic() + interval, False
    try:
        for chunk in chunks:
            yield chunk
            if not quiet and time.monotonic() > due:
                due, shown = time.monotonic() + interval, True
                tell(f"{chunk.stop / length:.0%} read", end="\r" if in_place else "\n")
    finally:
        if shown and in_place:
            print("\x1b[K", end="", file=sys.stderr)
