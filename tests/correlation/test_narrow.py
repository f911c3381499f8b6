"""Phases from one port with no flag."""

from dataclasses import replace

import numpy as np
import pytest
from support.bearings import is_honest, worst_error

from gr_espar import Chunk, Correlator, Drop, Echo, Estimator, Schedule, Settings, Simulator, Source
from gr_espar.detection.subspace import eigen
from sim.studies.narrow import RATE, SIGNALS, against_the_bound, estimates, rig, trials

GAINS = np.array([1, 0.7j, -0.1 + 0.05j, 1.3 * np.exp(2j), np.exp(-0.4j)])


def voice(azimuth, snr_db=15, offset=5e4, **more):
    return Source(azimuth, snr_db, "nbfm", carrier_offset=offset, **more)


def correlate(waves, gains, dwell):
    """Of closed-form `waves` (sources, n), seen through `gains` (sources, 5), with no simulator."""
    schedule, length = Schedule(elements=range(5), dwell=dwell, guard=2), waves.shape[1]
    noise = np.random.default_rng(0).normal(size=(length, 2)) @ [1e-3, 1e-3j]
    samples = np.sum(gains[:, np.arange(length) // dwell % 5] * waves, axis=0) + noise + 0.3
    correlator = Correlator(schedule, 1.0, Settings(cycles=length // (5 * dwell)))
    return correlator.push(Chunk(0, samples.astype(np.complex64), schedule.marks(0, length)))[0].coherence


def swept(centre, rate):
    time = np.arange(60_000)
    return np.exp(2j * np.pi * centre * time + 3j * np.sin(rate * time) + 2j * np.sin(0.37 * rate * time))


@pytest.mark.parametrize("dwell", [8, 100, 1000])
@pytest.mark.parametrize("centre", [0, 0.1234, -0.41])
def test_the_gains_come_back_at_any_speed_and_offset(dwell, centre):
    found = correlate(swept(centre, 2e-3)[None], GAINS[None], dwell)
    gains = np.linalg.solve(found.maps[0], eigen(found.matrix)[1][:, 0])
    np.testing.assert_allclose(gains / gains[0], GAINS, atol=0.01)


def test_fast_switching_gives_the_matrix_of_a_coherent_array():
    waves, gains = np.array([swept(0.1, 2e-3), 0.5 * swept(0.101, 3.1e-3)]), np.array([GAINS, GAINS[::-1]])
    array = gains.T @ waves
    np.testing.assert_allclose(correlate(waves, gains, 8).matrix, array @ array.conj().T / 60_000, atol=0.02)


@pytest.mark.parametrize(("kind", "dwell"), [(4, 8), (4, 200), ("espar", 16), ("espar", 1024)])
@pytest.mark.parametrize("signal", SIGNALS)
def test_every_modulation(signal, kind, dwell):
    (found,) = estimates(rig(kind, dwell), [Source(203, 15, carrier_offset=-7e4, **SIGNALS[signal])])
    assert worst_error(found, 203) < 1
    assert is_honest(found, 203)
    assert not found.warnings


@pytest.mark.parametrize("waveform", ["nbfm", "am", "carrier"])
def test_a_signal_on_top_of_the_dc_offset(waveform):
    (found,) = estimates(rig(5, 32), [Source(77, 20, waveform)], dc=0.1)
    assert worst_error(found, 77) < 1


@pytest.mark.parametrize("method", [None, "music"])
def test_two_voices_on_one_channel(method):
    (found,) = estimates(rig("espar", 8), [voice(100), voice(115, offset=5.03e4)], Settings(method))
    assert worst_error(found, 100, 115) < 1


def test_a_voice_and_its_echo():
    (found,) = estimates(rig(6, 16), [voice(10, echoes=(Echo(100, -4, phase=50),))], Settings(sources=2))
    assert worst_error(found, 10, 100) < 1


def test_two_voices_under_slow_switching_are_flagged():
    (found,) = estimates(rig(6, 200), [Source(at, 15, "fm", bandwidth=1e4) for at in (100, 190)])
    assert "crowded" in found.warnings


def test_a_signal_a_cycle_rate_away_is_no_second_bearing():
    base = rig(6, 16)
    other = voice(200, 12, offset=5e4 + RATE / base.schedule.cycle_length)
    assert is_honest(estimates(base, [voice(100), other])[0], 100, 200)


def test_the_bound_is_met_and_sigma_is_true():
    ratio, inside, found = against_the_bound(-10, 25)
    assert (ratio < 1.5, inside > 0.8, found) == (True, True, 1)


@pytest.mark.parametrize("signal", ["SSB voice", "FSK, 9600 baud"])
def test_sigma_is_true_under_slow_switching(signal):
    _, error, sigma = trials(rig(5, 512), 16, snr_db=5, **SIGNALS[signal]).T
    assert 0.5 < np.sqrt(np.mean((error / sigma) ** 2)) < 1.6


@pytest.mark.parametrize("dwell", [16, 200])
def test_noise_gives_neither_bearing_nor_warning(dwell):
    found = estimates(rig(4, dwell), [], Settings(cycles=2**12 // dwell), 0.3)
    assert len(found) > 40
    assert not any(each.bearings or each.warnings for each in found)


@pytest.mark.parametrize("dwell", [16, 200])
def test_drops_and_bursts(dwell):
    drops = tuple(Drop(0.013 * n, 1000 + 77 * n) for n in range(1, 7))
    (found,) = estimates(rig(4, dwell), [voice(321, 20, burst=0.004, duty=0.2)], drops=drops)
    assert worst_error(found, 321) < 0.5
    assert found.bearings[0].power_db == pytest.approx(-20, abs=1.5)


def test_a_signal_too_wide_for_the_guard_says_so():
    base = rig(4, 256)
    base = replace(base, schedule=base.schedule.retimed(256, 64))
    (found,) = estimates(base, [Source(30, bandwidth=3e5)])
    assert (found.bearings, found.warnings[0]) == ((), "too-wide")


@pytest.mark.parametrize(("kind", "source"), [(4, voice(40, 5)), ("espar", Source(40, 15))])
def test_a_spur_in_the_receiver_does_not_hide_the_signal(kind, source):
    base = rig(kind, 256)
    chunk = Simulator(replace(base, sources=(source,))).read(base.schedule.cycle_length * 50)
    spur = (0.03 * np.exp(-1.1j * np.arange(chunk.stop))).astype(np.complex64)
    correlator = Correlator(base.schedule, RATE, Settings(cycles=50))
    (found,) = correlator.push(replace(chunk, samples=chunk.samples + spur))
    assert worst_error(Estimator(base.manifold())(found), 40) < 1.5


@pytest.mark.parametrize(("kind", "dwell"), [(4, 16), ("espar", 2048)])
def test_the_next_channel_is_kept_out(kind, dwell):
    sources = [voice(50, 10), voice(180, 40, offset=62.5e3)]
    (found,) = estimates(rig(kind, dwell), sources, Settings(channels=((5e4, 12.5e3),)))
    assert worst_error(found, 50) < 2


def test_a_neighbour_that_cannot_be_kept_out_gives_no_bearing_of_its_own():
    sources = [voice(50, 10), voice(180, 40, offset=62.5e3)]
    (found,) = estimates(rig(4, 128), sources, Settings(channels=((5e4, 12.5e3),)))
    assert (found.bearings, found.warnings[0]) == ((), "neighbour")
