"""Tables as people save them."""

import gzip

import numpy as np
import pytest

from parfv.errors import InputError
from parfv.parallel import world
from parfv.results.published import read_columns
from parfv.spreadsheet import units
from parfv.spreadsheet.columns import read_table
from tests.problems import box, through
from tests.running import build, changed, stored

WANTED = {"u": "m/s", "v": "m/s", "p": "Pa"}


def read(folder, source, wanted=WANTED):
    (folder / "a.csv").write_bytes(source.encode() if isinstance(source, str) else source)
    return {name: own.tolist() for name, own in read_table(folder / "a.csv", wanted).items()}


@pytest.mark.parametrize(
    "source",
    [
        "y,u,T\n0,1,300\n2,3,310\n",
        "y,U,u\n0,5,1\n2,5,3\n",
        "y,u,U\n0,1,5\n2,3,5\n",
        "y,u,u (rms),v (std. dev.),p [± Pa]\n0,1,9,9,9\n2,3,9,9,9\n",
        "y,u (upstream),u\n0,9,1\n2,9,3\n",
        "y,u,u\n,mean,rms\n0,1,9\n2,3,9\n",
        "y,u,,y\n0,1,,0\n2,3,,2\n",
        "y（m）,u［m/s］\n0,1\n2,3\n",
        "Y [-],U (M/S)\n0,1\n2,3\n",
        "y/m,u / (m s⁻¹),y/h\n0,1,0\n2,3,1\n",
        'y,u,note\n0,1,"two\n# lines"\n2,3,x\n',
        '"y\n(m)","u\r\n(m/s)"\r\n0,1\r\n2,3\r\n',
        '# a note, "never closed\ny,u\n0,1,a remark\n2,3\n',
        "x,0.25\nt,7\n\ny,u\n0,1\n2,3\n",
        "Profile of u along y\n y (m)   u (m/s)\n 0.0D0  1\n 2   3\n",
        gzip.compress(b"y,u\n0,1\n", mtime=0) + gzip.compress(b"2,3\n", mtime=0),
    ],
)
def test_the_meant_columns_are_read_without_a_warning(source, tmp_path, caplog):
    assert read(tmp_path, source) == {"y": [0, 2], "u": [1, 3]}
    assert not caplog.text


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("y (mm),u (km/h),p (kPa)\n2,36,3\n", {"y": 0.002, "u": 10, "p": 3000}),
        ("y,u,p\n[in],[ft/s],[bar]\n2,10,3\n", {"y": 0.0508, "u": 3.048, "p": 3e5}),
        ("t;y;p\nms;cm;psi\n2;1,5;1\n", {"t": 0.002, "y": 0.015, "p": 6894.757293}),
        ("t (min),y / µm,u in mm/s\n2,1,4\n", {"t": 120, "y": 1e-6, "u": 0.004}),
        ("T (ms),u\n2,1\n", {"t": 0.002, "u": 1}),
    ],
)
def test_units_are_converted(source, expected, tmp_path, caplog):
    assert {name: own for name, [own] in read(tmp_path, source).items()} == pytest.approx(expected)
    assert "is converted to" in caplog.text


@pytest.mark.parametrize(
    ("written", "size", "same_as"),
    [
        ("kW/m2K", 1e3, "W/(m² K)"),
        ("W m^-2 °C^-1", 1, "W/(m² K)"),
        ("mPa·s", 1e-3, "Pa s"),
        ("g/cm³", 1e3, "kg/m³"),
        ("kJ/kg/K", 1e3, "J/(kg K)"),
        ("Millimetres", 1e-3, "m"),
        ("mmH2O", 9.80665, "N/m^2"),
    ],
)
def test_compound_units(written, size, same_as):
    assert units.parse(written) == (pytest.approx(size), units.parse(same_as).dimensions)


@pytest.mark.parametrize(
    ("source", "warning"),
    [
        ("y (furlongs),p\n2,3\n", "cannot convert 'furlongs'"),
        ("y,p (MPA)\n2,3\n", "cannot convert 'MPA'"),
        ("y,p [m²/s²]\n2,3\n", "cannot convert 'm²/s²'"),
        ("y (m) x1000,p\n2,3\n", "cannot convert 'x1000'"),
        ("y;p\n2.000;3\n", "line 2 has '2.000', which is read as 2."),
        ("y,p\n2.0,3,7\n", "line 2 has 3 cells under 2 headings"),
        ('y,p\n"2,000",3\n', "line 2 has '2,000', which is read as 2."),
    ],
)
def test_what_is_in_doubt_is_read_as_it_is_with_a_warning(source, warning, tmp_path, caplog):
    assert read(tmp_path, source) == {"y": [2], "p": [3]}
    assert warning in caplog.text


@pytest.mark.parametrize("heading", ["T (°C)", "t [deg C]", "T/℃"])
def test_celsius_is_kept_with_a_warning(heading, tmp_path, caplog):
    assert read(tmp_path, f"y,{heading}\n2,20\n", {"T": "K"}) == {"y": [2], "T": [20]}
    assert "every other temperature of the case must be in °C too" in caplog.text


@pytest.mark.parametrize(
    "source",
    [
        'y,p\n0.5,"101,325"\n',
        "y;p\n0,5;101.325\n",
        "y;p\n0,5;101 325\n",
        "y;p\n0,5;101.325,0\n",
        "y\tp\n0.5\t101,325.0\n",
    ],
)
def test_the_other_numbers_decide_what_separates_thousands(source, tmp_path):
    assert read(tmp_path, source) == {"y": [0.5], "p": [101325]}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("y,T,u\n0,300,1,5\n", "line 2 has 4 cells under 3 headings"),
        ("y,u,u\n0,1,2\n", "the columns 'u' and 'u' both give u"),
        ("y,u (top),u (bottom)\n0,1,2\n", "both give u"),
        ("T,u\n0,1\n", "T is the temperature, and t the time"),
        ('y,u,note\n0,1,"\n1,2,"\n2,3,x\n', "line 2 opens a quote that takes in the rows below"),
        ('y,u,note\n0,1,"' + "x\n" * 70_000, "line 2 begins a cell that has no end"),
        ("y,u\n0,1\n1,2 3\n", "line 3 has '2 3', not a number"),
        ("y,u\n" + "0,1\n" * 1_000_000, "more than 1,000,000 lines"),
        (
            gzip.compress(b"y,u\n0,1\n", mtime=0) + gzip.compress(b"2,3\n", mtime=0)[:-5],
            "cut off or damaged",
        ),
        (gzip.compress(b"0" * 10**6, mtime=0) * 1000, "unpacks to more than 10 MB"),
    ],
    ids=range(10),
)
def test_what_can_only_be_misread_is_refused(source, message, tmp_path):
    with pytest.raises(InputError, match=f"a.csv: .*{message}"):
        read(tmp_path, source)


def test_published_values_are_converted_too(tmp_path):
    (tmp_path / "a.csv").write_text("t (ms),T,fx (kN/m),fx (rms)\n500,300,2,7\n")
    assert read_columns(tmp_path, "a.csv", ["fx", "fy"]) == {"t": [0.5], "fx": [2000]}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("source", "velocity", "temperature"),
    [
        ("t,u,T,Y\n0,1,300,0\n1,3,350,1\n", lambda y: 2 + 0 * y, lambda y: 325 + 0 * y),
        ("y,u,v,T\n0,0,0,300\n1,2,0,310\n", lambda y: 2 * y, lambda y: 300 + 10 * y),
        ("y (mm),u (m/s),T\n0,0,300\n1000,2,300\n", lambda y: 2 * y, lambda y: 300 + 0 * y),
    ],
    ids=["time", "place", "millimetres"],
)
def test_one_table_gives_an_inlet_its_velocity_and_temperature(source, velocity, temperature):
    """The scalar Y is no position."""
    file = {"file": str(stored(source, ".csv", lambda path: path.write_text(source)))}
    case = changed(
        through(box(4, 4), 0.1, file),
        fluid__conductivity=1,
        fluid__specific_heat=1,
        scalar={"Y": {"diffusivity": 1}},
        boundary__xmin__temperature=file,
        time={"end": 1, "step": 0.5},
    )
    inlet = build(case).case.boundary["xmin"]
    points = np.array([[0, 0.25], [0, 0.5 + 0.1 * world.rank]])
    np.testing.assert_allclose(inlet.velocity(points, {"t": 0.5})[:, 0], velocity(points[:, 1]))
    np.testing.assert_allclose(inlet.temperature(points, {"t": 0.5}), temperature(points[:, 1]))
