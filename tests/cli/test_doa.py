import json
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.bearings import antenna, sectors

from gr_espar.antenna.model import ideal_array
from gr_espar.files.recordings.writer import RecordingWriter
from gr_espar.files.schedule import load_schedule, save_schedule
from gr_espar.files.tables.table import write_table
from gr_espar.simulation.scenario import Drop, Scenario, Source
from gr_espar.simulation.simulator import Simulator
from gr_espar.switching.schedule import Schedule
from gr_espar.units import angle_difference

RECORDINGS = "one_source two_sources any_signal free_running two_offsets two_unknown multipath noise_only"


def azimuths(record):
    return [bearing["azimuth"] for bearing in record["bearings"]]


@pytest.mark.parametrize("name", RECORDINGS.split())
def test_full_wave_recordings(espar, data, name):
    folder = data / "fullwave"
    truth = json.loads((folder / "truth.json").read_text())[name]
    files = [
        folder / f"{name}.sigmf-meta",
        "--antenna",
        folder / "espar7.nec",
        "--schedule",
        folder / f"{name}.toml",
    ]
    records = espar("doa", *files, *truth["flags"].split(), "--json").records
    found = np.array([sorted(azimuths(record)) for record in records if record["locked"]])
    assert found.shape[1] == len(truth["azimuths"])
    errors = np.abs(angle_difference(found, truth["azimuths"])).max(axis=1, initial=0)
    assert np.median(errors) <= truth["tolerance"]


@pytest.mark.parametrize(
    ("name", "flags", "targets"),
    [("talon", [], (0.7, 1.5)), ("talon", ["--method", "ppcc"], (0.7, 1.5)), ("bluetooth", [], (3, 8))],
)
def test_measured_tables(espar, data, name, flags, targets):
    folder = data / name
    records = espar(
        "doa", folder / "observations.csv", "--antenna", folder / "survey.csv", *flags, "--json"
    ).records
    truth = np.loadtxt(folder / "truth.csv", skiprows=1)
    errors = np.abs(angle_difference([azimuths(record)[0] for record in records], truth))
    assert (np.percentile(errors, [50, 90]) <= targets).all()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Holds three cycles of a source at 40 degrees, in r.sigmf-meta, and their schedule."""
    monkeypatch.chdir(tmp_path)
    save_schedule("s.toml", sectors())
    with RecordingWriter("r.sigmf-meta", 1e6, 2.44e9, sectors()) as writer:
        writer.write(Simulator(Scenario(antenna(), sectors(), (Source(40, waveform="pn"),))).read(3 * 7168))
    return tmp_path


def test_a_short_recording_gives_one_estimate_and_a_plot(espar, folder):
    (record,) = espar("doa", "r.sigmf-meta", "--antenna", "default", "--json", "--plot", "p.png").records
    assert azimuths(record) == pytest.approx([40], abs=0.5)
    assert record["time"] == 0.021504
    assert (folder / "p.png").read_bytes().startswith(b"\x89PNG")


def test_raw_bytes_with_no_marks(espar, folder):
    np.round(np.fromfile("r.sigmf-data", np.float32) * 300 + 127.5).astype(np.uint8).tofile("raw.bin")
    flags = "--antenna default --schedule s.toml --rate 1e6 --datatype cu8 --aligned --repeat 256 --json"
    assert azimuths(espar("doa", "raw.bin", *flags.split()).records[0]) == pytest.approx([40], abs=0.3)


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("switched", [True, False])
def test_a_scan_gives_each_transmitter_of_a_recording_a_channel(espar, folder, switched, swapped):
    truth = {-200e3: 40, 150e3: 250}
    sources = tuple(Source(a, 15, "carrier", carrier_offset=f) for f, a in truth.items())
    positions = [[0, 0], [0.04, 0], [0.04, 0.04], [0, 0.04]]
    Path("square.toml").write_text(f"frequency = 2.44e9\npositions = {positions}")
    described, schedule = (antenna(), sectors()) if switched else (ideal_array(positions, 2.44e9), None)
    chunk = Simulator(Scenario(described, schedule, sources, sample_rate=1e6)).read(320_000)
    with RecordingWriter("two.sigmf-meta", 1e6, 2.44e9, schedule, 1 if switched else 4) as writer:
        writer.write(replace(chunk, samples=chunk.samples.conj()) if swapped else chunk)
    flags = ["--antenna", "default" if switched else "square.toml", *["--swap-iq"] * swapped]
    records = espar("doa", "two.sigmf-meta", *flags, "--scan", "--json").records
    counts = Counter(record["channel"] for record in records)
    assert sorted(counts) == pytest.approx(list(truth), abs=1e3) and set(counts.values()) == {4}
    for record in records:
        assert azimuths(record) == pytest.approx([40 if record["channel"] < 0 else 250], abs=3)
        assert record["bearings"][0]["offset"] == pytest.approx(record["channel"], abs=1e3)


def test_a_scan_needs_samples_and_chooses_its_own_channels(espar, folder):
    flags = ["--antenna", "default", "--scan"]
    espar("doa", "r.sigmf-meta", *flags, "--channel", "0:1e4").assert_refused("--scan or --channel")
    Path("t.csv").write_text("1,2,3")
    espar("doa", "t.csv", *flags).assert_refused("a table has no samples")


def test_a_table_gives_a_line_for_each_row(espar, folder):
    levels = 20 * np.log10(np.abs(antenna().response(sectors().states, [10, 200, 0, 0]))) - 70
    levels[2, 1], levels[:, 2], levels[2:, 3] = np.nan, -95 + 0.1 * np.arange(7), np.nan
    write_table("t.csv", {"time": [5, 6, 7, 8]} | {f"state{n}": levels[n] for n in (3, 0, 1, 2, 6, 5, 4)})
    records = espar("doa", "t.csv", "--antenna", "default", "--schedule", "s.toml", "--json").records
    assert [azimuths(record) for record in records] == [
        pytest.approx([10], abs=0.1),
        pytest.approx([200], abs=0.1),
        [],
        [],
    ]
    assert [record["time"] for record in records] == [5, 6, 7, 8]
    refused = espar("doa", "t.csv", "--antenna", "default", "--schedule", "s.toml", "--method", "music")
    refused.assert_refused("t.csv", "needs phase")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--repeat 256 --sources 7", ["r.sigmf-meta", "at most 6"]),
        ("--repeat 2000", ["r.sigmf-meta", "shortest dwell"]),
        ("--frequency 868e6", ["r.sigmf-meta", "2440 MHz", "868 MHz"]),
        ("--schedule narrow.toml", ["narrow.toml", "6 varactors"]),
        ("--schedule long.toml", ["r.sigmf-meta", "marks 7 states", "13"]),
        ("--schedule slow.toml", ["r.sigmf-meta", "no whole cycle"]),
        ("--schedule absent.toml", ["absent.toml", "no such file"]),
        ("--plot nowhere/p.png", ["nowhere"]),
        ("--cycles 0", ["--cycles"]),
    ],
)
def test_bad_input_gets_one_sentence(espar, folder, flags, words):
    (folder / "narrow.toml").write_text("dwell = 1024\nstates = [[0, 0], [9, 9]]")
    save_schedule("long.toml", sectors(widths=(2, 3)))
    save_schedule("slow.toml", sectors(4096))
    outcome = espar("doa", "r.sigmf-meta", "--antenna", "default", "--json", *flags.split())
    outcome.assert_refused(*words)
    assert "azimuth" not in outcome.out


def test_file_commands_do_not_need_gnu_radio_and_help_needs_no_numpy(folder):
    def without(module, *arguments):
        code = f"import sys; sys.modules['{module}'] = None; import gr_espar.__main__"
        return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)

    assert "azimuth" in without("gnuradio", "doa", "r.sigmf-meta", "--antenna", "default", "--json").stdout
    assert "doa" in without("numpy", "--help").stdout


def test_a_schedule_that_is_not_the_recordings_is_warned_of(espar, folder):
    save_schedule("turned.toml", Schedule(np.roll(sectors().states, 1, axis=1), 1024, 32))
    flags = ["r.sigmf-meta", "--antenna", "default", "--schedule"]
    assert "other states" in espar("doa", *flags, "turned.toml").err
    assert espar("doa", *flags, "s.toml").err == ""


def test_aligned_neither_counts_past_a_loss_nor_overrides_marks(espar, folder):
    def record(**scene):
        scenario = Scenario(antenna(), load_schedule(), (Source(40, waveform="pn"),), **scene)
        with RecordingWriter("lost", 1e6, 2.44e9) as writer:
            writer.write(Simulator(scenario).read(100_000))
        return espar("doa", "lost", "--antenna", "default", "--schedule", "default", "--aligned", "--json")

    record(marked=False, drops=(Drop(0.01, 3000),)).assert_refused("lost.sigmf-meta", "10000", "--aligned")
    assert azimuths(record(sequencer_start=3000).records[0]) == pytest.approx([40], abs=1)


def test_a_radio_may_probe_only_some_of_a_surveys_states(espar, folder):
    def levels(azimuths, states):
        gains = 20 * np.log10(np.abs(antenna().response(sectors(widths=(2, 3)).states, azimuths)))
        return {f"beam{n}": np.round(gains[n], 1) for n in states}

    write_table("survey.csv", {"azimuth": np.arange(0, 360, 5)} | levels(np.arange(0, 360, 5), range(13)))
    write_table("t.csv", levels([33], (12, 1, 3, 5, 8, 10)))
    (record,) = espar("doa", "t.csv", "--antenna", "survey.csv", "--json").records
    assert azimuths(record) == pytest.approx([33], abs=1)
    assert record["bearings"][0]["sigma"] > 0.2


def test_a_signal_that_does_not_fit_is_told_from_no_signal(espar, folder):
    outcome = espar(
        "doa", *["r.sigmf-meta", "--antenna", "default", "--repeat", "250", "--method", "music", "--json"]
    )
    assert azimuths(outcome.records[0]) == []
    assert outcome.records[0]["warnings"] == ["not-placed"]
    assert "in 1 of 1 estimates a signal is heard" in outcome.err


def test_a_fault_in_one_file_names_no_other(espar, folder):
    (folder / "bad.nec").write_text("XX 1")
    outcome = espar("doa", "r.sigmf-meta", "--antenna", "bad.nec", "--schedule", "s.toml")
    assert outcome.err.startswith("espar: bad.nec: line 1")


def test_a_marked_recording_of_less_than_a_cycle_is_called_short(espar, folder):
    with RecordingWriter("short", 1e6, 2.44e9, sectors()) as writer:
        writer.write(Simulator(Scenario(antenna(), sectors())).read(4000))
    espar("doa", "short", "--antenna", "default").assert_refused("short.sigmf-meta", "less than one cycle")


@pytest.mark.parametrize(("flags", "words"), [(["--repeat", 256], "Correlation: phase"), ([], "No phases")])
def test_the_input_is_drawn(espar, folder, flags, words):
    with RecordingWriter("drawn", 1e6, 2.44e9, sectors()) as writer:
        source = Source(40, period=256 if flags else None)
        writer.write(Simulator(Scenario(antenna(), sectors(), (source,))).read(30_000))
    assert espar("doa", "drawn", "--antenna", "default", "--plot-input", "in.svg", *flags).status == 0
    assert words in Path("in.svg").read_text()
    assert "The stream" in Path("in.svg").read_text()
