"""What passes from correlators to estimators, and from estimators to users."""

from dataclasses import asdict, dataclass, field
from typing import Any

from gr_espar.units import Array, wrap_degrees


@dataclass(frozen=True)
class Health:
    """How the stream is doing: whether switch timing is known, and the losses since it began."""

    locked: bool = True
    discarded_cycles: int = 0
    gaps: int = 0


@dataclass(frozen=True, eq=False)
class Coherence:
    """The phase-bearing part of a correlation.

    matrix: (D, D) R = E[y y^H], in which the noise is white. D is M unless a dimension was given up.
    snapshots: how many independent vectors y were averaged; 0 when no phase could be measured this time.
    maps: (A, D, M). A source's y is one of these matrices times its manifold vector. They even out the
        noise of unequal dwells, and there are several when the data allow several carrier offsets.
        None stands for the identity.
    wobble: (M,) phase ramp, in radians, that one standard error of the carrier offset would leave.
    parts: (S, D, D) the matrix that each group of sources would give alone, noise included, when their
        carrier offsets have told them apart.
    """

    matrix: Array
    snapshots: float
    maps: Array | None = None
    wobble: Array | None = None
    parts: Array | None = None


@dataclass(frozen=True, eq=False)
class Correlation:
    """All that an estimator is told about one stretch of signal.

    time: of its end, in seconds from the start of the stream.
    powers: (M,) mean power of each state or channel; NaN where there is no measurement.
    errors: (M,) standard errors of `powers`, or None when unknown, as in a table.
    noise: the noise power, when silence between bursts has shown it.
    coherence: None when only the powers can be trusted.
    channel: offset of the selected channel from the centre frequency, in Hz, if one was selected.
    """

    time: float
    powers: Array
    errors: Array | None = None
    noise: float | None = None
    coherence: Coherence | None = None
    channel: float | None = None
    health: Health = field(default_factory=Health)


@dataclass(frozen=True)
class Bearing:
    """One source: azimuth and its standard error in degrees, and the power an isotropic antenna would get.

    track: a number that follows the source from estimate to estimate, when bearings are smoothed.
    """

    azimuth: float
    sigma: float
    power_db: float
    track: int | None = None

    def record(self) -> dict[str, Any]:
        """The bearing as JSON holds it."""
        record = {
            "azimuth": wrap_degrees(round(self.azimuth, 3)),
            "sigma": float(f"{self.sigma:.3g}"),
            "power_db": round(self.power_db, 2),
        }
        return record if self.track is None else record | {"track": self.track}


@dataclass(frozen=True, eq=False)
class Finding:
    """What a method makes of a correlation; `spectrum` is linear, at the manifold's azimuths."""

    method: str
    bearings: tuple[Bearing, ...] = ()
    fit: float | None = None
    spectrum: Array | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """The bearings found in one correlation, strongest first; none when there is no signal.

    fit: the share of the signal that the antenna model explains, 0 to 1; None with no signal.
    levels: (M,) power of each state or channel in dB; NaN where there is no measurement.
    spectrum: (360,) spatial spectrum at whole degrees of azimuth, in dB below its peak.
    """

    time: float
    bearings: tuple[Bearing, ...]
    method: str
    fit: float | None
    levels: Array
    spectrum: Array
    channel: float | None = None
    health: Health = field(default_factory=Health)

    def record(self) -> dict[str, Any]:
        """The estimate as `--json` prints it."""
        record = {
            "time": round(self.time, 6),
            "bearings": [bearing.record() for bearing in self.bearings],
            "method": self.method,
            "fit": None if self.fit is None else round(self.fit, 4),
            **asdict(self.health),
        }
        return record if self.channel is None else record | {"channel": self.channel}
