"""How CAD programs and people write numbers and units. Patterns match what `simplified` returns."""

import re
import unicodedata

from geomquad.errors import InputError
from geomquad.text.units import UNITS, Decimal, parse_number

# The programs spell units out, in the language that they are set to.
_MASSES = UNITS["mass"] | {
    **dict.fromkeys(("kilogramm", "kilogrammes", "kilogramos"), 1.0),
    **dict.fromkeys(("gramme", "grammes", "gramos"), 1e-3),
    **dict.fromkeys(("lbmass", "poundmass", "pound mass"), UNITS["mass"]["lb"]),
    **dict.fromkeys(("ouncemass", "ounce mass"), UNITS["mass"]["oz"]),
    **dict.fromkeys(("slug", "slugs"), 14.593902937),
    "tonne": 1e3,
}
_LENGTHS = UNITS["length"] | {
    prefix + metre: factor
    for prefix, factor in {"": 1.0, "centi": 1e-2, "zenti": 1e-2, "milli": 1e-3, "mili": 1e-3}.items()
    for metre in ("meter", "meters", "metre", "metres", "metros")
}
_LENGTHS["foot"] = _LENGTHS["ft"]
MASS_UNIT, _LENGTH = ("|".join(sorted(units, key=len, reverse=True)) for units in (_MASSES, _LENGTHS))
_AREA = rf"(?:square|sq\.?|quadrat) ?(?:{_LENGTH})|(?:{_LENGTH})(?: ?\^? ?2| squared| carres?| cuadrados?)"
_TIMES = r"[ *.x_-]{0,6}"
INERTIA_UNIT = re.compile(
    rf"(?<![a-z])(?:({MASS_UNIT}){_TIMES}({_AREA})|({_AREA}){_TIMES}({MASS_UNIT}))(?![a-z\d])"
)
NUMBER = r"(?<![\w^.])[-+]?(?:\d{1,30}(?:[.,]\d{1,30}){0,8}|\.\d{1,30})\.?(?:e[-+]?\d{1,3})?(?!\d)"

_SUPERSCRIPTS = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SYMBOLS = str.maketrans(dict.fromkeys("·⋅•×∙", "*") | dict.fromkeys("−–", "-") | dict.fromkeys('{}$"', ""))
_LATEX = re.compile(r"\\(?:begin|end)\w+|\\(?:mathrm|text)|\\[ ,;]")
_POWER_OF_TEN = re.compile(r"(?<=\d) ?[*x] ?10\^\(?([-+]?\d{1,3})\)?")


def simplified(text: str) -> str:
    """Lower case without accents, one space for many, and one spelling for signs, products and powers."""
    text = _SUPERSCRIPTS.sub(r"^\g<0>", text)
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text)).lower().translate(_SYMBOLS)
    text = _LATEX.sub(" ", re.sub(r"\\cdot|\\times", "*", text.replace("**2", "^2")))
    return _POWER_OF_TEN.sub(r"e\1", re.sub(r"\n\s+", "\n", re.sub(r"[^\S\n]+", " ", text)))


def kilograms(unit: str) -> float:
    return _MASSES[unit]


def inertia_units(text: str) -> list[float]:
    """The size [kg m²] of each unit of inertia that the text names."""
    sizes = []
    for found in INERTIA_UNIT.finditer(text):
        length = re.sub(r"squared?|sq\.?|quadrat|carres?|cuadrados?|[ ^2]", "", found[2] or found[3])
        sizes.append(kilograms(found[1] or found[4]) * _LENGTHS[length] ** 2)
    return sizes


def to_float(word: str, decimal: Decimal) -> float:
    try:
        return parse_number(word.replace(".e", "e").rstrip("."), decimal)
    except ValueError as error:
        raise InputError(f'"{word}" {error}. Write it with a decimal point, and no other mark.') from None
