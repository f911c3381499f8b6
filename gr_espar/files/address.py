"""Network addresses as people write them."""

import re

from gr_espar.errors import EsparError

LOOPBACK = "127.0.0.1"

_FORM = re.compile(
    r"(?:tcp://)?(?:(?P<port_alone>\d+)|(?P<host>[\w.*-]+|\[[\w:.%]+\])?(?::(?P<port>\d+))?)", re.ASCII
)


def split_address(address: str | int, host: str = LOOPBACK, port: int | None = None) -> tuple[str, int]:
    """The host and port in PORT, HOST:PORT or tcp://HOST:PORT; `host` and `port` fill in what is left out."""
    found = _FORM.fullmatch(str(address).strip())
    number = found and (found["port_alone"] or found["port"] or port)
    if found is None or number is None or len(str(number)) > 5 or int(number) > 65535:
        raise EsparError(f"'{address}' is not an address; write PORT or HOST:PORT, with a port up to 65535")
    name = (found["host"] or host).strip("[]")
    return "0.0.0.0" if name == "*" else name, int(number)


def join_address(host: str, port: int) -> str:
    """HOST:PORT, as it stands in a URL."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
