"""One survey and its observations, in each of the layouts that people have."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gr_espar import load_antenna
from gr_espar.antenna.manifold import Manifold
from gr_espar.errors import EsparError, EsparWarning
from gr_espar.files.tables.observations import observation_blocks
from gr_espar.files.tables.survey import survey_rows
from gr_espar.files.tables.table import read_table

AZIMUTHS = np.arange(0, 360, 30)
NAMES = ("s0", "s1", "s2")
TURNS = np.radians(AZIMUTHS[:, None] - [0, 120, 240])
ROWS = (0.6 + 0.5 * np.cos(TURNS)) * np.exp(2j * np.sin(TURNS))
DB, DEGREES = 20 * np.log10(abs(ROWS)), np.angle(ROWS, deg=True)


def text(header, *columns):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def pairs(names, first, second):
    header = ",".join(names.replace("*", name) for name in NAMES)
    return text(f"azimuth,{header}", AZIMUTHS, *np.stack([first.T, second.T], axis=1).reshape(6, -1))


def long(header, labels, *values):
    return text(header, np.repeat(labels, 12), np.tile(AZIMUTHS, 3), *(v.T.ravel() for v in values))


def told(words):
    return pytest.warns(EsparWarning, match=words) if words else nullcontext()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "t.csv"


@pytest.mark.parametrize(
    ("content", "words"),
    [
        *(
            (text(f"{name},s0,s1,s2", AZIMUTHS, *DB.T), "")
            for name in ("Angle", "phi [deg]", "Theta", "Az (°)")
        ),
        (text("azimuth (rad),s0 (dBm),s1 [dB],s2_dbi", np.radians(AZIMUTHS), *DB.T), ""),
        (text("azimuth,s0,s1,s2", [f"{a}°" for a in AZIMUTHS], *DB.T), ""),
        (text("azimuth,s0 (mW),s1 (mW),s2 (W)", AZIMUTHS, *(abs(ROWS) ** 2 * [1e3, 1e3, 1]).T), ""),
        (text("azimuth,s0,s1,s2\ndeg,V,V,V", AZIMUTHS, *abs(ROWS).T), ""),
        (text("No.,azimuth,s0,s1,s2", range(1, 13), AZIMUTHS, *DB.T), ""),
        (text("Unnamed: 0,azimuth,s0,s1,s2", range(12), AZIMUTHS, *DB.T), ""),
        (text("lfd,azimuth,s0,s1,s2", range(12), AZIMUTHS, *DB.T), "'lfd'.* left out"),
        (text("azimuth,s0,s1,s2,Temperature", AZIMUTHS, *DB.T, 20 + DB[:, 0]), "'temperature'.* left out"),
        (text("azimuth,0,120,240", AZIMUTHS, *DB.T), ""),
        (text("Turntable\nazimuth,0°,120°,240°", AZIMUTHS, *DB.T), ""),
        (text("azimuth,beam 0 deg,beam 120 deg,beam 240 deg", AZIMUTHS, *DB.T), ""),
        (text("azimuth,beam (N),beam (S),beam (W)", AZIMUTHS, *DB.T), ""),
        (text("azimuth,bow,port,starboard", AZIMUTHS, *DB.T), ""),
        (text("azimuth,s0,s1,s2\n-,-,-,-", AZIMUTHS, *DB.T), ""),
        (text("azimuth,N,S,W", AZIMUTHS, *DB.T), ""),
        (text(",".join(["state", *map(str, AZIMUTHS)]), NAMES, *DB), ""),
        (text(",".join(["beam", *map(str, AZIMUTHS)]), range(3), *DB), ""),
        (long("state,azimuth,gain_db", [0, 1, 2], DB), ""),
        (long("Beam,angle,RSSI (dBm)", ["left", "back", "right"], DB), ""),
        (long("zustand,azimuth,pegel", [4, 5, 6], DB), "'zustand' names the state"),
        (long("state,azimuth,gain,spread", [0, 1, 2], DB, DB / 9), "'spread'.* left out"),
    ],
)
def test_surveys_of_powers(path, content, words):
    path.write_text(content)
    with told(words):
        survey = survey_rows(read_table(path))
    assert survey.azimuths == pytest.approx(AZIMUTHS)
    assert survey.rows == pytest.approx(abs(ROWS))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        *(
            (pairs(names, ROWS.real, ROWS.imag), "")
            for names in ("*_real,*_imag", "Re(*),Im(*)", "re_*,im_*", "* I,* Q", "* (re),* (im)")
        ),
        (pairs("*_im,*_re", ROWS.imag, ROWS.real), ""),
        (pairs("*,", ROWS.real, ROWS.imag).replace("\n", "\n,re,im,re,im,re,im\n", 1), ""),
        *(
            (pairs(names, DB, DEGREES), "")
            for names in (
                "*_db,*_deg",
                "* (dB),* (deg)",
                "* mag [dB],* phase [°]",
                "*,*_phase",
                "dB(*),ang_deg(*)",
            )
        ),
        (pairs("*_mag (V),*_phase_rad", abs(ROWS), np.angle(ROWS)), ""),
        (pairs("*_mag,*_phase", abs(ROWS), DEGREES), "linear"),
        (pairs("*_deg,*_db", DEGREES, DB), ""),
        (pairs("*_db,*_phase", DB, np.angle(ROWS)), "radians"),
        (long("state,azimuth,re,im", NAMES, ROWS.real, ROWS.imag), ""),
        (long("state,azimuth,gain_db,phase_deg", NAMES, DB, DEGREES), ""),
    ],
)
def test_complex_surveys(path, content, words):
    path.write_text(content)
    with told(words):
        survey = survey_rows(read_table(path))
    assert survey.names == NAMES
    assert survey.rows == pytest.approx(ROWS)


def test_theta_beside_phi_is_the_angle_from_the_zenith(path):
    path.write_text("phi,theta,a,b\n10,60,-1,-2\n20,-100,-3,-4\n")
    survey = survey_rows(read_table(path))
    assert (survey.azimuths.tolist(), survey.elevations.tolist()) == ([10, 200], [30, -10])


def test_a_state_that_is_a_guess_is_told(path):
    path.write_text(text("azimuth,s0,s1,s2,battery", AZIMUTHS, *DB.T, 4 + DB[:, 0] / 99))
    with told("taking column 'battery' for a state"):
        assert len(survey_rows(read_table(path)).names) == 4
    path.write_text(text("azimuth,s0,s1,s2", AZIMUTHS, *abs(ROWS.T) / 2))
    with told("taking the readings to be in dB"):
        survey_rows(read_table(path))


def observed(path, content, names):
    path.write_text(content)
    blocks = observation_blocks(path, Manifold(abs(ROWS), step=30, coherent=False, names=names))
    return map(np.concatenate, zip(*blocks, strict=True))


@pytest.mark.parametrize(
    ("header", "order", "names", "words"),
    [
        ("east (dBm),up (dBm),north (dBm)", [1, 2, 0], ("north", "east", "up"), ""),
        ("East,Up,North", [1, 2, 0], ("north_(db)", "east_(db)", "up_db"), ""),
        ("rssi_s2,rssi_s0,rssi_s1", [2, 0, 1], ("s_00", "s_01", "s_02"), ""),
        ("s2,s0,s1", [2, 0, 1], ("0", "1", "2"), ""),
        ("s2,s0,s1", [2, 0, 1], (), ""),
        ("s2,s0,s1", [2, 0, 1], ("beam0", "beam1", "beam2"), "by their numbers"),
        ("s0,s1,s2", [0, 1, 2], ("0", "120", "240"), "by position: s0 with 0, s1 with 120"),
        ("0,1,2", [0, 1, 2], ("0", "120", "240"), "by position: 0 with 0, 1 with 120"),
        ("a,b,c", [0, 1, 2], (), "by position: a with state 0"),
        ("240,0,120,spare", [2, 0, 1, 1], ("0", "120", "240"), "'spare'"),
    ],
)
def test_observations_find_their_states(path, header, order, names, words):
    with told(words):
        times, rows = observed(path, text(header, *DB.T[order]), names)
    assert rows == pytest.approx(abs(ROWS))
    assert times.tolist() == list(range(12))


def test_observations_of_one_reading_a_row(path, monkeypatch):
    monkeypatch.setattr("gr_espar.files.tables.cells._BLOCK", 1)
    clock = [f"{(23 + hour) % 24}:00:00" for hour in range(48)]
    content = text(
        "time,state,rssi", np.repeat(clock, 3), ["s1", "s0", "s2"] * 48, [*DB[:, [1, 0, 2]].ravel()] * 4
    )
    times, rows = observed(path, content, NAMES)
    assert rows == pytest.approx(np.tile(abs(ROWS), (4, 1)))
    assert np.diff(times).tolist() == [3600] * 47


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("s0,s1,s3\n-1,-2,-3\n", "unknown column 's3'"),
        ("s0,s1,s2\n(50),-2,-3\n", r"column s0: '\(50\)' is not a number"),
        ("time,note\n1,fine\n", "no column holds the readings"),
        ("a,b\n-1,-2\n", "2 states, but the antenna has 3"),
        ("s0 (mW),s1 (dB),s2 (dB)\n1,2,3\n", "different units"),
        ("s0_deg,s1_deg,s2_deg\n10,20,30\n", "no magnitudes"),
        (long("state,azimuth,gain_db", NAMES, DB), "sorted by 'state'"),
    ],
)
def test_observations_that_cannot_be_paired(path, content, words):
    with pytest.raises(EsparError, match=words):
        observed(path, content, NAMES)


def test_a_survey_of_several_frequencies_is_read_at_one(path):
    path.write_text("freq (MHz),azimuth,a,b\n433,10,-1,-2\n868,10,-20,-40\n")
    survey = survey_rows(read_table(path), 870e6)
    assert survey.frequency == 868e6
    assert survey.rows == pytest.approx(np.array([[0.1, 0.01]]), rel=1e-12)
    path.write_text(path.read_text().replace(" (MHz)", ""))
    with pytest.raises(EsparError, match="several frequencies and no unit"):
        survey_rows(read_table(path))


def test_a_states_name_is_drawn_as_text(espar, path):
    path.write_text(text("azimuth,$x_$,$y$,<b>", AZIMUTHS, *DB.T))
    assert espar("pattern", "--antenna", path, "--plot", path.with_suffix(".svg")).status == 0
    assert "$y$" in path.with_suffix(".svg").read_text()


def test_readings_of_different_packets_are_not_joined(path):
    content = "packet,state,rssi\n7,s0,-20\n7,s1,-40\n8,s2,-60\n8,s0,-20\n"
    _, rows = observed(path, content, NAMES)
    np.testing.assert_allclose(rows, [[0.1, 0.01, np.nan], [0.1, np.nan, 0.001]])


WORDS = "azimuth phi theta el time date state No s0 s1 s2 s0_re s0_im s1_deg gain re im"
WORDS += " 0 60 120 freq_hz (dB) abs(e)"
CELLS = ["0", "1", "2", "30", "-7.5", "", "nan", "a", "1+2j", "12:00", "2024-01-02", "1e308", "90°"]


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=5, unique=True), st.integers(0, 2**32))
def test_any_header_is_understood_or_refused_by_name(tmp_path_factory, names, seed):
    path, random = tmp_path_factory.getbasetemp() / "any.csv", np.random.default_rng(seed)
    columns = [random.choice(CELLS[: random.choice([5, 5, len(CELLS)])], 4) for _ in names]
    content = text(",".join(names), *columns)
    for read in (lambda: list(observed(path, content, NAMES)), lambda: load_antenna(path)):
        try:
            with warnings.catch_warnings(action="ignore", category=EsparWarning):
                read()
        except EsparError as error:
            assert path.name in str(error)
