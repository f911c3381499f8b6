"""The correlator skips work where it can. None of that may lose a signal."""

import gc
import weakref
from dataclasses import replace

import pytest
from support.bearings import worst_error

from gr_espar import Correlator, Settings, Simulator, Source
from sim.studies.narrow import RATE, estimates, rig

# Thinning folds the first two onto 0 Hz, and the last channel holds the receiver's DC offset.
CHANNELS = [(RATE / 4, 0), (-RATE / 3, 0), (-7.3e5, 4e3), (3e3, 5e3)]


@pytest.mark.parametrize(("centre", "off_centre"), CHANNELS)
@pytest.mark.parametrize("kind", [4, "espar"])
def test_a_faint_signal_is_found_in_a_thinned_channel(kind, centre, off_centre):
    source = Source(200, -22 if kind == 4 else -12, "am", carrier_offset=centre + off_centre + 300)
    found = estimates(rig(kind, 4096), [source], Settings(channels=((centre, 25e3),)), seconds=0.11)
    assert worst_error(found[0], 200) < 4


def methods(first, then):
    """Of twelve estimates on a quickly switched ESPAR, of which the first three have only the `first`."""
    sources = Source(**first, stop=0.3), Source(**then, start=0.3)
    found = estimates(rig("espar", 16), sources, seconds=1.25)[:12]
    assert max(worst_error(each, then["azimuth"]) for each in found[4:]) < 1
    return [each.method for each in found]


# The receiver passes only part of the wide signal, so the two are equally strong.
WIDE, VOICE = {"waveform": "noise", "snr_db": 21.7}, {"waveform": "nbfm", "carrier_offset": 5e4}


def test_a_signal_from_elsewhere_is_searched_for_phases_at_once():
    found = methods(WIDE | {"azimuth": 40}, VOICE | {"azimuth": 130})
    assert found[:3] + found[4:] == ["power-fit"] * 3 + ["ml"] * 8


def test_a_signal_that_keeps_its_pattern_is_searched_for_phases_at_once():
    found = methods(WIDE | {"azimuth": 40}, VOICE | {"azimuth": 40})
    assert found[:3] + found[4:] == ["power-fit"] * 3 + ["ml"] * 8


def test_a_repeating_source_that_begins_within_an_estimate_is_parted_from_the_first():
    first = Source(60, 20, "pn", carrier_offset=1100)
    later = Source(150, 20, "pn", carrier_offset=-2300, start=0.02, delay=3e-5)
    found = estimates(rig("espar", 1024), [first, later], Settings(repeat=256), seconds=0.11)
    assert worst_error(found[0], 60, 150) < 1


def test_a_correlator_that_is_dropped_frees_its_samples_without_waiting_for_a_collection():
    scenario = replace(rig("espar", 1024), sources=(Source(40),), marked=False)
    correlator = Correlator(scenario.schedule, RATE, timing=scenario.manifold())
    assert correlator.push(Simulator(scenario).read(500_000))[0].health.locked
    holders = [weakref.ref(each) for each in (correlator._cutter, correlator.synchroniser)]
    gc.disable()
    try:
        del correlator
        assert [each() for each in holders] == [None, None]
    finally:
        gc.enable()
