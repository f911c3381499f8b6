"""Telling transmitters apart with no manifold, by what the antenna's states do to each.

A signature is a few vectors that depend on the direction and not on the waveform (theory.md, eq. 6). It is
measured in parts, (J, S, D) for J parts of S vectors, whose scatter shows how well it is known.
"""

from typing import NamedTuple

import numpy as np

from gr_espar.switching.stream import Frame
from gr_espar.switching.sums import filter_dwells
from gr_espar.units import Array, squared, turns_to_phasors

# The share by which one transmitter's signature may change from part to part: a move of a few degrees.
_TOLERANCE = 0.015
# Signatures with more noise than this share cannot show that they are alike.
_CLEAR = 0.05


class Signatures(NamedTuple):
    """N of them: unit vectors (N, S, D), and the share (N, S) of each that is noise."""

    directions: Array
    noise: Array

    def differ(self, allowed: float = 0.0) -> Array:
        """(N, N) whether they are further apart than their noise and the share `allowed` account for."""
        overlaps = np.einsum("asd,bsd->abs", self.directions, self.directions.conj())
        return (1 - squared(overlaps) > _TOLERANCE + allowed + 4 * (self.noise + self.noise[:, None])).any(
            axis=2
        )

    @property
    def clear(self) -> Array:
        """(N,) whether each is known well enough to be recognised."""
        return self.noise.min(axis=1) < _CLEAR


def signatures(parts: Array, groups: Array) -> Signatures:
    """Of the `groups` (N, J) of `parts` (J, S, D), each a row that is True for its members."""
    members, flat = groups.astype(np.float32), np.ascontiguousarray(parts).reshape(len(parts), -1)
    counts = members.sum(axis=1)[:, None]
    sums = (members @ flat.view(np.float32)).view(np.complex64).reshape(len(groups), *parts.shape[1:])
    energies = squared(sums).sum(axis=2, dtype=float) + 1e-300
    directions = (sums / np.sqrt(energies)[..., None]).astype(np.complex64)
    # A part may be stronger or weaker than the rest, so only its scatter across the sum is noise.
    along = squared(directions.conj().swapaxes(0, 1) @ parts.transpose(1, 2, 0))
    across = squared(parts).sum(axis=2).T[:, None] - along
    scatter = np.maximum(np.einsum("snj,nj->ns", across, members), 0)
    few = counts / np.maximum(counts - 2, 1e-3)
    return Signatures(directions, (scatter / energies + 1e-6) * few + (counts < 4))


def dwell_ends(frame: Frame, taps: Array, centre: float) -> tuple[Array, Array]:
    """(C, M) the filter's last output before each switch and its first after it, mixed down from `centre`."""
    (cycles, joined, _), lasts = frame.successors, frame.lengths - len(taps)
    times, following = frame.starts - frame.starts[0, 0], np.arange(1, len(lasts) + 1) % len(lasts)
    before, after = (
        filter_dwells(frame.dwells, taps[None, ::-1].copy(), firsts)[0].T
        * turns_to_phasors(-centre * (times + firsts))
        for firsts in (lasts, 0)
    )
    return before, after[cycles, following] * joined


def switch_parts(before: Array, after: Array, powers: Array) -> Array:
    """(J, 2, M) the product across each switch, and each state's power less the mean, which has the noise."""
    parts = np.empty((len(before), 2, before.shape[1]), np.complex64)
    parts[:, 0], parts[:, 1] = after * before.conj(), powers - powers.mean(axis=1, keepdims=True)
    return parts / np.float32(powers.mean() + 1e-30)


def chains(linked: Array) -> Array:
    """(n,) for each of the things that are `linked` (n, n) to one another, the first that a chain leads to.

    SciPy's connected_components does this too, but takes a millisecond to check so small an input.
    """
    firsts, linked = np.arange(len(linked)), linked | np.eye(len(linked), dtype=bool)
    while ((lower := np.where(linked, firsts, len(linked)).min(axis=1)) < firsts).any():
        firsts = lower
    return firsts


def groups_of(linked: Array) -> list[Array]:
    """The indices in each of the `chains`."""
    firsts = chains(linked)
    return [np.flatnonzero(firsts == first) for first in sorted(set(firsts.tolist()))]
