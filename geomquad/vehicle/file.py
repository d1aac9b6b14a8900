"""vehicle.toml as text."""

import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields
from difflib import get_close_matches
from math import nan
from os import PathLike
from typing import Any

import tomlkit

from geomquad.errors import InputError
from geomquad.text.decoding import MB, read_text
from geomquad.text.loose_toml import strict_toml
from geomquad.text.units import decimal_mark, factor_to, parse_number, spelling
from geomquad.vehicle.autopilot import Autopilot
from geomquad.vehicle.flown import Flown
from geomquad.vehicle.gains import Gains
from geomquad.vehicle.parameters import BY_NAME, NUMBERS
from geomquad.vehicle.rate_loop import RateLoop
from geomquad.vehicle.roughness import Roughness
from geomquad.vehicle.uncertainty import Uncertainty

FORMAT = 1
MAX_BYTES = 1 * MB

# The SI unit of every key that holds numbers.
_UNITS = {key: parameter.unit for key, parameter in NUMBERS.items()}
_UNITS |= {"rotor_positions": "m", "max_body_rate": "rad/s"}
_SWITCHES = ("spin_reversed", "layout_checked", "torque_offset_signed")
_TABLES: dict[str, Any] = {
    "gains": Gains,
    "uncertainty": Uncertainty,
    "flown": Flown,
    "autopilot": Autopilot,
    "rate_loop": RateLoop,
    "roughness": Roughness,
}
KEYS = (*_UNITS, "layout", *_SWITCHES, *_TABLES, "log_masses")

# Names that spelling alone would not lead to the key.
_OTHER_NAMES = {"weight": "mass", "m": "mass", "arm": "arm_length", "l": "arm_length", "frame": "layout"}
_OTHER_NAMES |= {"c": "thrust_coefficient", "b1": "torque_coefficient", "b2": "torque_offset"}
_OTHER_NAMES |= {"theta1": "speed_offset", "theta2": "speed_gain", "tau": "motor_time_constant"}
_OTHER_NAMES |= dict.fromkeys(("j", "ixx", "iyy", "izz"), "inertia")
_OTHER_NAMES |= {name.lower(): parameter.key for name, parameter in BY_NAME.items()}
_TRUTH = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}
_QUANTITY = re.compile(r"([+-]?[.,]?\d[\d.,' ]{0,40}(?:[eE][+-]?\d+)?)(.*)", re.DOTALL)


def read_table(path: str | PathLike[str]) -> dict[str, Any]:
    """The keys that the file gives, and only those, as keyword arguments of `Vehicle`."""
    document = read_document(path)
    texts = re.findall(r"'(\d+,\d+)", repr(document))
    try:
        return _keywords(document, has_commas=decimal_mark(texts) == ",")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_document(path: str | PathLike[str]) -> dict[str, Any]:
    """The file's tables and keys as they were typed."""
    text = strict_toml(read_text(path, limit=MAX_BYTES))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "Its lists are nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
        raise InputError(f"{path}: {cause}. Give each key once, on a line such as: mass = 0.605") from None


def typed_value(key: str, text: str) -> float:
    """One number as vehicle.toml would take it, such as "720g" or "0,72" for the mass."""
    return _in_si(key, text, _UNITS[key], has_commas=decimal_mark(re.findall(r"\d+,\d+", text)) == ",")


def format_table(table: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    document = tomlkit.document()
    document["format"] = FORMAT
    for key, value in sorted(table.items(), key=lambda entry: isinstance(entry[1], dict)):
        item = _item(value)
        document[key] = item.comment(comments[key]) if key in comments else item
    return tomlkit.dumps(document)


def _item(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _item(part) for key, part in value.items()}
    item = tomlkit.item(value)
    return item.multiline(True) if isinstance(value, list) and value and isinstance(value[0], list) else item


def _keywords(document: dict[str, Any], has_commas: bool) -> dict[str, Any]:
    # First, since a newer format may have keys that this one lacks.
    _check_format(next((value for key, value in document.items() if key.lower() == "format"), FORMAT))
    # [columns] describes the logs, whose readers take it.
    document = {key: value for key, value in document.items() if key.lower() != "columns"}
    table = _by_key(document, (*KEYS, "format", "undetermined"), "")
    table.pop("format", None)
    undetermined = table.pop("undetermined", [])
    for key, value in table.items():
        if key in _UNITS:
            table[key] = _in_si(key, value, _UNITS[key], has_commas)
        elif key in _SWITCHES:
            table[key] = _TRUTH.get(str(value).strip().lower(), value)
        elif key in _TABLES:
            table[key] = _section(key, value, has_commas)
        elif key == "log_masses":
            table[key] = _masses(value, has_commas) if isinstance(value, dict) else value
        else:
            table[key] = str(value).strip().lower()
    names = undetermined if isinstance(undetermined, list) else [undetermined]
    # A value that was typed in since takes the place of the missing one.
    return {_key(str(name), _UNITS, " in undetermined"): nan for name in names} | table


def _check_format(number: Any) -> None:
    if str(number) in (str(FORMAT), str(float(FORMAT))):
        return
    if isinstance(number, int | float) and number > FORMAT:
        raise InputError(
            f"it is of format {number}, and this version reads format {FORMAT}. Upgrade geomquad."
        )
    raise InputError(f"format is {number!r:.40}. Write format = {FORMAT}, or leave it out.")


def _by_key(typed: dict[str, Any], known: Collection[str], place: str) -> dict[str, Any]:
    table = {}
    for name, value in typed.items():
        if (key := _key(name, known, place)) in table:
            raise InputError(f"{key} is given twice{place}. Delete one.")
        table[key] = value
    return table


def _key(typed: str, known: Collection[str], place: str) -> str:
    """The key that was meant, in whatever case and with whatever between its words."""
    name = re.sub(r"[\s-]+", "_", typed.strip().lower())
    matches = (
        [typed]
        if typed in known
        else [key for key in known if key.lower().replace("_", "") == name.replace("_", "")]
    )
    if len(matches) == 1:
        return matches[0]
    if not matches and place.startswith(" in [") and name in KEYS:
        raise InputError(f"{name} stands{place}, where it does not belong. Move it above the first [table].")
    guesses = matches or [key for key in known if key == _OTHER_NAMES.get(name)]
    guesses = guesses or get_close_matches(name[:60], list(known), n=1)
    guesses = guesses or [key for key in known if len(key) > 2 and key in name][:1]
    cure = "Did you mean " + " or ".join(f'"{key}"' for key in guesses) + "?"
    raise InputError(
        f'"{typed:.60}"{place} is not a key. {cure if guesses else "The keys are " + ", ".join(known) + "."}'
    )


def _section(key: str, typed: Any, has_commas: bool) -> Any:
    parts = {part.name: part for part in fields(_TABLES[key])}
    if not isinstance(typed, dict):
        raise InputError(f"{key} must be a table: a line [{key}], and below it {', '.join(parts)}.")
    table = _by_key(typed, parts, f" in [{key}]")
    needed = [name for name, part in parts.items() if part.default is part.default_factory is MISSING]
    if absent := [name for name in needed if name not in table]:
        raise InputError(
            f"[{key}] lacks {', '.join(absent)}. Add what is missing, or delete the whole table."
        )
    if not isinstance(table.get("names", []), list):
        raise InputError(f"{key}.names must be a list of parameter names.")
    numbers = {
        name: _in_si(f"{key}.{name}", value, "s" * name.endswith(("delay", "lag")), has_commas)
        for name, value in table.items()
        if name not in ("names", "kind", "version", "replay", "parameters")
    }
    return _TABLES[key](**(table | numbers))


def _masses(typed: dict[str, Any], has_commas: bool, stem: str = "") -> dict[str, Any]:
    masses: dict[str, Any] = {}
    for name, value in typed.items():
        if isinstance(value, dict):  # TOML reads a.ulg, unquoted, as a table
            masses |= _masses(value, has_commas, f"{stem}{name}.")
        else:
            masses[stem + name] = _in_si(f"{stem}{name} in [log_masses]", value, "kg", has_commas)
    return masses


def _in_si(key: str, value: Any, si_unit: str, has_commas: bool, depth: int = 0) -> Any:
    """Numbers in place of texts such as "0,605" and "27 g". `Vehicle` checks the rest."""
    if isinstance(value, list) and depth < 2:
        return [_in_si(key, part, si_unit, has_commas, depth + 1) for part in value]
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"{key} holds {value!r:.40}, where a number belongs.")
    if not isinstance(value, str):
        return value
    if not value.strip():
        raise InputError(f"{key} has no value. Type one, or delete the line.")
    match = _QUANTITY.fullmatch(value.strip())
    number, unit = (match[1].strip(), match[2].strip(" []()")) if match else ("no number", "")
    try:
        size = parse_number(number, "," if has_commas and "," in number else "")
    except ValueError as error:
        example = f", in {si_unit}" if si_unit not in ("", "1") else ""
        raise InputError(
            f'{key} holds "{value.strip():.40}", which {error}. Write it with a decimal point{example}.'
        ) from None
    if not unit or spelling(unit) == spelling(si_unit):
        return size
    if not (factor := factor_to(si_unit, unit)):
        raise InputError(
            f'{key} cannot be in "{unit:.40}". Give it in {si_unit or "SI units"}, as a plain number.'
        )
    return float(f"{size * factor:.15g}")  # so that 27 g is exactly 0.027
