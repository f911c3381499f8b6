"""The arrival clock on made-up arrivals, where the true time of every sample is known."""

import numpy as np
import pytest

from gr_espar.hardware.arrival import ArrivalClock, arrival_jitter
from gr_espar.hardware.radio import Packet

RATE, SIZE, LATENCY, JITTER = 1e6, 2000, 0.01, 4e-4
SAMPLES = np.zeros((1, SIZE), np.complex64)


def arrivals(count=3000, losses=(), stalls=(), ppm=0, seed=0):
    """When each packet's first sample was taken, plus the latency, and when the packet arrived."""
    lost = np.zeros(count)
    for packet, seconds in losses:
        lost[packet:] += seconds
    taken = (np.arange(count) * SIZE / RATE + lost) / (1 + ppm * 1e-6) + LATENCY
    arrived = taken + SIZE / RATE + np.random.default_rng(seed).uniform(0, 2 * JITTER, count)
    for packet, seconds in stalls:
        arrived[packet] += seconds
    # A backlog drains at 20 microseconds a packet.
    steps = 2e-5 * np.arange(count)
    return taken, np.maximum.accumulate(arrived - steps) + steps


def place(taken, arrived, stamps=None):
    """Each decided packet's error in seconds, or NaN; and the packets that were given a gap."""
    clock = ArrivalClock(RATE, JITTER, stamped=stamps is not None)
    stamps = [None] * len(arrived) if stamps is None else stamps
    out = [
        p
        for time, stamp in zip(arrived, stamps, strict=True)
        for p in clock.push(Packet(SAMPLES, time, stamp))
    ]
    times = np.array([np.nan if packet.time is None else packet.time for packet in out])
    return times - taken[: len(out)], np.flatnonzero([packet.gap for packet in out])


@pytest.mark.parametrize("ppm", [-250, 0, 250])
def test_drift_is_followed(ppm):
    errors, gaps = place(*arrivals(10_000, ppm=ppm))
    assert abs(errors[20:]).max() < JITTER / 2
    assert not len(gaps)


def test_stalls_cost_no_samples():
    errors, gaps = place(*arrivals(stalls=[(500, 0.02), (900, 0.2), (1500, 1.0), (2100, 0.05), (2110, 0.1)]))
    assert len(errors) > 2950
    assert abs(errors[20:]).max() < JITTER
    assert not len(gaps)


@pytest.mark.parametrize("seconds", [0.001, 0.02, 1.5])
def test_a_silent_loss_is_one_gap_and_costs_few_packets(seconds):
    errors, gaps = place(*arrivals(losses=[(1000, seconds)]))
    assert len(gaps) == 1
    assert 990 <= gaps[0] <= 1000
    assert np.nanmax(abs(errors)) < JITTER
    assert np.isnan(errors[20:]).sum() < 15


def test_a_loss_at_the_end_of_a_backlog_is_not_credited_to_it():
    # The host stalls, the radio's buffer of 50 packets fills, and the rest is lost.
    errors, gaps = place(*arrivals(losses=[(1050, 0.2)], stalls=[(1000, 0.3)]))
    assert np.nanmax(abs(errors)) < JITTER
    assert len(gaps) == 1


@pytest.mark.parametrize("seed", range(8))
def test_no_mix_of_losses_and_stalls_gives_a_wrong_time(seed):
    generator = np.random.default_rng(seed)
    losses, stalls = (
        list(
            zip(generator.integers(200, 5800, count), 10 ** generator.uniform(-4.5, -0.7, count), strict=True)
        )
        for count in (25, 60)
    )
    errors, _ = place(*arrivals(6000, losses, stalls, generator.uniform(-100, 100), seed))
    assert np.nanmax(abs(errors)) < 1.1 * JITTER
    assert np.isfinite(errors).mean() > 0.5


def test_timestamps_that_skip_no_loss_are_doubted_from_there_on():
    taken, arrived = arrivals(losses=[(1000, 0.02)])
    errors, _ = place(taken, arrived, stamps=LATENCY + np.arange(len(taken)) * SIZE / RATE)
    assert np.nanmax(abs(errors)) < 1e-9
    assert np.isfinite(errors[20:990]).all()
    errors, _ = place(taken, arrived, stamps=taken)
    assert np.isfinite(errors[20:]).all()


def test_jitter_is_measured_through_losses_and_stalls():
    _, arrived = arrivals(500, losses=[(100, 0.1)], stalls=[(300, 0.05)], ppm=100)
    assert arrival_jitter([(time, SIZE) for time in arrived], RATE) == pytest.approx(JITTER, rel=0.4)
