import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

# Tests run one to a core; this must be set before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of recordings and measurements that are kept outside the project."""
    if not os.environ.get("ESPAR_DATA"):
        pytest.skip("ESPAR_DATA does not name the folder of test data")
    return Path(os.environ["ESPAR_DATA"])


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def records(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]

    def assert_refused(self, *words):
        """The command failed with one line that holds each of `words`."""
        errors = [line for line in self.err.splitlines() if "warning:" not in line]
        assert self.status != 0
        assert len(errors) == 1, self.err
        for word in words:
            assert str(word) in errors[0]


@pytest.fixture
def espar(capfd):
    """Runs the espar command in this process."""
    from gr_espar.cli.main import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capfd.readouterr())

    return run
