"""Mass properties as text: the reports of CAD programs, and what a person types.

All of them print labelled entries such as Ixx, so one parser serves. They differ in where the unit
stands, in which of their tensors is about the centre of mass, and in the sign of the products.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from math import nan

import numpy as np

from geomquad.arrays import Array
from geomquad.errors import InputError, UnknownFormatError
from geomquad.text.units import Decimal, decimal_mark
from identification.cad.bodies import MassProperties
from identification.cad.notation import (
    INERTIA_UNIT,
    MASS_UNIT,
    NUMBER,
    inertia_units,
    kilograms,
    simplified,
    to_float,
)

_PROGRAMS = {
    "SolidWorks": r"tensor notation|output coordinate system|\bp[xyz] ?=|ausgabekoordinaten",
    "Creo": r"inertia at center of gravity with respect",
    "Fusion 360": r"moment of inertia at (?:center of mass|origin)",
    "Onshape": r"\blxx\b",
}
_LABEL = re.compile(r"(?<![a-z])([ilj])_?([xyz]{2})(?![a-z])")
_AT_CENTRE = re.compile(r"cent(?:er|re) of (?:mass|gravity)|centroid|\bc\.?o?\.?[gm]\b|schwerpunkt")
_ELSEWHERE = re.compile(r"origin|taken at the output|inertia with respect to|ursprung")
_BRACKETED = r"[(\[] ?([^()\[\]\n]{0,30}?) ?[)\]]"
_MASS = re.compile(
    rf"^[ #%*|/,;-]{{0,8}}(?:total |take-?off )?(?:masse?|masa|weight|m)\b ?(?:{_BRACKETED})?"
    rf"[\s=:,;|*]{{0,20}}(?:override\s{{1,20}})?({NUMBER})[ ,;|#(\[]{{0,6}}({MASS_UNIT}|)(?![a-z])",
    re.MULTILINE,
)
_SCALE = re.compile(r"10\^|(?<![\w.,])(?:1(?:\.0)?)?e-\d|[*/] ?10{2,}")
_HEADING_LENGTH = 300
_MOST_ENTRIES = 10_000
_LONGEST_TYPED = 100_000  # characters; anything longer without labels is some other table
_FOREIGN = "it holds no inertia. Give a mass properties report, URDF, SDF, MJCF or a typed matrix."
_SYMMETRY = 1e-3  # of the largest entry


@dataclass
class _Block:
    """One tensor as printed."""

    letter: str
    heading: str  # the text between it and the numbers before
    body: str = ""
    entries: dict[str, str] = field(default_factory=dict)  # "xy": its number

    @property
    def at_centre(self) -> bool | None:
        """Whether it is about the centre of mass, as the nearest words tell; None if none do."""
        if self.letter == "l":
            return True
        for line in reversed(self.heading.splitlines()):
            if _AT_CENTRE.search(line) or _ELSEWHERE.search(line):
                return bool(_AT_CENTRE.search(line))
        return None


def read_report(text: str) -> MassProperties:
    text = text.strip()
    if len(text) > _LONGEST_TYPED and not re.search("[ijlIJL]_?(?:zz|ZZ)", text):
        raise UnknownFormatError(_FOREIGN)
    text = _with_separators_as_spaces(simplified(text))
    blocks = [block for block in _blocks(text) if {"xx", "yy", "zz"} & block.entries.keys()]
    block = _about_centre(blocks) if blocks else _unlabelled(text)
    kind = next((name for name, sign in _PROGRAMS.items() if re.search(sign, text)), "typed matrix")
    mass_line = _MASS.search(text)
    printed = [word for each in blocks or [block] for word in each.entries.values()]
    mark = decimal_mark(printed + ([mass_line[2]] if mass_line else []))
    J = _matrix({axes: to_float(word, mark) for axes, word in block.entries.items()}) * _unit(block, text)
    if kind == "SolidWorks" and "negative tensor notation" not in text:
        J = 2 * np.diag(np.diag(J)) - J  # it prints ∫xy dm, whose negative the tensor holds
    mass, warnings = _mass(mass_line, mark)
    return MassProperties(mass, J, kind=kind, warnings=warnings)


def _with_separators_as_spaces(text: str) -> str:
    """Commas between numbers go, unless each could be a decimal comma or group thousands."""
    runs = re.findall(r"[\d.,e+-]+", text)
    listed = any(
        "," in run and not re.fullmatch(r"[-+]?(?:[\d.]*,\d+|\d{1,3}(?:,\d{3})+\.?\d*)(?:e[-+]?\d+)?", run)
        for run in (run.strip(",.") for run in runs if re.search(r"\d,[-+.\d]", run))
    )
    return text.replace(",", " ") if listed else text


def _blocks(text: str) -> Iterator[_Block]:
    """A run of labels takes the numbers that follow it: "Ixx = 1" and "Ixx Ixy Ixz 1 2 3" alike."""
    labels = list(islice(_LABEL.finditer(text), _MOST_ENTRIES))
    block, waiting, done = None, [], 0
    for label, limit in zip(labels, [found.start() for found in labels[1:]] + [len(text)], strict=False):
        waiting.append(label)
        values = _leading_numbers(text[label.end() : min(limit, label.end() + _HEADING_LENGTH)])
        if not values:
            continue
        named, waiting = waiting[-len(values) :], []
        if block is None or block.letter != named[0][1] or any(each[2] in block.entries for each in named):
            if block:
                yield block
            block = _Block(
                named[0][1], text[max(done, named[0].start() - _HEADING_LENGTH) : named[0].start()]
            )
            done = named[0].start()
        if len(values) != len(named):
            raise InputError(f"{label[0].capitalize()} has several numbers. Write each as Ixx = NUMBER.")
        block.entries.update({each[2]: value[0] for each, value in zip(named, values, strict=True)})
        end = label.end() + values[-1].end()
        rest_of_line = text[end : min(limit, end + _HEADING_LENGTH)].partition("\n")[0]
        block.body += text[done:end] + rest_of_line
        done = end + len(rest_of_line)
    if block:
        yield block


def _leading_numbers(text: str) -> list[re.Match[str]]:
    """The numbers at the start of the text, as far as the end of their line."""
    bare = INERTIA_UNIT.sub(lambda unit: " " * len(unit[0]), text)
    first = re.match(rf"[\s=:,;|()\[\]*]*(?={NUMBER})", bare)
    if first is None:
        return []
    rest = re.compile(r"[\d.,e+\- ;|]*").match(bare, first.end())
    return list(re.compile(NUMBER).finditer(bare, first.end(), rest.end() if rest else len(bare)))


def _about_centre(blocks: list[_Block]) -> _Block:
    whole = [block for block in blocks if {"xx", "yy", "zz"} <= block.entries.keys()]
    if not whole:
        raise InputError("it does not give all of Ixx, Iyy and Izz. Copy the whole report.")
    central = [b for b in whole if b.letter == "l"] or [b for b in whole if b.at_centre]
    candidates = central or [block for block in whole if block.at_centre is None]
    if not candidates:
        raise InputError(
            "its inertia is not about the centre of mass. Copy the whole report, which has both."
        )
    if any(block.entries != candidates[0].entries for block in candidates):
        raise InputError(
            f"it holds {len(candidates)} different tensors. Keep only the one of the whole vehicle, "
            "about its centre of mass."
        )
    return candidates[0]


def _unlabelled(text: str) -> _Block:
    """Three rows of three numbers, or the three moments alone."""
    rows = []
    for line in _MASS.sub("m", text[:_LONGEST_TYPED]).splitlines():
        if len(line) > _HEADING_LENGTH:
            continue
        line = re.split(r"#|%|//", INERTIA_UNIT.sub(" ", line))[0]
        line = re.sub(r"^.*[=:]|^[ |]*[xyz]\b|diag|(?:np\.)?array", " ", line)
        if not re.sub(rf"{NUMBER}|[ ,;|&\\()\[\]]", "", line):
            rows += [row] if (row := re.findall(NUMBER, line)) else []
    lengths, words = {len(row) for row in rows}, [word for row in rows for word in row]
    is_matrix = len(words) == 9 and lengths <= {3, 9}
    speaks_of_inertia = bool(re.search(r"inertia|^ ?[ij](?:_?cad)? ?=", text, re.MULTILINE))
    has_unit = bool(INERTIA_UNIT.search(text))
    if not (speaks_of_inertia or has_unit or (is_matrix and words[1] == words[3] and words[5] == words[7])):
        raise UnknownFormatError(_FOREIGN)
    if not is_matrix and [len(row) for row in rows] != [3]:
        error = InputError if has_unit and words else UnknownFormatError
        raise error(
            "it holds no inertia matrix. Type three rows of three numbers, and a unit such as kg m^2."
        )
    keys = [a + b for a in "xyz" for b in "xyz"] if is_matrix else ["xx", "yy", "zz"]
    return _Block("j", "", text, dict(zip(keys, words, strict=True)))


def _unit(block: _Block, text: str) -> float:
    """The size [kg m²] of the unit that stands in the block, else last above it, else anywhere."""
    if _SCALE.search(_MASS.sub("", block.heading + _bare(block))):
        raise InputError("its unit has a power of ten. Multiply it into the numbers, or use kg mm^2.")
    sizes = set(inertia_units(block.body) or inertia_units(block.heading)[-1:] or inertia_units(text))
    if len(sizes) != 1:
        raise InputError(
            f"its inertia has {'several units' if sizes else 'no unit'}. "
            "Write one above the numbers, such as kg m^2 or g mm^2."
        )
    return sizes.pop()


def _bare(block: _Block) -> str:
    """The block's text without its entries."""
    body = block.body
    for word in block.entries.values():
        body = re.sub(rf"(?<![\w.]){re.escape(word)}(?!\d)", " ", body, count=1)
    return body


def _matrix(entries: dict[str, float]) -> Array:
    J = np.array([[entries.get(a + b, entries.get(b + a, 0.0)) for b in "xyz"] for a in "xyz"])
    if abs(J - J.T).max() > _SYMMETRY * abs(J).max():
        raise InputError("its inertia matrix is not symmetric. Check the products, such as Ixy against Iyx.")
    return (J + J.T) / 2


def _mass(line: re.Match[str] | None, mark: Decimal) -> tuple[float, tuple[str, ...]]:
    """The mass [kg], and a warning if it is there but cannot be used."""
    if line is None:
        return nan, ()
    unit = line[3] or line[1] or ""
    if not re.fullmatch(MASS_UNIT, unit):
        return nan, (f"Its mass, {line[2]}, has no unit and is ignored. Write kg or g after it.",)
    if (mass := to_float(line[2], mark) * kilograms(unit)) <= 0:
        return nan, ("Its mass is not above zero and is ignored. Export it with more decimals.",)
    return mass, ()
