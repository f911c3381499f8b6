"""Schedule files."""

from typing import Any

from gr_espar.errors import blame
from gr_espar.files.access import PathLike, named_path, shipped_path
from gr_espar.files.toml import Section, read_toml, write_toml
from gr_espar.switching.schedule import Schedule


def load_schedule(path: PathLike | None = None) -> Schedule:
    """Read a TOML file of `states`, `dwell` and `guard`.

    With no path, or the name "default", it is the one that `espar schedule` designs for the default antenna.
    """
    return parse_schedule(read_toml(named_path(path, shipped_path("schedule.toml"))))


def parse_schedule(section: Section) -> Schedule:
    """The schedule in one table, of its own file or of another."""
    section.allow("states", "dwell", "guard")
    with blame(section.file):
        return Schedule(
            section.array("states", (-1, -1)), section.array("dwell"), section.integer("guard", 0)
        )


def schedule_record(schedule: Schedule) -> dict[str, Any]:
    """The table that `parse_schedule` reads."""
    dwell = schedule.dwell.tolist()
    return {
        "dwell": dwell[0] if len(set(dwell)) == 1 else dwell,
        "guard": schedule.guard,
        "states": schedule.states.tolist(),
    }


def save_schedule(path: PathLike, schedule: Schedule) -> None:
    """Write the file that `load_schedule` reads."""
    write_toml(path, schedule_record(schedule))
