"""The usual mistakes in putting a rig together, as something that can be stated and allowed for.

Samples and correlations stay as they were received. It is the manifold that is changed to match them.
"""

from dataclasses import dataclass, replace
from math import isfinite
from typing import TypeVar, cast

import numpy as np

from gr_espar.antenna.manifold import Manifold
from gr_espar.antenna.model import Antenna
from gr_espar.correlation.settings import Settings
from gr_espar.errors import EsparError, MismatchError, warn
from gr_espar.estimation.results import Estimate
from gr_espar.units import Array, angle_difference

NOTABLE = 3.0
"""Degrees of rotation that count as a mistake. A compass or a sighting by eye is no better than this."""

Described = TypeVar("Described", bound=Antenna | Manifold)


@dataclass(frozen=True)
class Wiring:
    """How a rig differs from its antenna's description.

    rotation: the azimuth, in degrees, at which the antenna's own +x axis really points.
    mirrored: the elements run the other way round, as if reflected in that axis.
    order: the element that each channel, switch port or control line really goes to. They may be counted
        from 0 or from 1, and are kept from 0.
    swap_iq: the receiver's I and Q are swapped.
    """

    rotation: float = 0.0
    mirrored: bool = False
    order: tuple[int, ...] = ()
    swap_iq: bool = False

    def __post_init__(self) -> None:
        if not isfinite(self.rotation):
            raise EsparError(f"the rotation must be a finite number of degrees, not {self.rotation}")
        first = min(self.order, default=0)
        if first not in (0, 1) or sorted(self.order) != [first + step for step in range(len(self.order))]:
            listed = ",".join(f"{each:g}" for each in self.order)
            raise EsparError(f"the order must name every element once, such as 0,2,1,3, and not {listed}")
        object.__setattr__(self, "order", tuple(int(each - first) for each in self.order))

    @property
    def swapped(self) -> bool:
        """Whether any line goes to another's element."""
        return self.order != tuple(range(len(self.order)))

    def elements(self, count: int) -> Array:
        """(count,) the element on each line."""
        if len(self.order) not in (0, count):
            raise MismatchError(f"the order names {len(self.order)} elements, but the antenna has {count}")
        return np.array(self.order or range(count), int)

    def over(self, other: "Wiring") -> "Wiring":
        """This wiring, with whatever it does not state taken from `other`."""
        return replace(other, **{name: value for name, value in vars(self).items() if value})

    def beyond(self, measured: "Wiring | None") -> "Wiring":
        """What is left of this statement for a calibration that holds the `measured` wiring already."""
        if measured is None:
            return self
        if (self.mirrored or self.swapped) and not (measured.mirrored or measured.swapped):
            warn("the calibration found the elements in their right order, so the stated order is ignored")
        rotation = self.rotation
        if rotation and measured.rotation:
            further = float(angle_difference(rotation, measured.rotation))
            if abs(further) < NOTABLE:
                rotation = 0.0
            elif abs(measured.rotation) >= NOTABLE:
                rotation = further
                warn(
                    f"the calibration found the antenna turned by {measured.rotation:.0f} deg; taking it "
                    f"that it has moved since to the stated {self.rotation:g}"
                )
        return Wiring(rotation, swap_iq=self.swap_iq and not measured.swap_iq)

    def connected(self, antenna: Described) -> Described:
        """The antenna with its elements numbered as the lines that they are on."""
        return cast(Described, self._connected(antenna)) if self.order else antenna

    def _connected(self, antenna: Antenna | Manifold) -> Antenna | Manifold:
        if isinstance(antenna, Manifold):
            if antenna.states is not None:
                return replace(antenna, states=antenna.states[:, self.elements(antenna.states.shape[1])])
            columns = self.elements(antenna.size)
            noise = None if antenna.noise is None else antenna.noise[columns]
            return antenna.mapped(lambda responses: responses[..., columns], noise=noise)
        fixed = antenna.feeds if antenna.varactors else 0
        elements = self.elements(len(antenna.impedance) - fixed)
        ports = np.concatenate([np.arange(fixed), fixed + elements])
        return replace(
            antenna,
            impedance=antenna.impedance[np.ix_(ports, ports)],
            steering=antenna.steering.mapped(lambda responses: responses[..., ports]),
            positions=antenna.positions[ports],
            heights=None if antenna.heights is None else antenna.heights[ports],
            loss=np.asarray(antenna.loss)[elements] if np.size(antenna.loss) > 1 else antenna.loss,
        )

    def oriented(self, manifold: Manifold) -> Manifold:
        """The manifold with all but the order applied."""
        if not (self.rotation or self.mirrored or self.swap_iq):
            return manifold
        sense = -1 if self.mirrored else 1
        positions = manifold.positions
        if positions is not None:
            # A conjugate phase is that of the opposite point.
            turn = np.exp(1j * np.radians(self.rotation)) * (-1 if self.swap_iq else 1)
            points = (positions[:, 0] + 1j * sense * positions[:, 1]) * turn
            positions = np.column_stack([points.real, points.imag])
        holes = [(self.rotation + sense * np.array(hole[::sense])) % 360 for hole in manifold.holes]
        return manifold.mapped(
            lambda responses: (responses.conj() if self.swap_iq else responses)[..., ::sense, :].copy(),
            start=float(self.rotation + sense * manifold.azimuths[::sense][0]) % 360,
            positions=positions,
            faults=manifold.faults.conj()
            if self.swap_iq and manifold.faults is not None
            else manifold.faults,
            holes=tuple((float(first), float(last)) for first, last in holes),
        )

    def own_azimuths(self, azimuths: Array) -> Array:
        """The same directions, as the antenna's description counts them."""
        return (azimuths - self.rotation) * (-1 if self.mirrored else 1)

    def tuned(self, settings: Settings) -> Settings:
        """The settings with each channel where it is in the samples: swapped I and Q mirror the band."""
        if not self.swap_iq:
            return settings
        return replace(settings, channels=tuple((-offset, width) for offset, width in settings.channels))

    def on_air(self, estimate: Estimate) -> Estimate:
        """The estimate with its channel and its bearings' offsets where they are on the air."""
        if not self.swap_iq:
            return estimate
        bearings = tuple(replace(each, offset=each.offset and -each.offset) for each in estimate.bearings)
        return replace(estimate, channel=estimate.channel and -estimate.channel, bearings=bearings)


AS_DESCRIBED = Wiring()
