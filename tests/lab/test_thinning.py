import numpy as np
import pytest

from gr_espar.errors import EsparError, EsparWarning
from gr_espar.lab.aperture import Aperture, lattice_aperture
from gr_espar.lab.array_factor import array_pattern
from gr_espar.lab.density import cancelled_density, taylor_density
from gr_espar.lab.thinning import ORDERS, site_weights, thin, thin_randomly

SQUARE = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])


def disc(diameter=16, *lattice, level=30):
    aperture = lattice_aperture(diameter, *lattice)
    return aperture, taylor_density(aperture.sites, level, diameter=diameter)


def projection_errors(aperture, density, amplitudes):
    """The largest error of the running sum, along x and along y."""
    excess = amplitudes - site_weights(aperture, density)
    lines = (np.unique(axis.round(6), return_inverse=True)[1] for axis in aperture.sites.T)
    return [np.abs(np.cumsum(np.bincount(line, excess))).max() for line in lines]


def test_cumulative_rounding_by_hand():
    line = Aperture(np.column_stack([np.arange(6) / 2, np.zeros(6)]), np.ones(6))
    density = np.array([0.3, 0.3, 0.8, 1, 0.4, 0.1])
    assert thin(line, density, swaps="none").tolist() == [0, 1, 0, 1, 1, 0]
    # Eq. 5 gives 0.6 0.6 1 1 0.8 0.2 for the lower level, and 0 0 0.6 1 0 0 for the upper.
    assert thin(line, density, (0.5, 1), swaps="none").tolist() == [0.5, 0, 1, 1, 0.5, 0]


@pytest.mark.parametrize("order", ORDERS)
def test_every_order_keeps_its_running_sum_and_swaps_make_both_projections_ideal(order):
    aperture, density = disc()
    weights = site_weights(aperture, density)
    plain = thin(aperture, density, order=order, swaps="none")
    visit = ORDERS[order](*aperture.sites.T, weights)
    assert np.abs(np.cumsum((plain - weights)[visit])).max() <= 0.5
    assert max(projection_errors(aperture, density, plain)) > 1
    swapped = thin(aperture, density, order=order, swaps="projections")
    assert max(projection_errors(aperture, density, swapped)) <= 0.5


@pytest.mark.parametrize("diameter", [11, 14, 20])
def test_triangular_projections_stay_within_one_element(diameter):
    aperture, density = disc(diameter, 0.6, "triangular")
    assert max(projection_errors(aperture, density, thin(aperture, density, swaps="projections"))) < 1


def test_sidelobe_swaps_keep_the_projections_and_beat_random_thinning():
    aperture, density = disc(20)
    layout = thin(aperture, density)
    assert max(projection_errors(aperture, density, layout)) <= 0.5
    random = [
        array_pattern(aperture.sites, thin_randomly(aperture, density, seed=s)).sidelobe for s in range(7)
    ]
    assert array_pattern(aperture.sites, layout).sidelobe < min(random) - 2


def test_more_levels_improve_directivity_and_sidelobes():
    aperture, density = disc(20, 0.6, "triangular", level=35)
    layouts = [thin(aperture, density, np.arange(1, n + 1) / n, element=1.3) for n in (1, 2, 3)]
    assert set(layouts[1]) == {0, 0.5, 1}
    patterns = [array_pattern(aperture.sites, layout, 1.3) for layout in layouts]
    assert (np.diff([pattern.directivity for pattern in patterns]) > 0.1).all()
    assert (np.diff([pattern.sidelobe for pattern in patterns]) < -1).all()


def test_random_thinning_has_the_weights_as_its_mean():
    aperture, density = disc(4)
    mean = np.mean([thin_randomly(aperture, density, (0.4, 1), seed) for seed in range(1000)], axis=0)
    assert mean == pytest.approx(site_weights(aperture, density), abs=0.04)


def test_no_element_is_put_where_the_density_is_zero():
    aperture, density = disc(10)
    density[np.abs(aperture.sites[:, 0] - 2) < 0.6] = 0
    assert not thin(aperture, density)[density == 0].any()


def test_irregular_sites_gain_from_swaps():
    count = np.arange(800)
    points = 0.3 * np.sqrt(count) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * count)
    aperture = Aperture(np.column_stack([points.real, points.imag]), np.ones(800))
    density = taylor_density(aperture.sites)
    plain, swapped = (thin(aperture, density, swaps=swaps) for swaps in ("none", "sidelobes"))
    assert swapped.sum() == plain.sum()
    assert array_pattern(aperture.sites, swapped).sidelobe < array_pattern(aperture.sites, plain).sidelobe - 2


def test_a_missing_cell_gives_a_quarter_of_its_area_to_each_neighbour():
    rest = lattice_aperture(SQUARE * 1.25).without([SQUARE * 0.1], share_area=True)
    assert len(rest.sites) == 24
    neighbours = abs(np.hypot(*rest.sites.T) - 0.5) < 1e-12
    assert rest.areas == pytest.approx(np.where(neighbours, 1.25, 1), rel=1e-12)


def test_lattices_fill_their_outline():
    corner = np.array([[0.0, 0], [4, 0], [4, 2], [2, 2], [2, 4], [0, 4]])
    assert len(lattice_aperture(corner).sites) == 48
    sites = lattice_aperture(20, 0.6, "triangular").sites
    assert len(sites) == pytest.approx(np.pi * 100 / (0.36 * np.sqrt(3) / 2), rel=0.01)
    assert np.sort(np.linalg.norm(sites - sites[500], axis=1))[1:7] == pytest.approx(0.6)


def test_cancelling_reaches_the_level_on_a_holed_rectangle():
    aperture = lattice_aperture(SQUARE * [8, 5]).without([SQUARE * 0.6 + [3, 1]])
    assert array_pattern(aperture.sites, taylor_density(aperture.sites, 28)).sidelobe > -22
    assert array_pattern(aperture.sites, cancelled_density(aperture, 28)).sidelobe < -28


def test_cancelling_says_when_it_falls_short():
    with pytest.warns(EsparWarning, match="not -30"):
        cancelled_density(lattice_aperture(6, 1.2))


@pytest.mark.parametrize("options", [{"levels": (0.5,)}, {"levels": ()}, {"order": "z"}, {"swaps": "all"}])
def test_bad_options_are_refused(options):
    with pytest.raises(EsparError):
        thin(*disc(4), **options)
