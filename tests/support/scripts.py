"""The scripts in sim/, whose small versions are tests."""

import sys
from importlib import import_module
from pathlib import Path


def script(name):
    """sim/NAME.py as a module. The scripts import each other by name, as they do when they are run."""
    if (folder := str(Path(__file__).parents[2] / "sim")) not in sys.path:
        sys.path.append(folder)
    return import_module(name)
