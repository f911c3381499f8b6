"""Timing recovery, locked and searching, beside NumPy's bare power of the same samples."""

import time
from dataclasses import replace

import numpy as np

from gr_espar import Simulator, Source
from gr_espar.synchronisation.synchroniser import Synchroniser
from sim.benchmarks.timing import median_seconds, print_rates
from sim.studies.narrow import rig

CHUNKS, SIZE = 64, 2**16
WIDE, VOICE = Source(40.0), Source(200, 15, "nbfm", carrier_offset=5e4)


def job(base, *sources):
    scenario = replace(base, sources=sources, marked=False, sequencer_ppm=100)
    simulator, schedule = Simulator(scenario), scenario.schedule
    chunks = [simulator.read(SIZE) for _ in range(CHUNKS)]

    def prepare():
        recovery = Synchroniser(schedule, base.manifold())

        def run():
            cycles = sum(np.sum(out.marks[:, 1] == 0) for chunk in chunks for out in recovery.push(chunk))
            if abs(cycles * schedule.cycle_length / (CHUNKS * SIZE) - bool(sources)) > 0.1:
                raise SystemExit(f"{cycles} cycles were marked: the time would mean nothing")

        return run

    return prepare


def main() -> None:
    samples = Simulator(rig(4, 32)).read(SIZE).samples
    jobs = {
        "abs(x) ** 2": lambda: [(abs(samples) ** 2).sum() for _ in range(CHUNKS)],
        "levels, dwells of 1024": job(rig("espar", 1024), WIDE),
        "levels, dwells of 16": job(rig("espar", 16), VOICE),
        "a voice's phase, 4 antennas": job(rig(4, 32, True), VOICE),
        "searching noise, dwells of 1024": job(rig("espar", 1024)),
        "searching noise, dwells of 16": job(rig("espar", 16)),
        "searching noise, 4 antennas": job(rig(4, 32, True)),
    }
    print_rates("Timing recovery", median_seconds(jobs, 3, time.process_time), CHUNKS * SIZE, "abs(x) ** 2")


if __name__ == "__main__":
    main()
