import numpy as np
import pytest
from scipy import special

from gr_espar.lab.aperture import lattice_aperture
from gr_espar.lab.array_factor import ArrayFactor, array_pattern
from gr_espar.lab.density import taylor_density


def scattered(count=150):
    rng = np.random.default_rng(1)
    return rng.uniform(-4, 5, (count, 2)), rng.uniform(0.2, 1, count)


def test_transform_is_the_direct_sum_and_beams_is_its_adjoint():
    sites, amplitudes = scattered()
    factor = ArrayFactor(sites, 2)
    x, y = (sites - sites.mean(axis=0)).T
    direct = (np.exp(-2j * np.pi * np.outer(factor.v, y)) * amplitudes) @ np.exp(
        -2j * np.pi * np.outer(x, factor.u)
    )
    visible = np.hypot(factor.u, factor.v[:, None]) <= 1
    assert np.abs(factor(amplitudes) - direct)[visible].max() < 1e-4 * amplitudes.sum()
    strengths = np.random.default_rng(2).normal(size=(*direct.shape, 2)) @ [1, 1j]
    assert factor.beams(strengths) @ amplitudes == pytest.approx(
        np.vdot(strengths, factor(amplitudes)).real, 1e-3
    )


@pytest.mark.parametrize("element", [None, 1.3])
def test_directivity_is_the_closed_form(element):
    sites, amplitudes = scattered()
    kr = 2 * np.pi * np.linalg.norm(sites - sites[:, None], axis=2)
    q = element or 0
    coupling = special.hyp0f1((q + 3) / 2, -(kr**2) / 4) / (2 * (q + 1) if element else 1)
    expected = 10 * np.log10(amplitudes.sum() ** 2 / (amplitudes @ coupling @ amplitudes))
    assert array_pattern(sites, amplitudes, element).directivity == pytest.approx(expected, abs=0.01)


def test_uniform_apertures_have_the_textbook_sidelobes():
    disc = lattice_aperture(30).sites
    assert array_pattern(disc, np.ones(len(disc))).sidelobe == pytest.approx(-17.57, abs=0.25)
    line = np.column_stack([np.arange(60) / 2, np.zeros(60)])
    pattern = array_pattern(line, np.ones(60))
    assert (pattern.x_sidelobe, pattern.sidelobe) == pytest.approx((-13.26, -13.26), abs=0.05)
    assert pattern.y_sidelobe is None
    assert pattern.directivity == pytest.approx(10 * np.log10(60), abs=0.01)


@pytest.mark.parametrize("level", [25, 40, 50])
def test_taylor_disc_has_its_design_level(level):
    sites = lattice_aperture(40, 0.25).sites
    pattern = array_pattern(sites, taylor_density(sites, level, diameter=40))
    assert -level - 1.2 < pattern.x_sidelobe < -level
    assert pattern.sidelobe == pytest.approx(pattern.x_sidelobe, abs=0.5)


def test_a_grating_lobe_counts_as_a_sidelobe():
    sites = lattice_aperture(12, 1.2).sites
    assert array_pattern(sites, np.ones(len(sites))).sidelobe == pytest.approx(0, abs=0.05)
