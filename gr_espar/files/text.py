"""Text and numbers as people, Windows and spreadsheets save them."""

import codecs
import re

from gr_espar.errors import EsparError, blame
from gr_espar.files.access import PathLike, input_path
from gr_espar.limits import check_limit

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None})


def read_text(path: PathLike) -> str:
    """The file's text with plain line ends, whatever its encoding."""
    path = input_path(path)
    with blame(path):
        check_limit("bytes in a text file", path.stat().st_size)
        text = _decode(path.read_bytes()).rstrip("\x1a\0")
        if "\0" in text:
            raise EsparError("this is not a text file")
        if not text.strip():
            raise EsparError("the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_TYPOGRAPHY)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise EsparError(f"the file is cut short or is not text: it is not valid {encoding}") from None
        # Numbers and keys are ASCII in every legacy code page, so the choice touches only names.
        return data.decode("cp1252", errors="replace")


def parse_number(text: str) -> complex | float:
    """A real or complex number such as `1.5`, `3 - 4i`, `(3-4j)` or `3-j4`; ValueError otherwise."""
    # A spreadsheet writes -40 as (40), which Python would take for +40.
    if "_" in text or ("(" in text and not re.search("[ijIJ]", text)):
        raise ValueError(text)
    try:
        return float(text)
    except ValueError:
        compact = re.sub(r"\s*([-+*ij()])\s*", r"\1", text.strip().lower()).replace("*", "")
        return complex(re.sub(r"j([\d.]+(?:e[-+]?\d+)?)", r"\1j", re.sub(r"i(?!nf)", "j", compact)))
