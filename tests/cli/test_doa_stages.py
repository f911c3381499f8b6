"""`espar doa` with an array's emissions at their own frequencies, and with --stages."""

import numpy as np
import pytest

from gr_espar.units import SPEED_OF_LIGHT

SCENE = """
marked = {marked}
seconds = 0.5
[[source]]
azimuth = 125
waveform = "nbfm"
carrier_offset = 200e3
snr_db = 20
"""
RAW = "--rate", 2.4e6
LINE = 4.0 * np.arange(5)


def noise(*shape):
    return (0.005 * np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]).astype("c8")


@pytest.fixture
def line(tmp_path):
    """Flags for a line of antennas at 30 MHz, and its (5, n) samples of a source at 31 MHz and 35 deg."""
    (tmp_path / "line.toml").write_text(f"frequency = 30e6\npositions = {[[float(x), 0] for x in LINE]}")
    vector = np.exp(2j * np.pi * 31e6 * LINE * np.cos(np.radians(35)) / SPEED_OF_LIGHT)
    samples = np.outer(vector, 0.1 * np.exp(2j * np.pi * 1e6 / 2.4e6 * np.arange(240_000))) + noise(
        5, 240_000
    )
    np.save(tmp_path / "line.npy", samples.astype("c8"))
    return (tmp_path / "line.npy", *RAW, "--antenna", tmp_path / "line.toml"), samples


def stages(espar, tmp_path, *flags):
    """The saved arrays, and the page's text."""
    for name in ("s.npz", "s.svg"):
        outcome = espar("doa", *flags, "--stages", tmp_path / name)
        assert outcome.status == 0, outcome.err
    with np.load(tmp_path / "s.npz", allow_pickle=False) as arrays:
        return dict(arrays), (tmp_path / "s.svg").read_text()


@pytest.mark.parametrize("flags", [(), ("--channel", "1e6:50e3")])
def test_an_array_is_taken_at_the_emissions_frequency(espar, line, flags):
    (record,) = espar("doa", *line[0], *flags, "--json").records
    assert record["bearings"][0]["azimuth"] == pytest.approx(35, abs=0.2)


def test_so_is_a_switched_array(espar, line, tmp_path):
    (tmp_path / "s.toml").write_text("elements = [0, 1, 2, 3, 4]\ndwell = 40\nguard = 4")
    time = np.arange(240_000)
    np.save(tmp_path / "line.npy", line[1][time // 40 % 5, time].astype("c8"))
    records = espar("doa", *line[0], "--schedule", tmp_path / "s.toml", "--aligned", "--json").records
    assert records[0]["bearings"][0]["azimuth"] == pytest.approx(35, abs=0.2)


@pytest.mark.parametrize("swapped", [False, True])
def test_an_arrays_stages_hold_its_emission_and_phases(espar, line, tmp_path, swapped):
    if swapped:
        np.save(tmp_path / "line.npy", line[1].conj().astype("c8"))
    found, page = stages(espar, tmp_path, *line[0], *["--swap-iq"] * swapped)
    assert (found["format"], found["version"], found["timing"]) == ("gr-espar stages", 1, "array")
    assert "a coherent array has no switch" in page
    for name in ("spectrogram", "plain_spectrogram"):
        assert found["offsets"][np.nanmax(found[name], axis=0).argmax()] == pytest.approx(1e6, abs=1e4)
    for name in ("emission", "correlation", "bearing"):
        assert found[f"{name}_offset"] == pytest.approx([1e6], abs=5e3)
    step = 2 * np.pi * 31e6 * 4 * np.cos(np.radians(35)) / SPEED_OF_LIGHT * (-1 if swapped else 1)
    turns = np.exp(1j * np.radians(np.diff(found["correlation_phases"][0])))
    assert turns == pytest.approx(np.full(4, np.exp(1j * step)), abs=0.01)
    assert found["correlation_powers"][0] == pytest.approx(np.full(5, -20), abs=0.5)


@pytest.mark.parametrize("marked", [False, True])
def test_a_switched_streams_stages(espar, tmp_path, marked):
    (tmp_path / "scene.toml").write_text(SCENE.format(marked=str(marked).lower()))
    assert espar("simulate", tmp_path / "scene.toml", "-o", tmp_path / "r").status == 0
    found, page = stages(espar, tmp_path, tmp_path / "r.sigmf-meta", "--antenna", "default")
    assert np.median(found["emission_offset"]) == pytest.approx(200e3, abs=5e3)
    assert np.median(found["bearing_azimuth"]) == pytest.approx(125, abs=1)
    assert ("skipped" in page, "evidence" in found) == (marked, not marked)
    if not marked:
        assert "tracking" in found["clock_state"]
        peak = found["evidence"].argmax() / len(found["evidence"]) * found["cycle"]
        assert abs(np.append(found["switches"], found["cycle"]) - peak).min() < 100


@pytest.mark.parametrize(("level", "words"), [(0, "no signal was heard"), (0.1, "Check that the switch")])
def test_with_no_lock_the_page_tells_silence_from_a_stopped_switch(espar, tmp_path, level, words):
    tone = level * np.exp(2j * np.pi / 8 * np.arange(600_000))
    np.save(tmp_path / "r.npy", (noise(600_000) + tone).astype("c8"))
    flags = tmp_path / "r.npy", *RAW, "--antenna", "default", "--schedule", "default"
    found, page = stages(espar, tmp_path, *flags)
    assert "never locked" in page
    assert words in page
    assert set(found["clock_state"]) == {"searching"}
    assert (found["locked"], found["placed"]) == (0, 0)
    assert np.isnan(found["spectrogram"]).all()
    assert (np.ptp(np.nanmax(found["plain_spectrogram"], axis=0)) > 30) == bool(level)


def test_matrices_have_only_the_last_two_stages(espar, line, tmp_path):
    np.save(tmp_path / "R.npy", line[1] @ line[1].conj().T / 240_000)
    found, page = stages(espar, tmp_path, tmp_path / "R.npy", *line[0][-2:], "--snapshots", 1000)
    assert (found["timing"], found["placed"]) == ("none", 1)
    assert "the input has no samples" in page


def test_the_file_obeys_the_rules_for_outputs(espar, line, tmp_path):
    espar("doa", *line[0], "--stages", tmp_path / "s.txt").assert_refused("s.txt", ".npz")
    espar("doa", *line[0], "--stages", tmp_path / "no" / "s.png").assert_refused("does not exist")
    both = "--stages", tmp_path / "s.png", "--plot", tmp_path / "s.png"
    espar("doa", *line[0], *both).assert_refused("files of their own")
    assert espar("model", tmp_path / "line.toml", "-o", tmp_path / "a.npz").status == 0
    refused = espar("doa", *line[0][:-1], tmp_path / "a.npz", "--stages", tmp_path / "a.npz")
    refused.assert_refused("is an input")
    assert not refused.out
