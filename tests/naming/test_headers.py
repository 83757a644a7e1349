import pytest

from modewatch.naming.headers import label_of, tidy


@pytest.mark.parametrize(
    ("header", "station", "terminal", "quantity", "unit"),
    [
        ("OSLO.line1.p", "OSLO", "line1", "p", None),
        ("OSLO_Frequency", "OSLO", "", "freq", None),
        ("OSLO frequency [mHz]", "OSLO", "", "freq", "mHz"),
        ("f_Oslo", "Oslo", "", "freq", None),
        ("BUS7:DFDT", "BUS7", "", "rocof", None),
        ("VoltageMag", "", "", "vm", None),
        ("CurrentAng", "", "", "ia", None),
        ("SHELBY:VPHA", "SHELBY", "", "va", None),
        ("Bus 7 Voltage (deg)", "Bus 7", "", "va", "deg"),
        ("Bus 7 VA (kV)", "Bus 7", "", "vm", "kV"),
        ("G1 Angle rad", "G1", "", "va", "rad"),
        ("G1 Reactive Power (Mvar)", "G1", "", "q", "Mvar"),
        ("G1 Active Power \uff08MW\uff09", "G1", "", "p", "MW"),
        ("Tie MW", "Tie", "", "p", "MW"),
        ("Kassel Spannung", "Kassel", "", "vm", None),
        ("G1 power factor", "G1 power factor", "", "", None),
        ("SUB A:I1WPM:Angle", "SUB A", "I1WPM", "ia", None),
        ("SUB A:V1LPM:Magnitude", "SUB A", "V1LPM", "vm", None),
        ("[12] SHELBY:FREQ", "SHELBY", "", "freq", None),
        ("VOLT 151 [NUCPANT 500.00]", "151 [NUCPANT 500.00]", "", "vm", None),
        ("Bus 7 Voltage in p.u.", "Bus 7", "", "vm", "pu"),
        ("G1.speed", "G1", "speed", "", None),
    ],
)
def test_usual_names(header, station, terminal, quantity, unit):
    label = label_of([tidy(header)])
    assert (*label[:3], label.unit and label.unit.symbol) == (station, terminal, quantity, unit)


def test_beside_a_quantity_a_name_is_taken_whole():
    assert label_of(["Power Plant", "F", "Hz"])[:3] == ("Power Plant", "", "freq")
