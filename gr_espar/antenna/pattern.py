"""Figures of merit of an antenna's states or channels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gr_espar.antenna.manifold import Manifold
from gr_espar.antenna.model import Antenna
from gr_espar.units import Array, decibels, wrap_degrees


@dataclass(frozen=True)
class Beam:
    """A pattern's peak, in degrees and dB.

    beamwidth: between the half-power points; None if the pattern has none on one side.
    front_to_back_db: None if the survey does not cover the back.
    """

    azimuth: float
    gain_db: float
    beamwidth: float | None
    front_to_back_db: float | None


def beams(manifold: Manifold) -> list[Beam]:
    """The beam of each column."""
    step = min(manifold.step, 0.1)
    span = 360 - step if manifold.circular else manifold.azimuths[-1] - manifold.start
    azimuths = manifold.start + step * np.arange(int(span / step + 1e-6) + 1)
    found = []
    for column, gains in enumerate(decibels(abs(manifold(azimuths)) ** 2).T):
        # Rounded, so that of equal peaks the first is taken.
        peak = int(gains.round(9).argmax())
        weak = np.flatnonzero(gains < gains[peak] - decibels(2))
        if manifold.circular:
            weak = np.concatenate([weak - len(gains), weak, weak + len(gains)])
        before, after = weak[weak < peak], weak[weak > peak]
        width = float(step * (after[0] - before[-1] - 1)) if len(before) and len(after) else None
        back = azimuths[peak] + 180
        behind = decibels(abs(manifold(back)[column]) ** 2)
        ratio = float(gains[peak] - behind) if manifold.covers(back) else None
        found.append(Beam(wrap_degrees(round(azimuths[peak], 6)), float(gains[peak]), width, ratio))
    return found


def match(antenna: Antenna, states: ArrayLike | None = None) -> tuple[Array, Array]:
    """Input ohms and return loss in dB, (M,) each, of an ESPAR's `states` or of an array's fed ports."""
    if states is None:
        impedances = 1 / np.diag(antenna.loaded_admittance()) - antenna.receiver
    else:
        impedances = antenna.input_impedance(np.atleast_2d(states))
    reflections = (impedances - np.conj(antenna.receiver)) / (impedances + antenna.receiver)
    return impedances, -decibels(abs(reflections) ** 2)
