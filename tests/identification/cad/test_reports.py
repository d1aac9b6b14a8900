import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geomquad.errors import InputError, UnknownFormatError
from identification import read_cad

PAPER = np.array([[1590.5, -3.14, -0.135], [-3.14, 1481.3, -49.18], [-0.135, -49.18, 2768.4]]) * 1e-6
ROWS = "1590.5 -3.14 -0.135\n-3.14 1481.3 -49.18\n-0.135 -49.18 2768.4\n"


def entries(J, form, letter="I", between="\n", digits=".6f"):
    return between.join(
        form.format(f"{letter}{a}{b}", format(J[i, j], digits))
        for i, a in enumerate("xyz")
        for j, b in enumerate("xyz")
    )


def solidworks(J, notation=""):
    shifted = J + np.diag([100.0, 200.0, 300.0])
    return (
        "Mass properties of frame 2\nMass (user-overridden) = 605.00 grams\n"
        "Moments of inertia: ( grams *  square millimeters )\n"
        f"Taken at the center of mass and aligned with the output coordinate system. {notation}\n"
        f"{entries(J, '{} = {}', 'L', chr(9))}\n\nMoments of inertia: ( grams *  square millimeters )\n"
        f"Taken at the output coordinate system.\n{entries(shifted, '{} = {}', 'I', chr(9))}\n"
    )


POSITIVE_PRODUCTS = 2 * np.diag(np.diag(PAPER)) - PAPER
SAME_VEHICLE = {
    "solidworks": solidworks(POSITIVE_PRODUCTS * 1e9),
    "solidworks, negative notation": solidworks(PAPER * 1e9, "(Using negative tensor notation.)"),
    "solidworks, decimal commas": solidworks(POSITIVE_PRODUCTS * 1e9).replace(".", ","),
    "solidworks in German": "Masse = 605.00 Gramm\nTrägheitsmomente: ( Gramm * QuadratMillimeter )\n"
    "Bezogen auf den Massenmittelpunkt, ausgerichtet auf das Ausgabekoordinatensystem.\n"
    + entries(POSITIVE_PRODUCTS * 1e9, "{} = {}", "L"),
    "fusion, origin first": "Mass\t605 g\nDensity\t0.001 g / mm^3\nMoment of Inertia at Origin (g mm^2)\n"
    + entries(PAPER * 2e9, "\t{} = {}")
    + "\nCenter of Mass\t1 mm, 2 mm, 3 mm\nMoment of Inertia at Center of Mass   (g mm^2)\n"
    + entries(PAPER * 1e9, "\t{}\t{}", digits=".5E"),
    "fusion as CSV": "Physical,,\n,Mass,605 g\n,Moment of Inertia at Center of Mass (kg m^2),\n"
    + entries(PAPER, ",,{},{}", digits=".5E"),
    "onshape": "Mass\n0.605 kg\nMass moments of inertia (cm² kg)\n" + entries(PAPER * 1e4, "{}\n{}", "L"),
    "creo in tonnes": "MASS =  6.0500000e-04 TONNE\n"
    "INERTIA at CENTER OF GRAVITY with respect to _A1 coordinate frame:  (TONNE * MM^2)\nINERTIA TENSOR:\n"
    + "".join(
        f"I{a}x I{a}y I{a}z {x:.7e} {y:.7e} {z:.7e}\n"
        for a, (x, y, z) in zip("xyz", PAPER * 1e3, strict=True)
    ),
    "unit above": f"Bumblebee, version 2\nmass = 0.605 kg\nInertia [kg mm^2]\n{ROWS}",
    "unit below": f"Mass [g]: 605\n{ROWS}kg·mm²",
    "commas": f"mass,0.605,kg\n# kg*mm^2\n{ROWS.replace(' ', ',')}",
    "semicolons": f"mass;0,605;kg\nkg mm2\n{ROWS.replace(' ', ';').replace('.', ',')}",
    "nested lists": f"m = 0.605 kg\nJ = {(PAPER * 1e6).round(6).tolist()}  # kg mm**2",
    "matlab": f"m = 605 g\nJ = [{ROWS.strip().replace(chr(10), '; ')}]; % kgmm2",
    "latex": "m = 0.605 kg\nJ = \\begin{bmatrix}\n"
    + ROWS.replace(" ", " & ").replace("\n", " \\\\ ")
    + "\n\\end{bmatrix}\\ \\mathrm{kg\\ mm}^2",
    "a unit on each line": "mass: 605 g\n" + entries(PAPER, "{}: {} kg m^2", "J", digits=".6e"),
    "powers of ten": "mass: 605 g\n" + entries(PAPER * 1e6, "{} = {} × 10⁻⁶ kg m²", "J"),
    "grouped thousands": "mass 605 g\ng mm^2\n" + entries(PAPER * 1e9, "{} = {}", digits=",.2f"),
    "a header row": "mass 605 g\nunit: kg mm^2\nIxx,Iyy,Izz,Ixy,Ixz,Iyz\n"
    "1590.5,1481.3,2768.4,-3.14,-0.135,-49.18",
}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "cad.txt").write_text(text, encoding=encoding)
        return read_cad(tmp_path / "cad.txt")

    return read


@pytest.mark.parametrize(
    ("name", "mass", "moments", "product"),
    [
        ("creo.txt", 2.35234, (0.0419430, 0.0419814, 0.0757464), (0, 1, 1.19496e-3)),
        ("fusion360.csv", 2.863556, (0.01336, 0.01038, 0.0112), (0, 1, -4.1595e-5)),
        ("solidworks.txt", 24.67477, (0.605844, 0.406999, 0.315791), (1, 2, -1.79892e-3)),
        ("onshape.txt", 0.0322051, (2.88835e-5, 2.74086e-5, 1.86499e-5), (0, 1, -6.44393e-6)),
        ("x500.sdf", 2.06431, (0.0238395, 0.0239424, 0.0440000), (0, 1, 0)),
        ("cf2x.urdf", 0.027, (1.4e-5, 1.4e-5, 2.17e-5), (0, 1, 0)),
        ("cf2.xml", 0.027, (2.3951e-5, 2.3951e-5, 3.2347e-5), (0, 1, 0)),
    ],
)
def test_real_files_give_their_reference_values(data, name, mass, moments, product):
    cad = read_cad(data / "cad" / name)
    assert (cad.mass, *np.diag(cad.inertia)) == pytest.approx((mass, *moments), rel=1e-5)
    assert cad.inertia[product[:2]] == pytest.approx(product[2], rel=1e-5, abs=1e-15)
    assert (cad.source, cad.warnings) == (name, ())


@pytest.mark.parametrize("form", SAME_VEHICLE)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_form_gives_the_papers_vehicle(read, form, encoding):
    cad = read(SAME_VEHICLE[form], encoding)
    np.testing.assert_allclose(cad.inertia, PAPER, rtol=1e-5)
    assert cad.mass == pytest.approx(0.605)


@given(st.lists(st.floats(1e-3, 1e7), min_size=3, max_size=3), st.sampled_from([" ", ", ", ",", "\t", ";"]))
def test_typed_moments_come_back(tmp_path_factory, moments, separator):
    path = tmp_path_factory.getbasetemp() / "moments.txt"
    path.write_text(f"inertia (lb in^2): {separator.join(map(repr, moments))}")
    cad = read_cad(path)
    np.testing.assert_allclose(cad.inertia, np.diag(moments) * 2.926396534e-4, rtol=1e-9)
    assert np.isnan(cad.mass)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (ROWS, "no unit"),
        (f"kg m^2 or g mm^2\n{ROWS}", "several units"),
        (f"J [10^-6 kg m^2]\n{ROWS}", "power of ten"),
        (f"J = 1e-6 *\n{ROWS}kg m^2", "power of ten"),
        (f"J [1e-6 kg m^2]\n{ROWS}", "power of ten"),
        (f"kg m^2\n{ROWS.replace('-3.14', '314', 1)}", "not symmetric"),
        ("kg m^2\n1 0 0\n0 1 0\n", "three rows"),
        ("kg m^2\nIxx = 1\nIyy = 1", "all of Ixx"),
        ("g mm^2\nIxx = 1,590\nIyy = 1,481\nIzz = 2,768", "could mean"),
        ("Moment of Inertia at Origin (g mm^2)\nIxx 1\nIyy 1\nIzz 2", "centre of mass"),
        (solidworks(PAPER * 1e9) + solidworks(PAPER * 2e9), "2 different tensors"),
        (solidworks(PAPER * 0), "more decimals"),
        ("kg m^2\n1e999 1 1", "too large"),
    ],
)
def test_what_cannot_be_known_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=f"cad.txt.*{cause}"):
        read(text)


@pytest.mark.parametrize(
    "text", ["Flown on Monday.\nInertia still to do.", "a,b,c\n1,2,3\n", "<html></html>"]
)
def test_other_files_are_foreign(read, text):
    with pytest.raises(UnknownFormatError):
        read(text)


def test_a_mass_without_a_unit_is_not_guessed(read):
    cad = read(f"mass = 605\nkg mm^2\n{ROWS}")
    assert np.isnan(cad.mass)
    assert "no unit" in cad.warnings[0]


def test_a_broken_triangle_inequality_is_warned_of(read):
    assert "triangle inequality" in read("kg m^2\n0.001 0.001 0.003").warnings[0]
    assert not read("kg m^2\n0.001 0.001 0.002").warnings


def test_a_file_past_the_limit_is_refused(read):
    with pytest.raises(InputError, match="10 MB"):
        read(" " * 10_000_001)
