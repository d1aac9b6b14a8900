import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geomquad.errors import InputError, UnknownFormatError
from geomquad.text import tables
from geomquad.text.decoding import read_text
from geomquad.text.tables import open_table
from geomquad.text.units import parse_number, si_factor
from tests.identification.logs.mutations import mutated

CLEAN = "Signal (µs),Torque (N·m),Angle [°]\n1000,0.5,-1.25\n1500,1.75,\n2000,1234.5,3e-2\n"
VALUES = [[1000, 0.5, -1.25], [1500, 1.75, np.nan], [2000, 1234.5, 0.03]]
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    **{
        name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{name: CLEAN.encode(name) for name in ("cp850", "mac_roman")},
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1234,5", "1.234,5").replace("2000", "2.000").replace("1500", "1\xa0500"),
    "separator line": "sep=;\n" + GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "spaces": CLEAN.replace(",\n", ",nan\n").replace(",", "   "),
    "padded": CLEAN.replace(",", " , ").replace("\n", ",,\n"),
    "quoted": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "upper case": CLEAN.upper(),
    "title": "Stand 3, 12 May 2025\nMass,0.6\n\n" + CLEAN,
    "blank rows": "\n,,\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "comments": f"# {HEADER}\n# warm day, no wind\n{BODY}# done\n",
    "markdown": "# Results\n\n"
    + "".join(f"| {line.replace(',', ' | ')} |\n" for line in [HEADER, ":--,---,--:", *BODY.split()]),
    "row of units": "Signal,Torque,Angle\n[µs],[N·m],[°]\n" + BODY,
    "units after commas": '"Signal, µs","Torque in N·m","Angle / °"\n' + BODY,
    "units in cells": "Signal,Torque,Angle\n1000 µs,0.5 Nm,-1.25°\n1500µs,1.75,n/a\n2000,1234.5,0.03°\n",
    "wide brackets": CLEAN.replace("(", "（").replace(")", "）"),
    "typeset minus": CLEAN.replace("-1", "−1"),
    "header twice": CLEAN.replace("2000", f"{HEADER}\n2000"),
    "zeros after": CLEAN + "\0" * 100,
}


@pytest.fixture
def table(tmp_path):
    def table(content):
        (tmp_path / "table").write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(tmp_path / "table")

    return table


def cells(table):
    return np.column_stack(list(table.read(table.columns).values.values()))


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_alike_however_it_was_saved(name, table):
    got = table(SAVED[name])
    assert [column.name for column in got.columns] == ["signal", "torque", "angle"]
    factors = [got.factor(*pair) for pair in zip(got.columns, ["time", "torque", "angle"], strict=True)]
    assert factors == [1e-6, 1, np.pi / 180]
    np.testing.assert_array_equal(cells(got), VALUES)
    assert got.read(got.columns).warnings == []


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=6),
    st.sampled_from([",.", ";.", ";,", "\t,", "|.", " ."]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, rows, marks):
    path = tmp_path_factory.getbasetemp() / "numbers"
    lines = [marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in rows]
    path.write_text("\n".join([marks[0].join("abc"), *lines]))
    np.testing.assert_array_equal(cells(open_table(path)), rows)


def test_a_table_needs_no_header(table):
    got = table("Gates\n1 2 3\n4 5 6.5\n")
    assert [column.name for column in got.columns] == ["", "", ""]
    assert (cells(got).tolist(), got.title) == ([[1, 2, 3], [4, 5, 6.5]], ("Gates",))


@pytest.mark.parametrize("cut", range(1, 14))
def test_a_last_line_that_is_cut_anywhere_is_left_out(cut, table, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK", 100)
    got = table(("a,b,c\n" + "1.250,20,-3.125\n" * 30)[: -1 - cut])
    assert cells(got).tolist() == [[1.25, 20, -3.125]] * 29
    assert "cut off" in got.read(got.columns).warnings[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1,2.5.1", 'line 4: "2.5.1" in column "b" is not a number'),
        ("#DIV/0!,2", 'line 4: "#DIV/0!" in column "a"'),
        ("1,5,2,5", "line 4: it has 4 cells under 2 headings"),
        ("1,2 kg", 'line 4: "2 kg".*unit'),
    ],
)
def test_a_bad_cell_is_named_or_salvaged(line, message, table):
    got = table("a,b\n1,2\n\n" + line + "\n" + "3,4 g\n" * 20)
    with pytest.raises(InputError, match=message):
        got.read(got.columns)
    rows = got.salvage(got.columns)
    assert rows.lines.tolist() == [2, *range(5, 25)]
    assert "1 damaged line" in rows.warnings[0]


def test_a_comma_that_could_be_either_mark_stops(table):
    with pytest.raises(InputError, match=r"could mean 10\.914 or 10914"):
        cells(table("pwm\trpm\n10\t10,914\n"))
    assert cells(table("pwm\trpm\n0.5\t10,914\n")).tolist() == [[0.5, 10914]]
    assert cells(table("pwm\trpm\n0,5\t10,914\n")).tolist() == [[0.5, 10.914]]


def test_columns_are_found_by_name_and_unit_suffix(table):
    got = table("AccX,thrust_g,motor[0],Speed,speed\n1,2,3,4,5\n")
    assert (got.find("acc_x").index, got.find("motor_0").index, got.find("thrust")) == (0, 2, None)
    assert got.factor(got.find("thrust", quantity="force"), "force") == pytest.approx(9.80665e-3)
    with pytest.raises(InputError, match="columns 4 and 5"):
        got.find("speed")
    with pytest.raises(InputError, match=r'"AccX".*no unit.*accx \[m/s2\]'):
        got.factor(got.columns[0], "acceleration")


@pytest.mark.parametrize("delimiter", ",; ")
def test_the_limit_is_1000_columns(delimiter, table):
    def wide(count):
        return delimiter.join(f"c{n}" for n in range(count)) + "\n" + delimiter.join(["1.5"] * count) + "\n"

    assert cells(table(wide(1000))).shape == (1, 1000)
    for count in (1001, 200_000):
        with pytest.raises(InputError, match="1,000 columns"):
            table(wide(count))


def test_what_is_no_table_is_told_apart(table, tmp_path):
    with pytest.raises(UnknownFormatError, match="Save the sheet as CSV"):
        table(b"PK\3\4" + bytes(range(32)))
    with pytest.raises(UnknownFormatError, match="no rows of numbers"):
        table("Dear colleague,\nno data today.\n")
    with pytest.raises(InputError, match="empty"):
        table("")
    with pytest.raises(InputError, match="is a folder"):
        open_table(tmp_path)
    table(CLEAN)
    with pytest.raises(InputError, match="over the limit"):
        read_text(tmp_path / "table", limit=10)


@pytest.mark.parametrize(
    ("unit", "quantity", "factor"),
    [
        ("kg·m²", "inertia", 1),
        ("g mm^2", "inertia", 1e-9),
        ("lb in²", "inertia", 2.926397e-4),
        ("oz-in", "torque", 7.061552e-3),
        ("kgf", "force", 9.80665),
        ("RPM", "angular_speed", 0.1047198),
        ("m s⁻²", "acceleration", 1),
        ("μs", "time", 1e-6),
    ],
)
def test_units_have_their_published_sizes(unit, quantity, factor):
    assert si_factor(unit, quantity) == pytest.approx(factor, rel=1e-6)


@pytest.mark.parametrize("text", ["1,234.5", "1.234,5", "1 234,5", "1'234.5", "1234,5", "+1.2345E3"])
def test_numbers_may_be_grouped(text):
    assert parse_number(text) == 1234.5


@pytest.mark.filterwarnings("error")
def test_damaged_tables_never_crash(table):
    rng, outcomes = random.Random(0), set()
    for content in list(SAVED.values()) * 25:
        try:
            got = table(mutated(content.encode() if isinstance(content, str) else content, rng))
            assert not np.isinf(cells(got)).any()
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_numbers_are_read_exactly_as_python_reads_them(tmp_path):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=4000) * 10.0 ** rng.integers(-12, 12, 4000)
    texts = [form % x for x in numbers.tolist() for form in ("%r", "%.18e", "%+.4f", "%.25f")]
    texts += [
        "9007199254740993",
        "9007199254740992.5",
        "1e-320",
        "1e22",
        "1e23",
        ".5",
        "-0.0",
        "0" * 30 + "7",
    ]
    (tmp_path / "a").write_text("a,b\n" + "".join(f"0.5,{text}\n" for text in texts))
    assert cells(open_table(tmp_path / "a"))[:, 1].tolist() == list(map(float, texts))


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
def test_the_compiled_parser_agrees_with_the_careful_one(delimiter, mark, tmp_path, monkeypatch):
    rng = np.random.default_rng(1)
    odd = ["", " ", "nan", "NaN", "nano", "-", "1e", "1e999", "1.2.3", '"4.5"', '"a, b"', '"7', "#", "x", "é"]
    odd += ["(s)", "3 g", "1,234", "1_0", "+.5", "5.", "1e+2", " 8 ", "inf", "0x1", "1e12345"]
    lines = [delimiter.join("abc")] + [delimiter.join([f"1{mark}5"] * 3)] * 3000
    for _ in range(3000):
        row = [rng.choice(odd) if rng.random() < 0.1 else f"{rng.normal():.3f}" for _ in range(4)]
        lines.append(delimiter.join(x.replace(".", mark) for x in row[: rng.choice([2, 3, 3, 3, 3, 3, 4])]))
    (tmp_path / "a").write_text("\n".join(lines) + "\n", encoding="utf-8")
    table = open_table(tmp_path / "a")
    wanted = [[table.columns[2], table.columns[0]]]
    quick, _ = tables._read(table, wanted)
    monkeypatch.setattr(tables.plain_rows, "parse", lambda text, *_: list(enumerate(text.split(b"\n")[:-1])))
    careful, _ = tables._read(table, wanted)
    np.testing.assert_array_equal(quick.lines, careful.lines)
    np.testing.assert_array_equal(quick.groups[0], careful.groups[0])
