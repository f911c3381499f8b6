import json
from dataclasses import replace

import numpy as np
import pytest
from support.hunts import BAND, FREQUENCY, Faults, heard, metres, report, shared_band

from gr_espar.display import hunt as module
from gr_espar.display.hunt import Hunt
from gr_espar.location.station import Station

TARGET = 100 + 400j
REPORTS = list(
    map(report, heard(np.random.default_rng(0), np.arange(-800, 800, 5.0) + 0j, TARGET, Faults(3)))
)


def test_a_drive_turns_a_line_into_a_fix(monkeypatch):
    monkeypatch.setattr(module, "_REST", 0)
    hunt = Hunt()
    assert not hunt.state()["words"]
    hunt.show(REPORTS[0])
    assert not hunt.state()["fixes"] and hunt.state()["lines"]
    for each in REPORTS:
        hunt.show(each)
    state = json.loads(json.dumps(hunt.state(FREQUENCY), allow_nan=False))
    (fix,), (mark,) = state["fixes"], state["marks"]
    assert abs(metres(fix) - TARGET) < fix["radius"] < 200 and state["words"][0].startswith(
        "Fix on 433.92 MHz"
    )
    assert complex(*mark["point"]) - complex(*state["here"]) == pytest.approx(metres(fix) - 795, abs=1)
    assert not hunt.state(145e6)["fixes"]
    hunt.clear()
    assert not hunt.state()["fixes"]


def test_viewers_share_one_answer_while_locating_rests(monkeypatch):
    monkeypatch.setattr(module, "_REST", 1e6)
    hunt = Hunt()
    hunt.show(REPORTS[0])
    first = hunt.state()
    hunt.show(REPORTS[-1])
    later = hunt.state()
    assert later["marks"] is first["marks"] and later["here"][0] == pytest.approx(1595, abs=1)


def test_a_missing_heading_is_named():
    hunt = Hunt()
    hunt.show(replace(REPORTS[0], station=Station(None, 50, 8)))
    assert "waiting for a heading" in hunt.state()["words"][0]


def test_a_shared_band_maps_its_busiest_signal_and_any_other_by_its_frequency(monkeypatch):
    monkeypatch.setattr(module, "_REST", 0)
    hunt = Hunt()
    for each in shared_band(np.random.default_rng(1)):
        hunt.show(each)
    hunt.show(replace(each, estimate=replace(each.estimate, bearings=each.estimate.bearings[1:2])))
    for offset, _, place in (*BAND, (0, None, BAND[1][2])):
        (fix,) = hunt.state(FREQUENCY + offset)["fixes"]
        assert abs(metres(fix) - place) < fix["radius"] < 250
