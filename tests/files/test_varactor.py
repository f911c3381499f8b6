from pathlib import Path

import numpy as np
import pytest

from gr_espar.errors import EsparError
from gr_espar.files.antennas.varactor import load_varactor
from gr_espar.files.tables.table import read_table

SAMPLES = Path(__file__).parent / "samples"
DIODE = "capacitance = 2.4e-12\nseries_inductance = 2.7e-9\nbits = 8\ndac_volts = [0, 25.5]\nmax_volts = 20\n"
TABLE = "table = 'curve.csv'\nbits = 4\ndac_volts = [15, 0]\n"


@pytest.fixture
def load(tmp_path):
    def run(text, curve=""):
        (tmp_path / "curve.csv").write_text(curve)
        (tmp_path / "rig.toml").write_text(f"[varactor]\n{text}")
        return load_varactor(tmp_path / "rig.toml", 2.44e9)

    return run


def test_the_diode_law_and_its_rounding(load):
    varactor, omega = load(DIODE + "resistance = 1.5"), 2 * np.pi * 2.44e9
    # At 2.1 V an abrupt junction of 0.7 V has half its capacitance.
    reactance = omega * 2.7e-9 - 1 / (omega * 1.2e-12)
    codes = varactor.codes([[reactance + 0.3, reactance - 0.3]])
    assert codes.tolist() == [[21, 21]]
    assert varactor.volts(codes) == pytest.approx(2.1)
    assert varactor.realised([reactance + 0.3]) == pytest.approx(reactance)
    assert varactor.resistances(codes) == pytest.approx(1.5)


def test_what_cannot_be_set_is_refused(load):
    varactor = load(DIODE)
    with pytest.raises(
        EsparError, match=r"state 1, varactor 2: -115 ohm needs 22\.5 V, over the limit of 20"
    ):
        varactor.codes([[0, 0], [0, -115]])
    with pytest.raises(EsparError, match="50 ohm is out of reach"):
        varactor.codes([50])
    with pytest.raises(EsparError, match="code 201 is not among 0 to 200"):
        varactor.volts([201])
    assert varactor.nearest([-500, 500]) == pytest.approx(varactor.limits)


def test_elements_may_differ(load):
    varactor = load(DIODE.replace("2.4e-12", "[2.4e-12, 2.6e-12]"))
    first, second = varactor.codes([-50, -50])
    assert first < second
    assert varactor.realised([-50, -50]) == pytest.approx(-50, abs=0.3)
    with pytest.raises(EsparError, match="3 reactances, but 2 varactors"):
        varactor.codes([0, 0, 0])


def test_a_measured_table_in_any_order_with_an_inverting_driver(load):
    varactor = load(
        TABLE, "Volts;Reactance1;Reactance2;Resistance\n12;-90;-95;1\n2;10;5;3\n7;-39;-45;2\n7;-41;-45;2\n"
    )
    assert varactor.codes([-40, -45]).tolist() == [8, 8]
    assert varactor.resistances([8, 8]) == pytest.approx(2)
    assert varactor.limits == pytest.approx((-90, 5), abs=1e-9)
    assert varactor.safe_code == 13


def test_two_states(load):
    varactor = load("reactances = [[-90, 10], [-85, 12]]\nresistance = [0.5, 4]")
    assert varactor.realised([[-90, -90], [10, 10]]).tolist() == [[-90, -85], [10, 12]]
    assert varactor.resistances([0, 1]).tolist() == [0.5, 4]
    with pytest.raises(EsparError, match="neither of its two states"):
        varactor.codes([-40, 10])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DIODE.replace("2.4e-12", "2.4"), "in farads"),
        (DIODE + "exponant = 1", "did you mean 'exponent'"),
        (DIODE + "parallel_inductance = 4e-9", "resonates"),
        (DIODE + "frequency = 915e6", "915 MHz"),
        (DIODE + "min_volts = 21", "fewer than two"),
        (DIODE + "reactances = [1, 2]", "give one of"),
        (DIODE + "potential = [1, 1]\nexponent = [1, 1, 1]", "each of 3"),
        (DIODE.replace("max_volts = 20", ""), "max_volts"),
        ("reactances = [5, 5]", "different"),
        ("reactances = [1, 5]\nbits = 3", "does not go with"),
        (TABLE, "two or more different voltages"),
    ],
)
def test_bad_tables_are_refused(load, text, message):
    with pytest.raises(EsparError, match=rf"rig\.toml.*{message}"):
        load(text, "volts,reactance\n1,5\n")


def test_the_samples_still_open():
    varactor = load_varactor(SAMPLES / "varactor.toml", 2.44e9)
    assert varactor.limits == pytest.approx((-90, 10), abs=0.2)
    table = read_table(SAMPLES / "codes.csv")
    assert table.column("dwell")[:2].tolist() == [2048, 1024]
    assert varactor.reactances(table.columns(["code1", "code2"]))[0] == pytest.approx([-90, 10], abs=0.2)
