"""What the page's server and the publishers share in taking a port."""

import errno
import os
import socket

from gr_espar.errors import EsparError
from gr_espar.files.address import join_address


def numeric_host(host: str) -> str:
    """The IP address of a host to listen on, in version 4 if it has one."""
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise EsparError(f"cannot listen on '{host}': no such host") from None
    return str(min(found, key=lambda each: each[0] != socket.AF_INET)[4][0])


def bind_error(host: str, port: int, number: int | None) -> EsparError:
    """The error for a port that could not be taken, from its errno."""
    causes = {
        errno.EADDRINUSE: "the port is in use",
        **dict.fromkeys((errno.EADDRNOTAVAIL, errno.ENODEV), "this machine has no such address"),
    }
    cause = causes.get(number or 0) or os.strerror(number or 0)
    return EsparError(f"cannot listen on {join_address(host, port)}: {cause}")
