import re
import signal
import subprocess
import sys

import pytest


def test_the_demo_prints_bearings_beside_the_truth_and_ends(espar):
    outcome = espar("demo", "--seconds", 0.5)
    pairs = re.findall(r"([\d.]+) \+/- .* truth ([\d.]+)", outcome.out)
    assert (outcome.status, outcome.err) == (0, "")
    assert len(pairs) == len(outcome.out.splitlines()) >= 4
    for found, truth in pairs:
        assert float(found) == pytest.approx(float(truth), abs=0.5)


def test_a_scan_lists_the_beacon_once(espar):
    records = espar("demo", "--scan", "--seconds", 0.6, "--json").records
    assert len({record["time"] for record in records}) == len(records) >= 5
    assert {(record["channel"], len(record["bearings"])) for record in records} == {(0, 1)}


def test_a_setting_that_cannot_work_ends_the_demo_with_one_sentence(espar, tmp_path):
    (tmp_path / "scene.toml").write_text("source = [{azimuth = 5}]")
    espar("demo", tmp_path / "scene.toml", "--sources", 12, "--seconds", 1e4).assert_refused("too many")


@pytest.mark.parametrize(("stop", "status"), [("interrupt", 130), ("close", 0)])
def test_ctrl_c_or_a_reader_that_leaves_ends_it_quietly(stop, status):
    command = [sys.executable, "-m", "gr_espar", "demo", "--json", "--seconds", "1e4"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as demo:
        try:
            assert demo.stdout.readline().startswith(b'{"time"')
            if stop == "close":
                demo.stdout.close()
            else:
                # SIGINT is ignored where the tests run in the background, and SIGTERM takes the same path.
                demo.send_signal(signal.SIGTERM)
            assert demo.wait(60) == status
            assert demo.stderr.read() == b""
        finally:
            demo.kill()
