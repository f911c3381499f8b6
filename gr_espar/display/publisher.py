"""Publishing over ZeroMQ, without ever waiting for a subscriber."""

import time
import uuid
from typing import Any

import zmq

from gr_espar.display.listening import bind_error, numeric_host
from gr_espar.files.address import join_address
from gr_espar.files.messages import Envelope, encode

# Messages kept for a slow subscriber. It loses what comes after them, and others lose nothing.
_QUEUE = 100
_LINGER_MS = 300


class Publisher:
    """Sends numbered messages of the format `kind`. Port 0 takes any free one.

    address: where it listens.
    published, unheard: how many messages it has been given, and how many of them had no subscriber.
    """

    def __init__(self, kind: str, host: str, port: int) -> None:
        self.published = self.unheard = 0
        self._kind, self._run, self._began = kind, uuid.uuid4().hex[:12], time.monotonic()
        self._topics: set[bytes] = set()
        host = numeric_host(host)
        self._context = zmq.Context()
        # To subscribers this is a PUB socket, but it also tells when they come and go.
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.sndhwm, self._socket.linger, self._socket.ipv6 = _QUEUE, _LINGER_MS, ":" in host
        self._socket.maxmsgsize = 4096
        try:
            self._socket.bind(f"tcp://{join_address(host, port)}")
        except zmq.ZMQError as error:
            self.close()
            raise bind_error(host, port, error.errno) from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    @property
    def heard(self) -> bool:
        """Whether anyone subscribes just now."""
        while self._socket.poll(0):
            notice = self._socket.recv()
            (self._topics.add if notice[:1] == b"\x01" else self._topics.discard)(notice[1:])
        return bool(self._topics)

    def wait(self, seconds: float) -> None:
        """Give a subscriber that is already running up to `seconds` to connect."""
        if not self.heard:
            self._socket.poll(1000 * seconds)

    def send(self, body: dict[str, Any]) -> None:
        """Publish one message."""
        if self.heard:
            envelope = Envelope(self._run, self.published, round(time.monotonic() - self._began, 4))
            self._socket.send(encode(self._kind, envelope, body), zmq.NOBLOCK)
        else:
            self.unheard += 1
        self.published += 1

    def close(self) -> None:
        """Give what is queued a moment to leave, and free the port."""
        self._socket.close()
        self._context.term()
