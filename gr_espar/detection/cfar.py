"""Regions of a spectrogram that stand over the noise, at a constant false-alarm rate (theory.md, eq. 4)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import gammainccinv

from gr_espar.detection.band import WHOLE_BAND, Band
from gr_espar.detection.spectrogram import Spectrogram
from gr_espar.units import Array, average, median

RIPPLE = 1.3
"""A receiver's own filters raise parts of its noise by about 1 dB over the rest."""

NOISE_MATCH = 0.18
"""The RMS share (0.8 dB) by which a receiver's noise may differ among the states, as their match does."""

SPLATTER = 0.01
"""The share of its power that a signal may spread over the whole band, by keying, switching or distortion."""

MOST_REGIONS = 32

# What is further than this below the strongest region may be the receiver's own distortion of it.
_DYNAMIC_RANGE = 1e-5
# A peak is a region of its own if the spectrum falls to this share of it on the way to a higher one.
_VALLEY = 0.3
# The share of a region's power that may lie beyond each edge of its band.
_TAIL = 0.01


class Region(NamedTuple):
    """A stretch of time and frequency.

    rows: (T,) those of the spectrogram in which it is on the air.
    power: its mean in those rows. noise: the density of what lies beneath it.
    peak: the frequency at which it is highest.
    certain: False if the receiver's ripple could have made it.
    """

    band: Band
    rows: Array
    power: float
    noise: float
    certain: bool = True
    peak: float | None = None

    @property
    def energy(self) -> float:
        """Its power, averaged over all rows."""
        return self.power * np.count_nonzero(self.rows) / len(self.rows)


def threshold(looks: Array | float, chance: float) -> Array:
    """What the mean of so many powers of unit noise passes with this chance."""
    return gammainccinv(looks, chance) / looks


def stretches(chosen: Array) -> list[list[int]]:
    """The first index and the end of each run of True."""
    padded = np.concatenate([[False], chosen, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).tolist()


def find_regions(spectrogram: Spectrogram, false_alarm: float, tries: int = 0) -> list[Region]:
    """The MOST_REGIONS with the most energy, in falling order. Noise alone gives one with `false_alarm`.

    tries: how many to give that are not certain.
    """
    ratios = spectrogram.levels / spectrogram.floors[:, None]
    rows, size = ratios.shape
    cells = min(size, 1 / spectrogram.resolution)
    # Shared among the lengths in time and the widths, and then among the cells, whose neighbours overlap.
    chance = false_alarm / (6 * cells)
    level = average(ratios, 0)
    looks = float(_looks(spectrogram, level[None], rows * spectrogram.looks)[0])
    least = float(threshold(looks, chance))
    for length in (1, 4):
        if length < rows:
            # A burst is held at its highest, on the scale of the mean over all rows.
            sums = (
                np.add.reduceat(ratios, firsts := np.arange(0, rows, length), axis=0)
                if length > 1
                else ratios
            )
            counts = np.diff(firsts, append=rows) if length > 1 else np.ones(rows)
            limits = counts * threshold(_looks(spectrogram, sums, counts * spectrogram.looks), chance / rows)
            peaks = (sums / limits[:, None]).max(axis=0)
            level = np.maximum(level, least * peaks * (peaks > 1))
    above, certain = level > least, level > RIPPLE * least
    for width in (4, 16):
        if (bins := round(width * size / cells)) < size / 8:
            # Clipped, so that a strong signal's region does not grow by the width of this mean.
            means = ndimage.uniform_filter1d(np.minimum(level, RIPPLE * least), bins, mode="wrap")
            limit = RIPPLE * max(float(threshold(looks * width, chance)), (1 + least) / 2)
            above, certain = above | (means > limit), certain | (means > limit)
    # Capon's spectrum is smooth, and shows signals that it barely resolves by a shallow dip.
    valley = (_VALLEY if spectrogram.blur else 0.8) / least
    order = np.roll(np.arange(size), -int(level.argmin()))
    cells_of = [
        bins
        for first, stop in stretches(above[order])
        for bins in _between_valleys(order[first:stop], level, valley)
    ]
    # Each costs time, so of those that may be ripple only the highest are kept.
    cells_of.sort(key=lambda bins: -level[bins].max())
    sure = [bins for bins in cells_of if certain[bins].any()][: 2 * MOST_REGIONS]
    unsure = [bins for bins in cells_of if not certain[bins].any()][:tries]
    if sure and level.max() - 1 > 10 / SPLATTER * (RIPPLE - 1):
        # Beside so strong a signal, they may as well be its own splatter.
        unsure = []
    found = [
        region
        for bins in sure + unsure
        for region in _measure(spectrogram, ratios, bins, bool(certain[bins].any()))
    ]
    found = sorted(found, key=lambda region: -region.energy)[:MOST_REGIONS]
    return [each for each in found if not any(_is_distortion(each, other) for other in found)]


def _looks(spectrogram: Spectrogram, levels: Array, most: Array | float) -> Array:
    """For each row of `levels`, the looks that its own scatter shows, if that is fewer than `most`.

    The floor may be a wide signal that comes in bursts or repeats, and that is rougher than noise.
    """
    if (
        not spectrogram.blur
        or (step := round(2 * spectrogram.resolution * levels.shape[1])) > levels.shape[1] / 16
    ):
        return np.broadcast_to(most, len(levels))
    changes = np.abs(np.diff(np.log(levels[:, ::step] + 1e-9)))
    middle = np.partition(changes, changes.shape[1] // 2)[:, changes.shape[1] // 2]
    # With n looks the median change is 0.95 / sqrt(n). It is only measured, so a little more is no sign.
    return np.minimum(most, np.maximum((1.3 / (middle + 1e-9)) ** 2, 0.5))


def _is_distortion(region: Region, strong: Region) -> bool:
    return region.power < _DYNAMIC_RANGE * strong.power and not (region.rows & ~strong.rows).any()


def within_channel(
    regions: list[Region], channel: Band | None, reach: float
) -> tuple[list[Region], list[Region]]:
    """Those within `reach` of the channel, and the rest. One that is much wider is cut at its edges."""
    inside, outside = [], []
    for region in regions:
        if channel is None:
            inside.append(region)
        elif region.band.width > 2 * channel.width + reach and region.band.holds(channel.centre):
            low, high = channel.offsets(region.band.centre) + np.array([-0.5, 0.5]) * region.band.width
            edges = np.clip(
                [low, -channel.width, -channel.width / 2, channel.width / 2, channel.width, high], low, high
            )
            bands = [
                Band(channel.centre + (first + last) / 2, last - first) for first, last in edges.reshape(3, 2)
            ]
            below, middle, above = (
                region._replace(band=band, power=region.power * band.width / region.band.width)
                for band in bands
            )
            inside.append(middle)
            outside += [each for each in (below, above) if each.power > 0]
        else:
            (inside if region.band.gap(channel) < reach else outside).append(region)
    return inside, outside


def _between_valleys(bins: Array, level: Array, valley: float) -> list[Array]:
    """The `bins`, cut wherever the level falls to the share `valley` of the peaks on both sides."""
    own = level[bins]
    sides = np.minimum(np.maximum.accumulate(own), np.maximum.accumulate(own[::-1])[::-1])
    if (depths := own / sides)[cut := int(depths.argmin())] > valley:
        return [bins]
    return _between_valleys(bins[:cut], level, valley) + _between_valleys(bins[cut:], level, valley)


def _measure(spectrogram: Spectrogram, ratios: Array, bins: Array, certain: bool) -> Iterator[Region]:
    """The region in these `bins`; or two, for a narrow signal on top of a wide one."""
    size, floors, own = ratios.shape[1], spectrogram.floors, ratios[:, bins]
    weights = np.maximum(average(own, 0) - 1, 1e-9)
    weights /= weights.sum()
    course = own @ weights
    looks = spectrogram.looks * max(1, 1 / (weights @ weights * size * spectrogram.resolution))
    rows = _on_air(course, looks)
    # Where it is highest at an edge, a row has only the skirt of a signal beside it.
    peaked = rows & (np.maximum(own[:, 0], own[:, -1]) < 0.9 * own.max(axis=1))
    rows = peaked if peaked.any() and course.max() > 1 / _VALLEY else rows
    noise = float(average(floors[rows]))
    excess = np.maximum(average(spectrogram.levels[rows][:, bins], 0) - noise, 1e-9 * noise)
    if certain and excess.max() > 3 * (RIPPLE - 1) * noise:
        excess[excess < (RIPPLE - 1) * noise] = 1e-9 * noise
    frequencies = spectrogram.frequencies[bins[0]] + np.arange(len(bins)) / size
    shares = np.cumsum(excess) / excess.sum()
    first, last = shares.searchsorted([_TAIL, 1 - _TAIL])
    plateau = median(excess[first : last + 1])
    peak = excess > plateau / _VALLEY
    flat = np.minimum(excess, plateau).sum() > 4 * np.minimum(excess, plateau / _VALLEY)[peak].sum() > 0
    if flat and plateau > noise and np.ptp(np.flatnonzero(peak)) < (last - first) / 4:
        on_top = np.where(peak, excess - plateau, 1e-9 * noise)
        yield Region(*_band(spectrogram, frequencies, on_top, noise + plateau, rows), noise + plateau)
        excess = np.minimum(excess, plateau)
    yield Region(
        *_band(spectrogram, frequencies, excess, noise, rows),
        noise,
        certain,
        float(frequencies[excess.argmax()]),
    )


def _on_air(course: Array, looks: float) -> Array:
    """(T,) the rows in which a `course` of power over the noise shows the signal."""
    excess = course - 1
    level = excess @ excess / max(excess.sum(), 1e-9) - len(excess) / looks / max(excess.sum(), 1e-9)
    if level < 6 / looks**0.5:
        # No one row can tell, so it is the stretch whose mean stands out most.
        sums, count = np.concatenate([[0], excess.cumsum()]), np.arange(len(excess) + 1)
        gains = (sums - sums[:, None]) / np.sqrt(np.maximum(count - count[:, None], 1))
        first, stop = divmod(int(np.triu(gains).argmax()), len(count))
        return (count[:-1] >= first) & (count[:-1] < max(stop, first + 1))
    return excess >= min(max(3 / looks**0.5, level / 100, RIPPLE - 1), level / 2, excess.max())


def _band(
    spectrogram: Spectrogram, frequencies: Array, excess: Array, noise: float, rows: Array
) -> tuple[Band, Array, float]:
    """The band, the `rows` and the power of a signal that reads `excess` at `frequencies`."""
    step, resolution = 1 / spectrogram.levels.shape[1], spectrogram.resolution
    if spectrogram.blur is not None:
        weights = excess * (excess > _TAIL / 10 * excess.max())
        centre = weights @ frequencies / weights.sum()
        # Variances add, so the window's own is taken away. A flat band is 12^0.5 of its RMS width.
        variance = weights @ (frequencies - centre) ** 2 / weights.sum() - spectrogram.blur**2
        width, power = (12 * max(variance, 0)) ** 0.5, excess.sum() * step
    else:
        # A carrier is as high as its power, with skirts that only the noise sets. Any more is spread.
        upper = excess > excess.max() / 2
        peak = (weights := excess[upper] ** 2) @ frequencies[upper] / weights.sum()
        skirts = 1 / (1 / excess.max() + (np.pi * (frequencies - peak) / resolution) ** 2 / (3 * noise))
        spread = np.maximum(excess - 2 * skirts, 0) * step
        power = max(excess.max() * resolution + spread.sum() / 2, excess.sum() * step)
        spread *= spread.sum() > power / 20
        centre = peak + spread @ (frequencies - peak) / power
        width = max(12 * spread @ (frequencies - centre) ** 2 / power, 0) ** 0.5
        carrier = 1.2 * resolution / (1 + excess.max() / noise) ** 0.5 + step
        width = max(width, max(np.ptp(frequencies[upper]) ** 2 - carrier**2, 0) ** 0.5)
    return Band(float(WHOLE_BAND.offsets(centre)), float(width)), rows, float(power)
