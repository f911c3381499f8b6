import json

import numpy as np
import pytest

from gr_espar.files.tables.table import read_table
from sim import datasets


def test_folding_takes_the_tone_out_of_a_packet():
    gains = np.arange(1, 13) * np.exp(1j * np.arange(12) ** 2)
    elements = np.r_[[2] * 8, np.resize(datasets.CYCLE, 74)]
    packet = gains[elements] * np.exp(2j * np.pi * 0.26 * datasets.MICROSECONDS)
    assert datasets.folded(packet[None])[0] == pytest.approx(gains[[2, 2, 0, 4, 10, 6, 8, 8]], abs=1e-3)


def test_a_talon_clone_is_parted_into_survey_and_observations(tmp_path):
    (scans := tmp_path / "precise_measurements").mkdir()
    (tmp_path / "LICENSE").write_text("terms")
    for sector in ("00", "01", "rx"):
        name = f"default_sector_{sector}.csv"
        (scans / f"pattern_planar_{name}").write_text(f"pan_rad,snr_mean\n{-np.pi / 2},7\n0,\n")
        rows = [f"{np.radians(t)},{np.radians(p)},{10 * t + p}\n" for t in range(3) for p in range(7)]
        (scans / f"pattern_spherical_{name}").write_text("tilt_rad,pan_rad,snr_norm\n" + "".join(rows))
    datasets.main([str(tmp_path), "-o", str(tmp_path / "out")])
    flat, survey, truth, seen = (
        read_table(tmp_path / f"out/talon{name}.csv")
        for name in ("/survey", "3d/survey", "3d/truth", "3d/observations")
    )
    assert flat.names == ("azimuth", "sector_00", "sector_01")
    assert flat.column("azimuth") == pytest.approx([270, 0], abs=1e-9)
    assert list(survey.column("sector01")) == [0, 2, 4, 6, 20, 22, 24, 26]
    assert truth.real("azimuth", "elevation") == pytest.approx(np.array([[1, 1], [5, 1]]), abs=1e-9)
    assert list(seen.column("sector00")) == [11, 15]


def test_only_whole_packets_of_the_right_series_are_taken(tmp_path):
    (day := tmp_path / "logs/outdoor/2022.10.31").mkdir(parents=True)
    (day.parent / "info.md").write_text(
        "## Complex 1M PHY\n\n0 deg, mid height - log_2022.10.23_1.json\n\n"
        "## Complex with corner callibration 1M PHY\n\n0 deg, max height - log_2022.10.31_1.json\n"
        "45 deg, mid height - log_2022.10.31_2.json\n180 deg, mid height - no CTE\n"
    )
    (day / "log_2022.10.31_2.json").write_text(
        json.dumps({"Records": [{"IQ": [[1, -2]] * n} for n in (3, 82)]})
    )
    azimuths, packets = datasets.bluetooth_packets(tmp_path, "1M", "mid")
    assert azimuths.tolist() == [45] and packets.tolist() == [[1 - 2j] * 82]
