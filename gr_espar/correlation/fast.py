"""A full covariance, when the cycle rate is over the emission's bandwidth (theory.md, eq. 13).

Each state then samples the signal often enough by itself. In the spectrum along the cycles, moving a state
to the others' instants is a phase ramp, and the bins of the emission's lines are snapshots like those of a
coherent array.
"""

import numpy as np

from gr_espar.correlation.aliases import alias_ramps
from gr_espar.correlation.results import Coherence, Phases
from gr_espar.detection.lines import Bins, Line, LineSpectrum
from gr_espar.detection.subspace import eigen, noise_edge
from gr_espar.switching.stream import Frame
from gr_espar.units import Array, average, median

# Turns in a dwell, beyond which a longer dwell's mean would pass less of a signal than the others' do.
_OFF_TUNE = 0.1


def fast_phases(frame: Frame, spectrum: LineSpectrum, lines: list[Line]) -> Phases:
    """The covariance of these `lines` of the frame's spectrum."""
    bins = _joined([line.bins for line in lines])
    flanks = [spectrum.bins.take(_flanks(line.place, spectrum.between())) for line in lines]
    beside = _joined(
        [each.aligned(frame).raised(frame, line.whole) for each, line in zip(flanks, lines, strict=True)]
    )
    parted = max(line.parted for line in lines)
    turns = max(abs(line.band.offsets(spectrum.centre)) for line in lines) * frame.lengths.max()
    whole_dwells = turns < _OFF_TUNE and not parted
    weights = np.sqrt(frame.lengths / average(frame.lengths)) if whole_dwells else np.ones(len(frame.lengths))
    snapshots, under = (each.means if whole_dwells else each.middles for each in (bins, beside))
    (count, size), matrix = snapshots.shape, _covariance(snapshots)
    background = np.zeros((size, size)) if parted else _background(under)
    strongest = float(np.linalg.eigvalsh(background)[-1])
    values, vectors = eigen(matrix - background + (strongest + parted) * np.eye(size))
    floor, main, foreign = (
        max(median(values[1:]), strongest),
        bins.toward(vectors[:, 0] * weights).turns()[0],
        0.0,
    )
    sources = values > floor * noise_edge(size, count, 0.01)
    for index in 1 + np.flatnonzero(sources[1:]):
        # Another signal, whole cycle rates away, falls on the same bins with the wrong delays.
        own, error = bins.toward(vectors[:, index] * weights).turns()
        if abs(own - main) > 0.5 + 3 * error:
            foreign += (values[index] - floor) / values[0]
            sources[index] = False
        # The background is not quite the same under the lines, and what that leaves is no source.
        sources[index] &= values[index] > 3 * strongest or abs(own - main) + 2 * error < 0.6
    if (strongest or foreign) and not sources[1:].all():
        values[1:][~sources[1:]] = floor
    values += count * foreign**2 * values[0] / size
    share = count / len(spectrum.bins.frequencies)
    matrix = share * (vectors * values) @ vectors.conj().T
    levels = np.maximum(matrix.diagonal().real - share * values.min(), 0) / weights**2
    error = np.sqrt(size * median(values[1:]) / (count * values[0]))
    maps = np.diag(weights) * alias_ramps(frame, lines[0].rest, lines[0].error)[:, None, :]
    return Phases(Coherence(matrix, count, maps), levels, float(error), foreign)


def _joined(parts: list[Bins]) -> Bins:
    fields = (
        np.concatenate([getattr(each, name) for each in parts])
        for name in ("means", "middles", "slopes", "frequencies")
    )
    return parts[0] if len(parts) == 1 else Bins(*fields, noise_moments=parts[0].noise_moments)  # type: ignore[misc]


def _flanks(line: slice, free: Array) -> Array:
    """The numbers of the `free` bins that are nearest the line, and as many as it has."""
    numbers = np.flatnonzero(free)
    return numbers[np.argsort(abs(numbers - (line.start + line.stop - 1) / 2))[: line.stop - line.start]]


def _background(snapshots: Array) -> Array:
    """The covariance of what lies under the lines, from the bins beside them; 0 if it is only white noise.

    It may be a wider signal, or the lines' own skirts from a cycle rate away.
    """
    count, size = snapshots.shape
    if count > size:
        levels = eigen(matrix := _covariance(snapshots))[0]
        if levels[0] > average(levels) * noise_edge(size, count, 1e-3):
            return matrix
    return np.zeros((size, size))


def _covariance(snapshots: Array) -> Array:
    snapshots = snapshots.astype(complex)
    return snapshots.T @ snapshots.conj() / len(snapshots)
