"""Serving the page from threads of its own, beside the receiver."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from waitress import create_server, wasyncore

from gr_espar.display.board import Board
from gr_espar.display.listening import bind_error, numeric_host
from gr_espar.display.page import page_application
from gr_espar.files.address import join_address

# A viewer holds a thread while it waits for news, but not while it reads. More viewers than this take turns.
_THREADS = 24
_IDLE_SECONDS = 30


@contextmanager
def serve(board: Board, host: str, port: int) -> Iterator[str]:
    """Serve `board` until the block ends, and give the page's URL. Port 0 takes any free one."""
    host = numeric_host(host)
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise bind_error(host, port, error.errno) from None
    # Viewers that queue or vanish are no fault.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    sockets: dict[int, Any] = {}
    server = create_server(
        page_application(board),
        sockets,
        sockets=[listener],
        threads=_THREADS,
        channel_timeout=_IDLE_SECONDS,
        max_request_body_size=4096,
        log_socket_errors=False,
        asyncore_use_poll=True,
    )
    stopping = threading.Event()

    def run() -> None:
        while not stopping.is_set():
            wasyncore.loop(timeout=1, map=sockets, use_poll=True, count=1)

    thread = threading.Thread(target=run, name="display", daemon=True)
    thread.start()
    try:
        yield f"http://{join_address(host, listener.getsockname()[1])}/"
    finally:
        board.end()
        server.task_dispatcher.shutdown()
        stopping.set()
        server.pull_trigger()
        thread.join()
        wasyncore.close_all(sockets)
