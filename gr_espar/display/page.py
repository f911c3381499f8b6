"""The live page and Kraken's formats, as a read-only web application."""

import json
import time
from dataclasses import asdict
from typing import Any

import numpy as np
from flask import Flask, Response, abort, request

from gr_espar.display.board import HISTORY_SECONDS, Beam, Board, Latest
from gr_espar.display.kraken import doa_value, doa_xml

# How long a request waits for news. The page takes a few times this of silence for a broken link.
_WAIT_SECONDS = 0.5
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'",
    "X-Content-Type-Options": "nosniff",
}


def page_application(board: Board) -> Flask:
    """The application that shows `board`."""
    application = Flask(__name__)

    @application.get("/")
    def page() -> Response:
        return application.send_static_file("index.html")

    # The page asks again when it has drawn the last answer, so a slow viewer skips rather than lags.
    @application.get("/state")
    def state() -> Response:
        after = request.args.get("after", -1, int) if request.args.get("run") == board.run else -1
        board.wait(after, _WAIT_SECONDS)
        return Response(json.dumps(_state(board, after), separators=(",", ":")), mimetype="application/json")

    @application.get("/doa.xml")
    def kraken_xml() -> Response:
        number = request.args.get("channel", "0")
        found = doa_xml(board, int(number)) if number.isdecimal() and len(number) < 9 else None
        return Response(found or abort(404, "There is no such channel."), mimetype="application/xml")

    @application.get("/DOA_value.html")
    def kraken_lines() -> Response:
        return Response(doa_value(board), mimetype="text/plain")

    @application.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    return application


def _state(board: Board, after: int) -> dict[str, Any]:
    serial, beam = board.serial, board.beam
    return {
        "run": board.run,
        "serial": serial,
        "clock": time.monotonic(),
        "ended": board.ended,
        "station": asdict(board.station),
        "frequency": board.centre,
        "channels": [_channel(latest) for latest in board.channels()],
        "beam": beam and _beam(beam),
        "span": HISTORY_SECONDS,
        "history": [
            {"clock": round(p.clock, 3), "channel": p.channel, "values": [_numbers(v, 2) for v in p.values]}
            for p in board.history(after, serial)
        ],
    }


def _channel(latest: Latest) -> dict[str, Any]:
    report, current = latest.report, latest.status == "signal"
    record = report.record()
    return record | {
        "status": latest.status,
        "age": round(latest.age, 3),
        "channel": report.estimate.channel,
        "frequency": report.frequency,
        "station": asdict(report.station),
        "bearings": record["bearings"] if current else [],
        "spectrum": _numbers(report.estimate.spectrum, 1) if current else None,
        "levels": None if latest.stale else _numbers(report.estimate.levels, 1),
    }


def _beam(beam: Beam) -> dict[str, Any]:
    progress = beam.progress
    return {
        "status": beam.status,
        "dwells": int(progress.dwells),
        "quality": _numbers([progress.quality_db], 2)[0],
        "quality_name": beam.quality_name,
        "reactances": _numbers(progress.reactances, 1),
        "pattern": None if progress.pattern_db is None else _numbers(progress.pattern_db, 1),
        "wanted": _numbers(beam.wanted, 1),
        "unwanted": _numbers(beam.unwanted, 1),
    }


def _numbers(values: Any, digits: int) -> list[float | None]:
    """Rounded, with None for what JSON cannot hold."""
    rounded = np.array(values, float).round(digits)
    return np.where(np.isfinite(rounded), rounded.astype(object), np.array(None)).tolist()
