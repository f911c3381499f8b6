import numpy as np
import pytest
from support.antennas import bearing_errors, measured_errors

from gr_espar.antenna.model import ideal_array
from gr_espar.antenna.survey.fitting import survey_manifold
from gr_espar.errors import EsparError, EsparWarning
from gr_espar.files.antennas.reader import load_model
from gr_espar.units import SPEED_OF_LIGHT

TRUTH = np.arange(0.3, 360, 3.7)
CORNER = ideal_array([[0, 0], [0.4, 0], [0.8, 0], [0.8, 0.4], [0.8, 0.8]], SPEED_OF_LIGHT).manifold()


@pytest.fixture(scope="module")
def espar_states():
    return load_model().manifold(np.random.default_rng(0).uniform(-150, 100, (12, 6)))


def measure(manifold, azimuths, noise=0.0, wander=0.0):
    """Complex rows, each with its own phase and perhaps level, and noise relative to the mean amplitude."""
    random, rows = np.random.default_rng(1), manifold(azimuths)
    rows = rows + noise * abs(rows).mean() * (random.normal(size=(*rows.shape, 2)) @ [1, 1j])
    return rows * np.exp(random.normal(size=(len(rows), 2)) @ [wander, 10j])[:, None]


def errors(survey, manifold, truth=TRUTH):
    return bearing_errors(survey, manifold(truth) if survey.coherent else abs(manifold(truth)), truth)


@pytest.mark.parametrize(("name", "median", "high"), [("talon", 0.7, 1.5), ("bluetooth", 3, 8)])
def test_measured_surveys(data, name, median, high):
    assert (np.percentile(measured_errors(data / name), [50, 90]) <= [median, high]).all()


@pytest.mark.parametrize("form", [abs, np.asarray])
def test_a_clean_sparse_survey_is_interpolated(espar_states, form):
    azimuths = np.arange(-180, 181, 30.0)
    survey = survey_manifold(azimuths, form(measure(espar_states, azimuths)))
    assert survey.circular
    assert errors(survey, espar_states).max() < 0.5
    assert abs(survey(TRUTH)) == pytest.approx(abs(espar_states(TRUTH)), abs=0.05)


@pytest.mark.parametrize("form", [abs, np.asarray])
def test_a_noisy_dense_survey_with_a_wandering_level_is_smoothed(espar_states, form):
    azimuths = np.random.default_rng(2).uniform(0, 360, 200)
    rows = form(measure(espar_states, azimuths, noise=0.08, wander=0.3))
    survey = survey_manifold(azimuths, rows)
    single_rows = bearing_errors(survey, rows, azimuths)
    assert survey.circular
    assert np.median(errors(survey, espar_states)) < min(0.7, np.median(single_rows) / 2)


def test_phases_that_turn_fast_are_followed_along_an_arc_through_zero():
    azimuths = np.repeat([300, 330, 345, 0, 30, 60, 90], 20).astype(float)
    survey = survey_manifold(azimuths, measure(CORNER, azimuths, noise=0.05))
    assert (survey.start, survey.azimuths[-1]) == pytest.approx((300, 450))
    assert errors(survey, CORNER, np.arange(-60, 90, 2.0)).max() < 1.5


def test_order_gain_and_rotation_do_not_matter(espar_states):
    azimuths = np.arange(0, 200, 10.0)
    rows, order = measure(espar_states, azimuths, noise=0.02), np.random.default_rng(3).permutation(20)
    plain, other = survey_manifold(azimuths, rows), survey_manifold(azimuths[order] + 250, 1e-4 * rows[order])
    assert other.start == pytest.approx(250, abs=1e-9)
    assert np.allclose(1e4 * other.vectors, plain.vectors)


@pytest.mark.parametrize("form", [abs, np.asarray])
def test_stray_repeats_and_empty_cells_do_no_harm(espar_states, form):
    azimuths, random = np.repeat(np.arange(0, 360, 20.0), 9), np.random.default_rng(4)
    rows = form(measure(espar_states, azimuths, noise=0.01))
    rows[::3] = 30 * form(espar_states(random.uniform(0, 360, len(rows) // 3)))
    rows[random.random(rows.shape) < 0.05] = np.nan
    assert errors(survey_manifold(azimuths, rows), espar_states).max() < 1


@pytest.mark.parametrize("form", [abs, np.asarray])
def test_stray_rows_are_named_and_left_out(espar_states, form):
    azimuths = np.arange(0, 360, 5.0)
    rows = form(measure(espar_states, azimuths, noise=0.01))
    rows[[20, 21]], rows[50, 3] = rows[[60, 45]], np.nan
    with pytest.warns(EsparWarning, match="rows at 100, 105 deg"):
        survey = survey_manifold(azimuths, rows)
    assert errors(survey, espar_states).max() < 1


@pytest.mark.parametrize(("last", "step", "circular"), [(315, 45, True), (270, 45, False), (340, 10, True)])
def test_where_the_circle_is_closed(espar_states, last, step, circular):
    azimuths = np.arange(0.0, last + 1, step)
    assert survey_manifold(azimuths, measure(espar_states, azimuths)).circular == circular


def test_a_small_hole_is_bridged_and_a_large_one_marked(espar_states):
    azimuths = np.r_[0:40:5, 55:100:5, 180:260:5].astype(float)
    with pytest.warns(EsparWarning, match="nothing from 95 to 180 deg"):
        survey = survey_manifold(azimuths, abs(measure(espar_states, azimuths)))
    assert survey.covers([45, 96, 140, 200, 300]).tolist() == [True, True, False, True, False]
    assert errors(survey, espar_states, np.r_[1:95:3, 181:255:3]).max() < 0.2


@pytest.mark.parametrize(
    ("azimuths", "rows", "words"),
    [([0, 360, 10], [[1, 2], [1, 2], [2, 1]], "this has 2"), ([0, 9, 20], [[1, 2], [2, 4], [3, 6]], "alike")],
)
def test_a_survey_that_shows_no_direction_is_refused(azimuths, rows, words):
    with pytest.raises(EsparError, match=words):
        survey_manifold(np.array(azimuths, float), np.array(rows, float))
