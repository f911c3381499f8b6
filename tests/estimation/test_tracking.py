import numpy as np
import pytest

from gr_espar.estimation.results import Bearing
from gr_espar.estimation.tracking import Tracker
from gr_espar.units import angle_difference

TIMES = np.arange(1, 201) / 10


def test_two_sources_are_smoothed_without_lag_as_they_cross_zero_and_each_other():
    rng, tracker = np.random.default_rng(0), Tracker(2.0)
    errors, numbers = [], set()
    for time in TIMES:
        truth, order = np.array([300 + 6 * time, 40 - 4 * time]), rng.permutation(2)
        heard = (truth + rng.normal(size=2)) % 360
        smoothed = tracker(time, tuple(Bearing(heard[index], 1.0, 0) for index in order))
        errors.append(angle_difference([bearing.azimuth for bearing in smoothed], truth[order]))
        if abs(time - 10) > 1:
            numbers |= {(index, bearing.track) for index, bearing in zip(order, smoothed, strict=True)}
    assert np.sqrt(np.mean(np.square(errors))) < 0.5
    assert len(numbers) == 2


def test_a_jump_starts_a_new_track_and_silence_gives_nothing():
    tracker = Tracker(2.0)
    for time in TIMES[:20]:
        (steady,) = tracker(time, (Bearing(10, 0.5, 0),))
    assert tracker(2.1, ()) == ()
    (jumped,) = tracker(2.2, (Bearing(90, 0.5, 0),))
    assert jumped.azimuth == pytest.approx(90, abs=1e-9)
    assert jumped.track != steady.track


def test_a_track_smooths_elevation_and_keeps_to_one_of_two_rivals():
    tracker = Tracker(2.0)
    for index, time in enumerate(TIMES[:40]):
        azimuth, rival = (40, 200) if index % 2 == 0 else (200, 40)
        (found,) = tracker(time, (Bearing(azimuth, 1.0, 0, None, 30 + 4 * (-1) ** index, 4.0, (rival,)),))
    assert (found.azimuth, *found.rivals) == pytest.approx((40, 200), abs=1e-9) and found.track == 1
    assert abs(found.elevation - 30) < 1
