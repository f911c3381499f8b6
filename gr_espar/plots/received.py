"""The picture of what a run was given: its first samples, and the first correlation with a signal."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from gr_espar.correlation.results import Correlation
from gr_espar.files.access import PathLike
from gr_espar.plots.figure import saved_figure
from gr_espar.switching.schedule import Schedule
from gr_espar.switching.stream import Chunk
from gr_espar.units import Array, decibels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 500


class ReceivedPlot:
    """Keeps what it needs of the chunks and correlations that pass through it."""

    def __init__(self) -> None:
        self._chunk: Chunk | None = None
        self._correlation: Correlation | None = None

    def watch(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """The same chunks."""
        for chunk in chunks:
            self._chunk = self._chunk or Chunk(chunk.start, chunk.samples.copy(), chunk.marks.copy())
            yield chunk

    def add(self, correlation: Correlation) -> None:
        """Take in the next correlation."""
        if self._correlation is None or not self._correlation.coherence:
            self._correlation = correlation if np.isfinite(correlation.powers).any() else self._correlation

    def save(self, path: PathLike, schedule: Schedule | None) -> None:
        """Draw two cycles of the stream, if it is switched, over the correlation."""
        stream = self._chunk if schedule else None
        rows = [["level", "level"], ["phase", "phase"]] * bool(stream) + [["size", "angle"]]
        with saved_figure(path, (9, 4 + 3.5 * bool(stream))) as figure:
            axes = figure.subplot_mosaic(rows, height_ratios=[1, 1, 2.2][-len(rows) :])  # type: ignore[arg-type]
            if stream and schedule:
                _draw_stream(axes["level"], axes["phase"], stream, 2 * schedule.cycle_length)
            if self._correlation is not None:
                _draw_correlation(axes["size"], axes["angle"], self._correlation)


def _draw_stream(level: "Axes", phase: "Axes", chunk: Chunk, length: int) -> None:
    samples = chunk.samples[:length]
    step = -(-len(samples) // _MOST_POINTS)
    turn = np.angle(np.vdot(samples[:-1], samples[1:]))
    steady = (samples * np.exp(-1j * turn * np.arange(len(samples))))[: len(samples) // step * step]
    blocks, times = steady.reshape(-1, step), chunk.start + (np.arange(len(steady) // step) + 0.5) * step
    level.plot(times, decibels(np.mean(np.abs(blocks) ** 2, axis=1) + 1e-12), linewidth=1)
    phase.plot(times, np.angle(blocks.mean(axis=1) * steady.sum().conj(), deg=True), ".", markersize=3)
    level.set(title="The stream from the one receiver", ylabel="level, dB")
    phase.set(xlabel="sample", ylabel="phase, deg", ylim=(-190, 190), yticks=[-180, 0, 180])
    marks = chunk.marks[(chunk.marks[:, 0] < chunk.start + len(samples)) & (chunk.marks[:, 1] >= 0)][:64]
    for axes in (level, phase):
        axes.set_xlim(chunk.start, chunk.start + len(samples))
        axes.vlines(marks[:, 0], 0, 1, "0.8", transform=axes.get_xaxis_transform(), linewidth=0.8, zorder=0)
    for sample, state in marks.tolist():
        level.annotate(f" {state}", (sample, 0.03), xycoords=level.get_xaxis_transform(), color="0.4", size=8)


def _draw_correlation(size: "Axes", angle: "Axes", correlation: Correlation) -> None:
    matrix = signal_matrix(correlation)
    if matrix is None:
        size.bar(np.arange(len(correlation.powers)), correlation.powers)
        size.set(title="Power", xlabel="state")
        angle.text(0.5, 0.5, "No phases were measured.", ha="center")
        angle.set_axis_off()
        return
    levels = decibels(np.abs(matrix) / np.abs(matrix).max())
    for axes, values, title, colours, limits in (
        (size, levels, "Correlation: size, dB", "viridis", (-20, 0)),
        (angle, np.angle(matrix, deg=True), "Correlation: phase, deg", "twilight", (-180, 180)),
    ):
        axes.figure.colorbar(
            axes.imshow(values, colours, clim=limits, aspect="auto"), axes.inset_axes((1.03, 0, 0.04, 1))
        )
        axes.set(title=title, xlabel="state", ylabel="state")
        axes.locator_params(integer=True)


def signal_matrix(correlation: Correlation) -> Array | None:
    """R less its noise, between the states themselves."""
    coherence = correlation.coherence
    if coherence is None or not coherence.snapshots:
        return None
    matrix = coherence.matrix - np.linalg.eigvalsh(coherence.matrix)[0] * np.eye(len(coherence.matrix))
    undo = np.eye(len(matrix)) if coherence.maps is None else np.linalg.pinv(coherence.maps[0])
    return undo @ matrix @ undo.conj().T if matrix.any() else None
