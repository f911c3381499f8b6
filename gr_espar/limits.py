"""Sizes beyond which input is refused at once, rather than exhausting time or memory.

The lab tools' limit on a matrix allows 2,896 positions on a sphere if all are references, and more with few.
Three further limits stand beside the code that they protect: 20,000 cards in a deck, 2,000 segments for
diagnosis by eigenmodes, and 500 wavelengths from the origin to a wire or port.
"""

from gr_espar.errors import EsparError

LIMITS = {
    "segments": 5_000,
    "ports": 256,
    "states": 1_024,
    "samples in one estimate": 2**26,
    "samples in a source's recording": 2**24,
    "bytes in one frame": 2**29,
    "bytes in a text file": 2**28,
    "bytes in a WAV header": 2**24,
    "bytes in a MATLAB file's arrays": 2**29,
    "bytes unpacked from an archive": 2**36,
    "files in an archive": 10_000,
    "readings in a survey's patterns": 2**23,
    "characters in a line": 2**24,
    "levels in an expression": 50,
    "lattice sites": 1_000_000,
    "wavelengths across an aperture": 600,
    "entries in one matrix": 2**25,
}

MOST_EMISSIONS = 8
"""In one estimate. Each costs a filter and a search, so past this only the strongest are kept."""


def check_limit(what: str, count: float) -> None:
    """Refuse more of `what` than LIMITS allows."""
    if count > LIMITS[what]:
        raise EsparError(f"{count:,.0f} {what} is over the limit of {LIMITS[what]:,}")
