"""Where a command's estimates go."""

import argparse
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from gr_espar.doa.results import Estimate


class Emit(Protocol):
    """Sends one estimate to every output; `truth` is the azimuths of simulated sources."""

    def __call__(self, estimate: Estimate, truth: Sequence[float] | None = None) -> None: ...


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags that choose outputs."""
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object a line, and nothing else")


@contextmanager
def open_outputs(args: argparse.Namespace, frequency: float | None = None) -> Iterator[Emit]:
    """The outputs that the flags ask for, for a receiver tuned to `frequency` Hz."""

    def emit(estimate: Estimate, truth: Sequence[float] | None = None) -> None:
        if args.json:
            extra = {} if truth is None else {"truth": [round(azimuth, 3) for azimuth in truth]}
            print(json.dumps(estimate.record() | extra), flush=True)
            return
        found = ", ".join(f"{b.azimuth:6.2f} +/- {b.sigma:.2f} deg" for b in estimate.bearings)
        beside = "" if truth is None else f"  truth {', '.join(f'{azimuth:.2f}' for azimuth in truth)}"
        print(f"{estimate.time:8.3f} s  {found or 'no signal'}{beside}", flush=True)

    yield emit
