"""The one import of GNU Radio, which says what to install when it fails."""

import os
import sys

from gr_espar.errors import EsparError

# GNU Radio logs to standard output unless told otherwise, and that would corrupt --json.
os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")


class MissingGnuRadio(EsparError, ImportError):
    """One sentence for the command line, and an ImportError for programs that can do without."""


try:
    import pmt
    from gnuradio import gr
except ImportError as error:
    cause = str(error).strip().partition("\n")[0]
    raise MissingGnuRadio(
        f"this needs GNU Radio 3.10, which {sys.executable} cannot import ({cause}); on Debian or Ubuntu "
        "run 'sudo apt install gnuradio python3-venv', and install gr-espar in a venv made by "
        "'/usr/bin/python3 -m venv --system-site-packages', keeping the system's NumPy"
    ) from None

__all__ = ["gr", "pmt"]
