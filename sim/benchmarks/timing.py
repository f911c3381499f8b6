"""Timing that the benchmarks share. Rivals run in turn, so a busy machine slows them alike."""

import time
from collections.abc import Callable, Mapping
from statistics import median


def median_seconds(
    jobs: Mapping[str, Callable[[], object]], rounds: int = 5, clock: Callable[[], float] = time.perf_counter
) -> dict[str, float]:
    """Median time of each job, after one round to warm up. `time.process_time` gives CPU time.

    A job that returns a function has only set itself up, and that function is what is timed.
    """
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + 1):
        for name, job in jobs.items():
            began = clock()
            if callable(prepared := job()):
                began = clock()
                prepared()
            times[name].append(clock() - began)
    return {name: median(seconds[1:]) for name, seconds in times.items()}


def print_rates(title: str, seconds: Mapping[str, float], samples: float, reference: str) -> None:
    """Print each job's rate through `samples`, and its speed as a multiple of the job `reference`."""
    print(title)
    width = max(map(len, seconds))
    for name, taken in seconds.items():
        print(f"  {name:{width}}  {samples / taken / 1e6:8.1f} MS/s  {seconds[reference] / taken:6.2f} x")
