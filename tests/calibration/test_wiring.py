"""Stated wiring, against signals that are made from plain plane waves or by nec2c."""

from contextlib import closing

import numpy as np
import pytest
from support.arrays import espar_responses, noise, record, samples_of
from support.flowgraphs import Replay
from support.outputs import Command, estimate, until
from support.virtual_radio import virtual_rig

from gr_espar import (
    ArrayCorrelator,
    Chunk,
    EsparError,
    EsparWarning,
    Manifold,
    Scenario,
    Schedule,
    Settings,
    Source,
    Wiring,
    blocks,
    load_manifold,
)
from gr_espar.antenna.model import ideal_array
from gr_espar.antenna.nec.builders import deck_text, dipole_ring
from gr_espar.antenna.survey.rows import mismatch
from gr_espar.blocks.flowgraph import Flowgraph
from gr_espar.calibration.matrix import Calibration
from gr_espar.display.publisher import Publisher
from gr_espar.estimation.results import Bearing
from gr_espar.files.calibration.reader import load_calibration, save_calibration
from gr_espar.files.messages import CORRELATIONS, Reading, reading_body

# In metres, at a wavelength of 1 m. No turn or reflection takes them to themselves.
POINTS, FREQUENCY = np.array([[0.3, 0], [0.05, 0.33], [-0.3, 0.1], [-0.1, -0.3], [0.1, -0.05]]), 299_792_458
ALL = Wiring(25, True, (0, 2, 1, 4, 3), True)
ALL_FLAGS = ("--rotation", 25, "--mirrored", "--order", "0,2,1,4,3", "--swap-iq")
RIG = """antenna = "array.toml"
[radio]
heimdall = "127.0.0.1"
frequency = 299792458
[wiring]
rotation = 25
mirrored = true
order = [1, 3, 2, 5, 4]
swap_iq = true
"""


def received(wiring, azimuth, elevation=0):
    """What the channels get when the elements are really moved and the cables really swapped."""
    points = (POINTS @ [1, -1j if wiring.mirrored else 1j]) * np.exp(1j * np.radians(wiring.rotation))
    along = (points[list(wiring.order or range(5))] * np.exp(-1j * np.radians(azimuth))).real
    waves = np.exp(2j * np.pi * along * np.cos(np.radians(elevation)))
    return waves.imag + 1j * waves.real if wiring.swap_iq else waves


@pytest.fixture(autouse=True)
def array(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "array.toml").write_text(f"frequency = {FREQUENCY}\npositions = {POINTS.tolist()}\n")
    (tmp_path / "rig.toml").write_text(RIG)


@pytest.mark.parametrize("wiring", [Wiring(-10), Wiring(mirrored=True), Wiring(order=(1, 2, 0, 3, 4)), ALL])
def test_a_stated_wiring_gives_what_the_array_receives_at_any_elevation(wiring):
    manifold = load_manifold("array.toml", wiring=wiring)
    switched = load_manifold("array.toml", Schedule(elements=[4, 0, 1, 2, 3, 0], dwell=8), wiring=wiring)
    for azimuth, elevation in ((3, 0), (130, 40), (301, 20)):
        expected = received(wiring, azimuth, elevation)
        assert mismatch(manifold([azimuth], elevations=elevation), expected[None]) < 1e-3
        assert mismatch(switched([azimuth], elevations=elevation), expected[None, [4, 0, 1, 2, 3, 0]]) < 1e-3


def test_an_espars_lines_may_go_to_other_varactors(tmp_path):
    deck, states = dipole_ring(4, segments=9), np.random.default_rng(0).uniform(-120, 30, (6, 4))
    (tmp_path / "espar.nec").write_text(deck_text(deck))
    manifold = load_manifold("espar.nec", Schedule(states, 8), wiring=Wiring(order=(2, 3, 1, 4)))
    assert (
        mismatch(manifold([40, 200]), espar_responses(deck, 1j * states[:, [2, 0, 1, 3]], [40, 200])).max()
        < 2e-3
    )


def test_a_surveys_arc_and_holes_are_mirrored_and_turned():
    survey = Manifold(np.arange(1.0, 102)[:, None] * [1, 2], start=20, holes=((50, 60),))
    turned = Wiring(10, True).oriented(survey)
    assert turned(10 - 35) == pytest.approx(survey(35))
    assert turned.covers(10 - np.array([15, 25, 55, 115, 125])).tolist() == [False, True, False, True, False]


@pytest.mark.parametrize("stated", [("array.toml", *ALL_FLAGS), ("rig.toml",)], ids=["flags", "rig"])
def test_doa_honours_it_and_finds_a_channel_where_it_is_on_the_air(espar, stated):
    rng, tone = np.random.default_rng(0), np.exp(-2j * np.pi * 0.2 * np.arange(50_000))
    # Swapped I and Q show the signal at +200 kHz at -200 kHz, and its neighbour there in its place.
    samples = np.outer(received(ALL, 70), tone) + np.outer(received(ALL, 250), tone.conj())
    record("air", samples + 0.1 * noise(rng, 5, len(tone)), FREQUENCY)
    [line] = espar("doa", "air.sigmf-meta", "--antenna", *stated, "--channel", "2e5:5e4", "--json").records
    assert line["channel"] == 2e5
    assert line["bearings"][0]["azimuth"] == pytest.approx(70, abs=0.3)


@pytest.mark.parametrize("stated", [("array.toml", ALL), ("rig.toml", Wiring())], ids=["argument", "rig"])
def test_the_estimator_block_honours_it(stated):
    found, graph = [], Flowgraph()
    source = Replay(iter([Chunk(0, samples_of(received(ALL, 70)).astype(np.complex64))]), 5)
    estimator = blocks.Estimator(stated[0], on_estimate=found.append, wiring=stated[1])
    graph.chain(source, blocks.ArrayCorrelator(5, 1e6, snapshots=2048), estimator)
    graph.run()
    assert found[0].bearings[0].azimuth == pytest.approx(70, abs=0.3)


def test_estimate_honours_it():
    samples = samples_of(received(ALL, 70)).astype(np.complex64)
    [correlation] = ArrayCorrelator(1e6, Settings(snapshots=4096)).push(Chunk(0, samples))
    with (
        closing(Publisher(CORRELATIONS, "127.0.0.1", 0)) as sensor,
        Command("estimate", sensor.address, "--antenna", "array.toml", *ALL_FLAGS, "--json") as command,
    ):
        until(lambda: sensor.heard)
        sensor.send(reading_body(Reading(correlation)))
        assert command.record()["bearings"][0]["azimuth"] == pytest.approx(70, abs=0.3)


def test_live_honours_it(espar, tmp_path):
    array = ideal_array(POINTS, FREQUENCY)
    rig = virtual_rig(
        tmp_path, "array", Scenario(array, None, (Source(70),)), rig={"wiring": {"rotation": 25}}
    )
    lines = espar("live", rig, "--seconds", 0.3, "--mirrored", "--json").records
    assert lines[0]["bearings"][0]["azimuth"] == pytest.approx(25 - 70 + 360, abs=0.5)


def test_gains_stay_with_the_receivers_and_a_measured_wiring_counts_once():
    gains = np.exp(1j * np.arange(5.0))[None]
    save_calibration("gains.npz", Calibration("channels", gains=gains))
    save_calibration(
        "whole.npz", Calibration("reference", np.eye(5)[None], gains, tolerance=0.03, wiring=ALL)
    )
    assert load_calibration("whole.npz").wiring == ALL
    for path, stated in (("gains.npz", ALL), ("whole.npz", ALL), ("whole.npz", Wiring())):
        manifold = load_manifold("array.toml", None, path, wiring=stated)
        assert mismatch(manifold([70], elevations=30), gains * received(ALL, 70, 30)) < 1e-3
    assert manifold.tolerance == 0.03
    with pytest.warns(EsparWarning, match="moved since"):
        moved = load_manifold("array.toml", None, "whole.npz", wiring=Wiring(115))
    assert mismatch(moved([160]), gains * received(ALL, 70)) < 1e-3


def test_a_bad_order_is_refused():
    with pytest.raises(EsparError, match="every element once"):
        Wiring(order=(0, 1, 1))
    with pytest.raises(EsparError, match="names 3 elements, but the antenna has 5"):
        load_manifold("array.toml", wiring=Wiring(order=(0, 2, 1)))


def test_swapped_iq_mirrors_each_bearings_offset():
    heard = estimate(30, others=[Bearing(90, 1, -30, offset=2e4, bandwidth=5e3)])
    on_air = Wiring(swap_iq=True).on_air(heard)
    assert [(each.offset, each.bandwidth) for each in on_air.bearings] == [(None, None), (-2e4, 5e3)]
    assert on_air.channel is None and Wiring().on_air(heard).bearings == heard.bearings
