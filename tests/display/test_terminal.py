import os
import pty
import sys
import time
from dataclasses import replace

from support.outputs import estimate

from gr_espar.cli.main import _parse
from gr_espar.cli.outputs import open_outputs
from gr_espar.display.board import Board
from gr_espar.display.terminal import plain_line, view_lines
from gr_espar.estimation.results import Bearing
from gr_espar.location.report import Report
from gr_espar.location.station import Station


def test_lines_say_what_is_known():
    assert plain_line(Report(estimate(359.999))) == "   0.100 s  azimuth   0.00 +/- 1.00 deg"
    assert plain_line(Report(estimate(None, channel=25e3), centre=145e6)).endswith("145.025 MHz  no signal")
    assert plain_line(Report(estimate(None, locked=False, gaps=2))).endswith("no lock  (gaps 2)")


def test_emissions_are_named_only_when_there_are_several():
    voice = Bearing(30, 1, -25, offset=120_480.0, bandwidth=11e3)
    alike, apart = (
        plain_line(Report(replace(estimate(), bearings=(voice, other))))
        for other in (replace(voice, azimuth=90), replace(voice, offset=-3e3))
    )
    assert "kHz" not in alike
    assert apart.endswith("deg [+120.5 kHz, 11.0 wide]; azimuth  30.00 +/- 1.00 deg [-3.0 kHz, 11.0 wide]")


def test_doubts_are_said_in_words_and_each_remedy_once(capsys):
    unsure = replace(estimate(30), bearings=(Bearing(30, 1, -25, None, 40.2, 3, (150.0,)),))
    assert plain_line(Report(unsure)).endswith("elevation 40 +/- 3 (or azimuth 150)")
    with open_outputs(_parse(["demo"])) as outputs:
        for _ in range(3):
            outputs(replace(estimate(None), warnings=("clipping",)))
    out, err = capsys.readouterr()
    assert out.count("no bearing  The receiver is overloaded.") == 3
    assert err.count("Turn the gain down") == 1


def test_the_view_keeps_a_bursts_bearing_and_warning():
    board = Board()
    board.show(Report(replace(estimate(30), warnings=("clipping",))))
    board.show(Report(estimate(None, time=0.2)))
    view = "\n".join(view_lines(board, 100))
    assert "NO SIGNAL" not in view and "azimuth  30.00" in view and " s ago" in view
    assert "Turn the gain down" in view


def test_the_view_fits_and_its_spectrum_peaks_at_the_source():
    board = Board()
    assert view_lines(board, 40) == ["WAITING for the first estimate"]
    board.show(Report(estimate(182)))
    for width in (5, 40, 200):
        assert max(map(len, view_lines(board, width))) <= width
    lines = {line.split()[0]: line for line in view_lines(board, 100)}
    assert lines["spectrum"].index("█") == lines["azimuth"].index("180")


def test_a_stale_view_shows_no_bearing(monkeypatch):
    board = Board()
    board.show(Report(estimate(30), Station(gpsd="a:1")))
    later = time.monotonic() + 100
    monkeypatch.setattr(time, "monotonic", lambda: later)
    place, status = view_lines(board, 80)
    assert place == "no GPS fix  no heading" and status.startswith("NO DATA for 10")


def test_a_closed_channel_leaves_the_view_but_a_pause_closes_none(monkeypatch):
    board, began = Board(), time.monotonic()

    def show(tick, *channels):
        monkeypatch.setattr(time, "monotonic", lambda: began + tick)
        for channel in channels:
            board.show(Report(estimate(30, time=tick / 100, channel=channel)))
        return [latest.report.estimate.channel for latest in board.channels()]

    assert show(0, 1e3, 2e3) == show(50, 2e3) == show(50.1, 1e3) == [1e3, 2e3]
    assert [show(tick, 2e3) for tick in (51, 52, 53)][-2:] == [[1e3, 2e3], [2e3]]


def test_a_terminal_gets_the_view_in_its_own_encoding(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    ours, theirs = pty.openpty()
    with os.fdopen(theirs, "w", encoding="ascii") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", terminal)
        with open_outputs(_parse(["demo", "--heading", "100", "--station", "Ōyama"])) as outputs:
            outputs(estimate(30))
        shown = ""
        while "levels" not in shown:
            shown += os.read(ours, 65536).decode("ascii")
    os.close(ours)
    assert "\x1b[K" in shown and "SIGNAL" in shown and "compass 070.0" in shown and "?yama" in shown
