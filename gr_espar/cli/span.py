"""The argument type of a range."""

import argparse

from gr_espar.cli.options import numbers


def span(text: str) -> tuple[float, float]:
    """An argument that is LOW,HIGH."""
    values = numbers(text)
    if len(values) != 2 or values[0] >= values[1]:
        raise argparse.ArgumentTypeError(f"must be two rising numbers, LOW,HIGH, not {text}")
    return values[0], values[1]
