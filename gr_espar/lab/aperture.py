"""The sites that a planar array's elements may take. Lengths are in wavelengths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from gr_espar.errors import EsparError, unknown
from gr_espar.limits import check_limit
from gr_espar.units import Array

# The pitch of the rows and the shift of every other row, in spacings.
LATTICES = {"square": (1.0, 0.0), "triangular": (np.sqrt(3) / 2, 0.5)}


@dataclass(frozen=True, eq=False)
class Aperture:
    """sites: (N, 2) x and y. areas: (N,) the area that each stands for, on any scale."""

    sites: Array
    areas: Array

    def __post_init__(self) -> None:
        check_limit("lattice sites", len(self.sites))
        if len(self.sites) < 4:
            raise EsparError(f"the aperture holds {len(self.sites)} sites, and thinning needs at least 4")
        check_limit("wavelengths across an aperture", np.ptp(self.sites, axis=0).max())
        ordered = self.sites[np.lexsort(self.sites.T)]
        if len(twice := ordered[1:][~np.diff(ordered, axis=0).any(axis=1)]):
            raise EsparError(f"there are two sites at {twice[0, 0]:g}, {twice[0, 1]:g}")
        if not (self.areas > 0).all():
            raise EsparError("every site's area must be more than 0")

    def without(self, holes: Sequence[Array], share_area: bool = False) -> "Aperture":
        """The sites outside the polygons `holes`.

        With `share_area`, each missing cell's area is divided among its nearest remaining sites (claim 8).
        """
        missing = np.zeros(len(self.sites), bool)
        for number, hole in enumerate(holes, 1):
            if not (covered := inside(self.sites, hole)).any():
                raise EsparError(f"hole {number} covers no site; lengths are in wavelengths")
            missing |= covered
        rest = Aperture(self.sites[~missing], self.areas[~missing])
        if not (share_area and missing.any()):
            return rest
        distances, neighbours = KDTree(rest.sites).query(self.sites[missing], min(8, len(rest.sites)))
        nearest = distances <= 1.001 * distances[:, :1]
        shares = nearest * (self.areas[missing] / nearest.sum(axis=1))[:, None]
        gained = np.bincount(neighbours.ravel(), shares.ravel(), len(rest.sites))
        return Aperture(rest.sites, rest.areas + gained)


def lattice_aperture(outline: float | Array, spacing: float = 0.5, lattice: str = "square") -> Aperture:
    """The lattice's sites within `outline`: the diameter of a disc, or the (V, 2) corners of a polygon."""
    if lattice not in LATTICES:
        raise unknown("lattice", lattice, LATTICES)
    pitch, shift = LATTICES[lattice]
    corners = outline if isinstance(outline, np.ndarray) else np.array([[-0.5, -0.5], [0.5, 0.5]]) * outline
    low, high = corners.min(axis=0), corners.max(axis=0)
    steps = spacing * np.array([1, pitch])
    counts = np.maximum(np.round((high - low) / steps), 1)
    check_limit("lattice sites", float(counts[0]) * float(counts[1]))
    # The spare ring of sites fills the ends of shifted rows.
    x, y = np.meshgrid(*(np.arange(count + 2) - (count + 1) / 2 for count in counts))
    x[1::2] += shift
    sites = np.column_stack([x.ravel(), y.ravel()]) * steps + (low + high) / 2
    sites = sites[inside(sites, outline)]
    return Aperture(sites, np.ones(len(sites)))


def inside(points: Array, outline: float | Array) -> Array:
    """(N,) which `points` lie in a centred disc of diameter `outline`, or in that polygon."""
    x, y = points.T
    if not isinstance(outline, np.ndarray):
        return np.hypot(x, y) <= outline / 2 * (1 + 1e-9)
    odd = np.zeros(len(points), bool)
    on_edge = odd.copy()
    for (x0, y0), (x1, y1) in zip(outline, np.roll(outline, 1, axis=0), strict=True):
        side = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
        odd ^= ((y0 > y) != (y1 > y)) & (side * (y1 - y0) > 0)
        on_edge |= (np.abs(side) < 1e-9) & ((x - x0) * (x - x1) + (y - y0) * (y - y1) < 1e-9)
    return odd | on_edge
