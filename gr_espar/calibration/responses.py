"""One known source's response vector, from the correlations of a recording."""

from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from gr_espar.calibration.sightings import Sightings
from gr_espar.correlation.results import Correlation
from gr_espar.detection.subspace import eigen
from gr_espar.errors import EsparError, warn
from gr_espar.units import Array, unit_rows

# Estimates that are used of each recording.
_MOST_ESTIMATES = 16
# How far the source must stand above anything else, as a ratio of eigenvalues.
_CLEAR = 4.0
# A channel that shares less than this of its power with the others is not coherent with them.
_LEAST_COHERENCE = 0.1
_PASSES = 30


def array_response(correlations: Iterable[Correlation]) -> tuple[Array, float]:
    """(L,) response of an array to one source, 1 at channel 0, and the share of it that is not steady."""
    coherences = (correlation.coherence for correlation in correlations)
    matrices = [each.matrix * each.snapshots for each in islice(filter(None, coherences), _MOST_ESTIMATES)]
    if not matrices:
        raise EsparError("it is too short to measure")
    total = np.sum(matrices, axis=0)
    levels = np.sqrt(np.maximum(total.diagonal().real, 0))
    if not levels.min() > 1e-6 * levels.max():
        raise EsparError(
            f"channel {levels.argmin()} is silent, or has only a carrier at 0 Hz, which needs --narrowband"
        )
    normalised = total / np.outer(levels, levels)
    shared = _common_part(normalised)
    if abs(shared).min() ** 2 < _LEAST_COHERENCE:
        raise EsparError(
            f"channel {abs(shared).argmin()} shares no strong source with the others; check that it is "
            "on and the channels' samples are aligned, and give --narrowband for a carrier at 0 Hz"
        )
    apart = ~np.eye(len(shared), dtype=bool)
    misfit = np.linalg.norm((normalised - np.outer(shared, shared.conj()))[apart])
    # Receivers whose phases wander agree better within each estimate than over them all.
    drift = 1 - np.linalg.norm(total[apart]) / sum(np.linalg.norm(matrix[apart]) for matrix in matrices)
    if drift > 0.01:
        warn("the channels' phases drift during the recording, so no calibration will hold for long")
    response = shared * levels
    return response / response[0], float(
        np.hypot(misfit / np.linalg.norm(normalised[apart]), np.sqrt(2 * abs(drift)))
    )


def _common_part(matrix: Array) -> Array:
    """(L,) v for which v v^H fits `matrix` off its diagonal, which holds the receivers' own noise."""
    matrix = matrix.copy()
    for _ in range(_PASSES):
        values, vectors = eigen(matrix)
        common = np.sqrt(values[0]) * vectors[:, 0]
        np.fill_diagonal(matrix, np.minimum(abs(common) ** 2, 1))
    return common


def switched_responses(correlations: Iterable[Correlation], expected: Array) -> Sightings:
    """What a switched antenna received from one place, where its model expects `expected` (M,)."""
    heard = (each for each in correlations if _phases(each, expected) or _amplitudes(each))
    chosen = list(islice(heard, _MOST_ESTIMATES))
    # All rows count alike in the fit, so a scrap at the recording's end would only add noise.
    largest = max(map(_size, chosen), default=0)
    return responses([each for each in chosen if _size(each) >= largest / 2], lambda _: expected)[1]


def responses(
    correlations: Iterable[Correlation], expected: Callable[[float], Array]
) -> tuple[Array, Sightings]:
    """The times (R,) of the correlations in which one source stands clear, and its responses then.

    They have phases if most of them can. Their azimuths are left at 0.
    expected: the model's response (M,) at a time.
    """
    found = [(each.time, _phases(each, expected(each.time)), _amplitudes(each)) for each in correlations]
    with_phase = [(time, *row) for time, row, _ in found if row]
    without = [(time, *row) for time, _, row in found if row]
    if not (chosen := with_phase if 2 * len(with_phase) >= len(without) else without):
        raise EsparError(
            "no one source stands clear in it; check that the beacon is on, or give its --channel"
        )
    times, rows, blind = map(np.array, zip(*chosen, strict=True))
    return times, Sightings(np.zeros(len(times)), rows, blind)


def _size(correlation: Correlation) -> float:
    """Grows as the number of samples behind it."""
    if correlation.coherence is not None:
        return correlation.coherence.snapshots
    return 1.0 if correlation.errors is None else 1 / (np.mean(correlation.errors**2) + 1e-300)


def _amplitudes(correlation: Correlation) -> tuple[Array, Array] | None:
    powers, errors = correlation.powers, correlation.errors
    if errors is None or not np.std(powers) >= _CLEAR * np.mean(errors):
        return None
    return np.sqrt(powers), np.zeros(len(powers))


def _phases(correlation: Correlation, expected: Array) -> tuple[Array, Array] | None:
    coherence = correlation.coherence
    if coherence is None or not coherence.snapshots or not np.isfinite(correlation.powers).all():
        return None
    values, vectors = eigen(coherence.matrix)
    if not values[0] > _CLEAR * values[1]:
        return None
    maps = np.eye(len(expected))[None] if coherence.maps is None else coherence.maps
    # Where the data allow several carrier offsets, the known bearing tells which it is.
    mapping = maps[abs(unit_rows(maps @ expected) @ vectors[:, 0].conj()).argmax()]
    lost = len(mapping) < len(expected)
    return np.linalg.pinv(mapping) @ vectors[:, 0], np.linalg.svd(mapping)[2][-1].conj() * lost
