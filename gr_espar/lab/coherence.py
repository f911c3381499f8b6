"""Coherent modes of a fluctuating field, from the correlation of its probes (Sayama, Chen and Sawaya)."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gr_espar.errors import EsparError, blame
from gr_espar.limits import check_limit
from gr_espar.units import Array

_MIN_SAMPLES = 32
# Modes this far below the strongest are taken for rounding, which is not white.
_DYNAMIC_RANGE = 1e-6


@dataclass(frozen=True, eq=False)
class Capture:
    """Probes recorded at the same time.

    positions: (n, 2) theta and phi in degrees.
    blocks: gives the complex baseband as (2n, samples) pieces; E_theta then E_phi of each position.
    name: for messages.
    """

    positions: Array
    blocks: Callable[[], Iterable[Array]]
    name: str = "a capture"


@dataclass(frozen=True, eq=False)
class ProbeCorrelation:
    """The measured columns of the correlation matrix of M = 2N channels (eq. 2).

    positions: (N, 2) theta and phi in degrees; channels 2i and 2i + 1 are at position i.
    references: (R,) the channels that were recorded together with every other.
    columns: (M, R) their correlation with each channel.
    powers: (M,) mean square of each channel.
    samples: the fewest behind any entry.
    simultaneous: whether all the entries come from the same samples.
    """

    positions: Array
    references: Array
    columns: Array
    powers: Array
    samples: int
    simultaneous: bool


@dataclass(frozen=True, eq=False)
class CoherentModes:
    """fields: (M, p) RMS field of each mode at the channels, strongest first.

    eigenvalues: of the references' correlation, largest first.
    noise: power in one channel.
    unexplained: (M,) signal power of each channel that the references cannot account for.
    enough: whether the references span all the sources.
    """

    fields: Array
    eigenvalues: Array
    noise: float
    unexplained: Array
    enough: bool


def correlate_probes(captures: Sequence[Capture], references: Array | None = None) -> ProbeCorrelation:
    """Correlate every channel with the positions `references` (n, 2), or with all that the captures allow."""
    known: dict[tuple[float, float], int] = {}
    places = [[known.setdefault(_key(at), len(known)) for at in capture.positions] for capture in captures]
    positions = np.array(list(known))
    check_limit("entries in one matrix", len(captures) * len(known))
    present = np.zeros((len(captures), len(known)), bool)
    for row, place in zip(present, places, strict=True):
        row[place] = True
    chosen = _channels(_reference_places(present, known, references))
    check_limit("entries in one matrix", 2 * len(known) * len(chosen))
    columns, powers = np.zeros((2 * len(known), len(chosen)), complex), np.zeros(2 * len(known))
    lengths = np.zeros(len(captures))
    for number, (capture, place) in enumerate(zip(captures, places, strict=True)):
        # A reference may also be a point of the grid, and is then recorded twice.
        channels, rows = (_channels(indices) for indices in np.unique(place, return_index=True))
        _, mine, theirs = np.intersect1d(channels, chosen, return_indices=True)
        with blame(capture.name):
            for block in capture.blocks():
                if len(block) != 2 * len(place):
                    raise EsparError(
                        f"there are {len(block)} channels, but its {len(place)} positions need "
                        f"{2 * len(place)}: E_theta and E_phi of each"
                    )
                if not np.isfinite(block).all():
                    raise EsparError("a sample is not a finite number")
                block = block[rows].astype(complex)
                columns[np.ix_(channels, theirs)] += block @ block[mine].conj().T
                powers[channels] += (np.abs(block) ** 2).sum(axis=1)
                lengths[number] += block.shape[1]
            if lengths[number] < _MIN_SAMPLES:
                raise EsparError(f"{lengths[number]:.0f} samples are too few; {_MIN_SAMPLES} are needed")
    member = np.repeat(present, 2, axis=1)
    counts = (member.T * lengths) @ member[:, chosen]
    return ProbeCorrelation(
        positions,
        chosen,
        columns / counts,
        powers / (lengths @ member),
        int(counts.min()),
        not np.ptp(counts),
    )


def coherent_modes(correlation: ProbeCorrelation) -> CoherentModes:
    """The modes above the noise (eq. 4).

    With only some columns C', they are those of C' pinv(C'_refs) C'^H, which is the whole matrix once the
    references span the sources.
    """
    references, samples = correlation.references, correlation.samples
    eigenvalues, vectors = np.linalg.eigh(correlation.columns[references])
    eigenvalues, vectors = eigenvalues[::-1], vectors[:, ::-1]
    if len(references) == len(correlation.powers):
        count = _count_above_noise(eigenvalues, samples)
    else:
        count = _count_shared(correlation, eigenvalues, vectors)
    if not count:
        raise EsparError("the reference probes hold no field that stands above the noise")
    noise = _noise(eigenvalues, count, samples)
    columns = correlation.columns.copy()
    columns[references, np.arange(len(references))] -= noise
    fields = columns @ vectors[:, :count] / np.sqrt(eigenvalues[:count] - noise)
    unexplained = correlation.powers - noise - (np.abs(fields) ** 2).sum(axis=1)
    total = correlation.powers.sum()
    # Finite samples leave the noise uncertain, and also the sources' power from one capture to the next.
    chance = (4 * noise * len(fields) + (0 if correlation.simultaneous else 2 * total)) / np.sqrt(samples)
    enough = bool(abs(unexplained.sum()) <= 0.002 * total + chance)
    orthogonal, strengths, _ = np.linalg.svd(fields, full_matrices=False)
    return CoherentModes(orthogonal * strengths, eigenvalues, noise, unexplained, enough)


def shortcut_modes(correlation: ProbeCorrelation) -> CoherentModes:
    """The paper's approximation: the columns' singular vectors, scaled to the power (eq. 13 to 19)."""
    exact = coherent_modes(correlation)
    count = exact.fields.shape[1]
    vectors, values, _ = np.linalg.svd(correlation.columns, full_matrices=False)
    fields = vectors[:, :count] * np.sqrt(values[:count])
    areas = np.repeat(np.sin(np.radians(correlation.positions[:, 0])), 2)
    measured, modelled = areas @ (correlation.powers - exact.noise), areas @ (np.abs(fields) ** 2).sum(axis=1)
    return replace(exact, fields=fields * np.sqrt(measured / modelled))


def _reference_places(
    present: Array, known: dict[tuple[float, float], int], references: Array | None
) -> Array:
    """Numbers of the reference positions, where `present` (captures, N) says which each capture has."""
    groups, group = np.unique(present, axis=1, return_inverse=True)
    usable = np.flatnonzero((groups.T.astype(np.float32) @ groups).all(axis=1)[group.ravel()])
    if not len(usable):
        raise EsparError("no position was recorded together with all the others, so there is no reference")
    if references is None:
        return usable
    for at in references:
        if known.get(_key(at), -1) not in usable:
            raise EsparError(f"position {at[0]:g},{at[1]:g} was not recorded together with all the others")
    return np.unique([known[_key(at)] for at in references])


def _key(position: Array) -> tuple[float, float]:
    return round(float(position[0]), 3), round(float(position[1]), 3) % 360


def _channels(places: Array) -> Array:
    return (2 * places[:, None] + np.arange(2)).ravel()


def _noise(eigenvalues: Array, count: int, samples: int) -> float:
    """The power in a channel that the first `count` modes leave, allowing for the noise that they took."""
    rest = eigenvalues[count:]
    return max(float(rest.mean()), 0) * samples / (samples - count) if len(rest) else 0.0


def _count_above_noise(eigenvalues: Array, samples: int) -> int:
    """How many eigenvalues exceed the largest that the remaining power would give, were it white noise."""
    for count, value in enumerate(eigenvalues[: samples - 1]):
        sides = np.sqrt([len(eigenvalues) - count, samples - count])
        # The edge of the Marchenko-Pastur law, and a margin on the Tracy-Widom scale.
        edge = sides.sum() ** 2 + 4 * sides.sum() * (1 / sides).sum() ** (1 / 3)
        if value <= max(
            _noise(eigenvalues, count, samples) * edge / samples, _DYNAMIC_RANGE * eigenvalues[0]
        ):
            break
    return count


def _count_shared(correlation: ProbeCorrelation, eigenvalues: Array, vectors: Array) -> int:
    """How many of the references' principal signals are also found at the other probes.

    So few eigenvalues do not show where the noise lies, but a reference's noise reaches no other probe.
    """
    samples = correlation.samples
    others = np.setdiff1d(np.arange(len(correlation.powers)), correlation.references)
    shared = (np.abs(correlation.columns[others] @ vectors) ** 2).sum(axis=0)
    remaining = correlation.powers[others].sum()
    # References scanned in turn disagree by the sources' own fluctuation, which negative eigenvalues show.
    floor = max(_DYNAMIC_RANGE * eigenvalues[0], -3 * eigenvalues[-1])
    count = 0
    while count < min(len(eigenvalues), samples // 2) and eigenvalues[count] > floor:
        power = shared[count] / eigenvalues[count]
        noise = _noise(eigenvalues, count + 1, samples)
        if power <= 12 / samples * remaining or eigenvalues[count] <= noise * (1 + 8 / np.sqrt(samples)):
            break
        count += 1
        remaining -= power * correlation.simultaneous
    return count
