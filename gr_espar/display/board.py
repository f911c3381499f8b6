"""The latest results: the receiver posts them here, and viewers take them at their own pace."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from gr_espar.doa.report import Report
from gr_espar.doa.station import Station
from gr_espar.units import Array

HISTORY_SECONDS = 60.0

# A result is stale after this long, or after a few of its own intervals if they are longer.
_FRESH_SECONDS = 2.0
_FRESH_INTERVALS = 2.5
_HISTORY_STEP = 0.05
_MOST_CHANNELS = 64


@dataclass(frozen=True, eq=False)
class BeamReport:
    """How an adaptation stands.

    state: "searching", "holding" or "no signal".
    quality: the best so far, in the unit that `quality_name` gives; None while there is none.
    reactances: (K,) ohms.
    pattern: (360,) gain in dB at whole degrees of azimuth; None if the antenna has no model.
    wanted, unwanted: the azimuths of simulated sources.
    """

    dwells: int
    state: str
    quality: float | None
    quality_name: str
    reactances: Array
    pattern: Array | None = None
    wanted: Sequence[float] = ()
    unwanted: Sequence[float] = ()


@dataclass(frozen=True)
class Latest:
    """A channel's last report, its age in seconds, and whether that is too old to act on."""

    report: Report
    age: float
    stale: bool

    @property
    def status(self) -> str:
        """The report's status, or "no data" once it is stale."""
        return "no data" if self.stale else self.report.status


@dataclass(frozen=True)
class Point:
    """A moment of history: a report's bearings, or an adaptation's quality.

    clock: time.monotonic() when it was posted.
    values: (azimuth, compass bearing or None, sigma) of each bearing, or (dwells, quality).
    """

    serial: int
    clock: float
    channel: float | None
    values: Sequence[Sequence[float | None]]


class Board:
    """Safe to use from any thread. Posting never waits for a viewer.

    station, centre: what to say of the receiver before its first report.
    run: differs each time that the receiver starts.
    serial: rises with every post.
    ended: the input is over, so that nothing here is current.
    """

    def __init__(self, station: Station | None = None, centre: float | None = None) -> None:
        self.station, self.centre = station or Station(), centre
        self.run, self.serial, self.ended = uuid.uuid4().hex[:12], 0, False
        self._changed = threading.Condition()
        self._channels: dict[float | None, tuple[Report, float, float]] = {}
        self._beam: tuple[BeamReport, float] | None = None
        self._history: deque[Point] = deque()
        self._remembered: dict[float | None, float] = {}

    def show(self, report: Report) -> None:
        """Post a channel's latest estimate."""
        estimate, now = report.estimate, time.monotonic()
        values = [(b.azimuth, report.station.compass_bearing(b.azimuth), b.sigma) for b in estimate.bearings]
        with self._changed:
            interval = 0.0
            if previous := self._channels.get(estimate.channel):
                interval = estimate.time - previous[0].estimate.time
                if interval < 0:
                    # The sensor has restarted, perhaps with other channels.
                    self._channels.clear()
                # Time in which nothing arrived says nothing of how often estimates come.
                if report.missed != previous[0].missed:
                    interval = 0.0
            elif len(self._channels) >= _MOST_CHANNELS or self._all_stale(now):
                self._channels.clear()
            expires = now + max(_FRESH_SECONDS, _FRESH_INTERVALS * interval)
            self._channels[estimate.channel] = report, now, expires
            self._post(now, estimate.channel, values)

    def show_beam(self, beam: BeamReport) -> None:
        """Post the progress of an adaptation."""
        with self._changed:
            self._beam = beam, time.monotonic()
            self._post(self._beam[1], None, [] if beam.quality is None else [(beam.dwells, beam.quality)])

    def end(self) -> None:
        """Say that nothing more will come, and release those who wait."""
        with self._changed:
            self.ended = True
            self._post(time.monotonic(), None, [])

    def wait(self, serial: int, seconds: float) -> None:
        """Return once `serial` is no longer the latest, or after `seconds`."""
        with self._changed:
            self._changed.wait_for(lambda: self.serial != serial, seconds)

    def channels(self) -> list[Latest]:
        """Each channel's last report, in the order in which they first came."""
        with self._changed:
            now = time.monotonic()
            return [
                Latest(report, now - posted, self.ended or now > expires)
                for report, posted, expires in self._channels.values()
            ]

    def beam(self) -> tuple[BeamReport, bool] | None:
        """The last report of an adaptation, and whether it is stale."""
        if (posted := self._beam) is None:
            return None
        return posted[0], time.monotonic() - posted[1] > _FRESH_SECONDS

    def history(self, after: int, until: int) -> list[Point]:
        """The points of the last minute whose serial is above `after`, up to `until`."""
        points = []
        with self._changed:
            for point in reversed(self._history):
                if point.serial <= after:
                    break
                if point.serial <= until:
                    points.append(point)
        return points[::-1]

    def _all_stale(self, now: float) -> bool:
        return all(now > expires for _, _, expires in self._channels.values())

    def _post(self, now: float, channel: float | None, values: Sequence[Sequence[float | None]]) -> None:
        self.serial += 1
        if values and now - self._remembered.get(channel, -inf) >= _HISTORY_STEP:
            self._remembered[channel] = now
            self._history.append(Point(self.serial, now, channel, values))
        while self._history and now - self._history[0].clock > HISTORY_SECONDS:
            self._history.popleft()
        self._changed.notify_all()
