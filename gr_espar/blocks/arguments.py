"""Blocks take a file's name wherever they take an object, since GNU Radio Companion has only names."""

from gr_espar.antenna.manifold import Manifold
from gr_espar.errors import EsparError
from gr_espar.files.access import PathLike
from gr_espar.files.manifold import load_manifold
from gr_espar.files.rig import is_rig, load_rig, rig_manifold
from gr_espar.files.schedule import load_schedule
from gr_espar.switching.schedule import Schedule


def as_schedule(schedule: Schedule | PathLike) -> Schedule:
    """The schedule itself, or the one in its own file or a rig. The name "default" is the shipped one."""
    if isinstance(schedule, Schedule):
        return schedule
    if is_rig(schedule):
        if (own := load_rig(schedule).schedule) is None:
            raise EsparError(f"{schedule}: this rig has no schedule")
        return own
    return load_schedule(schedule)


def as_manifold(
    antenna: Manifold | PathLike,
    schedule: Schedule | PathLike | None,
    calibration: PathLike | None = None,
    frequency: float | None = None,
) -> Manifold:
    """The manifold itself, or the one that an antenna's file gives. An empty name is no file.

    A rig's file, as the antenna, stands for all four.
    """
    if isinstance(antenna, Manifold):
        return antenna
    if is_rig(antenna):
        return rig_manifold(load_rig(antenna))
    return load_manifold(
        antenna, as_schedule(schedule) if schedule else None, calibration or None, frequency or None
    )
