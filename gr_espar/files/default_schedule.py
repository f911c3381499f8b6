"""The schedule that ships with the default antenna."""

from importlib.resources import as_file, files

from gr_espar.files.schedule import load_schedule
from gr_espar.switching.schedule import Schedule


def default_schedule() -> Schedule:
    """What `espar schedule` designs for the default antenna: for phases and powers alike, with a marker."""
    with as_file(files("gr_espar") / "data" / "schedule.toml") as path:
        return load_schedule(path)
