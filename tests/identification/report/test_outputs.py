import json
from base64 import b64decode
from html.parser import HTMLParser
from math import nan
from pathlib import Path
from xml.etree.ElementTree import fromstring

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geomquad import Vehicle
from geomquad.vehicle.parameters import BY_NAME
from identification import Estimate, Fit
from identification.cad.bodies import MassProperties
from identification.commands._summary import show_dossier, show_findings
from identification.findings import Finding
from identification.inputs.gather import InputFile, Inputs
from identification.report import output_files
from identification.report.dossier import dossier_of
from identification.report.page import with_code
from identification.result import Curve, FlightValues, Points, Span, Term, Validation
from identification.wording import number

AWKWARD = '<script>alert("$x^$")</script>[red]\x1b[2J\udcff飛'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def dossier():
    vehicle, x = Vehicle.bumblebee(), np.linspace(0, 1, 50)
    parameters = {
        name: Estimate(value, 0.0123 * abs(value), BY_NAME[name].unit, "fitted")
        for name, value in vehicle.values().items()
    }
    parameters["Jzz"] = Estimate(2768.4e-6, None, "kg m^2", "assumed", "cad", "taken from CAD")
    parameters["motor_time_constant"] = Estimate(None, None, "s", "undetermined", note="Log faster.")
    parameters |= dict.fromkeys(("flapping_x", "flapping_y"), Estimate(0.0, None, "", "assumed", "default"))
    fit = Fit(
        vehicle,
        parameters,
        findings=(
            Finding("bad-channel", "A channel is bad.", files=(AWKWARD,)),
            Finding("rotation-undetermined", "No lag.", "Log faster.", evidence={"rate": nan}),
        ),
        flights=(
            FlightValues(AWKWARD, AWKWARD, 2, 9, {"Jxx": parameters["Jxx"]}),
            FlightValues("b", "b", 0, 5, {}, False),
        ),
        timeline=(Span(AWKWARD, 0, 2, "dropped", "on the ground"), Span(AWKWARD, 2, 9, "fitted")),
        curves=(Curve("Thrust", "PWM", "thrust [N]", x, x**2, (Points(AWKWARD, x, x**2),)),),
        validation=(Validation("roll acceleration", "rad/s^2", nan, np.float32(0.5), AWKWARD, x, x, x),),
        terms=(Term("rotor drag", np.True_, 0.2),),
        unused={"idle #1": "no free flight", "idle #2": "no free flight"},
        simulated=True,
    )
    files = (
        InputFile(Path("a"), AWKWARD, "log", True, "CSV", (AWKWARD,)),
        InputFile(Path("b"), "idle", "log", True, "CSV", ("idle #1", "idle #2")),
    )
    return dossier_of(Inputs((), (), MassProperties(0.4, vehicle.inertia), {}, files, ()), fit)


@pytest.fixture(scope="module")
def outputs(dossier):
    return output_files(dossier)


def test_fit_json_is_strict_and_complete(outputs):
    record = json.loads(outputs["fit.json"], parse_constant=pytest.fail)
    assert record["format"] == 1
    assert record["parameters"].keys() == BY_NAME.keys()
    assert all(entry.keys() >= {"value", "std", "unit", "status"} for entry in record["parameters"].values())
    assert record["validation"][0]["r_squared"] is None
    assert record["files"][1] == {"name": "idle", "status": "skipped", "reason": "no free flight"}
    assert record["cad"]["comparison"]["mass"]["difference_percent"] == pytest.approx(51.25)
    assert record["cad"]["comparison"]["Jzz"]["difference_percent"] is None
    assert [(f["code"], f["severity"], f["blocks"]) for f in record["findings"]] == [
        ("rotation-undetermined", "blocker", ["motors", "stock"]),
        ("bad-channel", "warning", []),
    ]
    assert (record["warnings"][0], record["doubts"], record["advice"]) == (
        "No lag. Log faster.",
        [],
        ["Log faster."],
    )


def test_the_page_holds_all_that_it_shows_and_user_text_stays_text(outputs):
    page = Page(outputs["report.html"])
    assert not {"script", "link"} & {tag for tag, _ in page.tags}
    assert '<script>alert("$x^$")</script>' in page.text
    assert all(
        words in page.text for words in ("Simulated data", "on the ground", "Missing mass", "set aside")
    )
    anchors = {f"#{attrs['id']}" for _, attrs in page.tags if "id" in attrs}
    assert {attrs["href"] for tag, attrs in page.tags if tag == "a"} == anchors
    images = [attrs for tag, attrs in page.tags if tag == "img"]
    assert len(images) == 2
    assert all(image["alt"] for image in images)
    drawn = ["".join(fromstring(b64decode(image["src"].split(",")[1])).itertext()) for image in images]
    assert 'alert("$x^$")' in drawn[0]


def test_the_terminal_table_fits_eighty_columns(dossier, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    show_dossier(dossier)
    show_findings(dossier.fit)
    printed = capsys.readouterr().out
    rows = {
        words[0]: words[1:] for words in reversed([line.split() for line in printed.splitlines()]) if words
    }
    assert rows["thrust_coefficient"] == ["9.39e-7", "N", "s^2", "1.2e-8", "1.2%", "fitted"]
    assert rows["Jzz"][-2:] == ["from", "CAD"]
    assert rows["motor_time_constant"][-1] == "undetermined"
    assert "Left out of the model: flapping." in printed
    assert "[red]" in printed
    assert "\x1b" not in printed


@given(st.floats(1e-15, 1e9), st.floats(1e-4, 10), st.sampled_from([-1, 1]))
def test_rounding_loses_little_beside_the_deviation(value, relative, sign):
    assert abs(float(number(sign * value, relative * value)) - sign * value) <= 0.051 * relative * value


def test_a_flag_is_kept_on_one_line_and_other_text_stays_text():
    html = with_code("Give --arm-length for <a--b>, or run `fly`.")
    assert html == 'Give <code class="flag">--arm-length</code> for &lt;a--b&gt;, or run <code>fly</code>.'
