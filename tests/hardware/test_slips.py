import numpy as np
import pytest
from support.virtual_radio import scene

from gr_espar.hardware.slips import SlipFinder
from gr_espar.simulation.scenario import Drop, Echo, Source
from gr_espar.simulation.simulator import Simulator
from gr_espar.switching.stream import GAP


def gaps(scenario, period, size=5000):
    simulator, finder = Simulator(scenario), SlipFinder(period, scenario.schedule.cycle_length)
    marks = np.vstack([finder.push(simulator.read(size)).marks for _ in range(400_000 // size)])
    return marks[marks[:, 1] == GAP, 0]


@pytest.mark.parametrize(("period", "size"), [(256, 5000), (31, 700), (500, 100_000)])
def test_each_short_loss_is_marked_once(period, size):
    drops = (Drop(0.0503, 3, False), Drop(0.15111, 700, False), Drop(0.25, 90, True), Drop(0.3507, 3, False))
    source = Source(70, 15, "pn", period=period, carrier_offset=300, clock_ppm=50)
    found = gaps(scene(source, drops=drops, dc=0.05), period, size)
    assert found == pytest.approx([50_300, 151_110, 250_000, 350_700], abs=1100)


def test_noise_and_echoes_are_no_losses():
    assert not len(gaps(scene(Source(70, bandwidth=2e5)), 256))
    for azimuth in range(100, 360, 40):
        source = Source(70, 30, "pn", echoes=(Echo(azimuth, 0, 9e-6),))
        assert (gaps(scene(source), 256) < 20_000).all()
