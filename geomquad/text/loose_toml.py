"""Turns a vehicle.toml as people type it into strict TOML, line for line.

What TOML cannot take (0,605 or 27 g or a bare word) becomes a string, for its key to interpret.
"""

import json
import re
import tomllib

_QUOTES = str.maketrans("“”„«»‘’‚`´", "\"\"\"\"\"'''''")
_FENCE = re.compile(r"^```.*", re.MULTILINE)  # around a file pasted from a page
_ASSIGNMENT = re.compile(r"([^=:\[\]]+)[=:](.*)", re.DOTALL)
_INNERMOST_LIST = re.compile(r"\[([^\[\]]*)\]")
_DECIMAL_COMMA = re.compile(r"\d,\d")
_LONGEST_TYPED = 2000  # characters in a statement; a longer one was written by a program


def strict_toml(text: str) -> str:
    """Each statement stays on its line, so that an error in the result points into the user's file."""
    statements, pending, depth = [], [], 0
    for line in _FENCE.sub("", text).translate(_QUOTES).split("\n"):
        code = line.partition("#")[0]
        pending.append(code)
        depth += code.count("[") - code.count("]")
        if depth <= 0:
            statements.append(_repaired(" ".join(pending).strip()) + "\n" * len(pending))
            pending, depth = [], 0
    return "".join(statements) + "\n".join(pending)


def _repaired(statement: str) -> str:
    match = _ASSIGNMENT.fullmatch(statement)
    if not match or len(statement) > _LONGEST_TYPED:
        return statement
    key, value = match[1].strip(), match[2].strip().rstrip(";").strip()
    key = key if re.fullmatch(r"[\w.-]+", key, re.ASCII) else _string(key)
    if value.startswith("(") and value.endswith(")"):
        value = f"[{value[1:-1]}]"
    lists = _INNERMOST_LIST.findall(value)
    if not value or value.startswith("{") or (_is_toml(value) and not any(map(_has_decimal_commas, lists))):
        return f"{key} = {value}"
    if not value.startswith("["):
        return f"{key} = {_string(value)}"
    body, _, unit = value.rpartition("]")

    def quoted(row: re.Match[str]) -> str:
        return "[" + ", ".join(_string(f"{item} {unit}") for item in _items(row[1])) + "]"

    return f"{key} = " + re.sub(r"\][\s;]*\[", "], [", _INNERMOST_LIST.sub(quoted, f"{body}]"))


def _is_toml(value: str) -> bool:
    try:
        tomllib.loads(f"key = {value}")
    except (ValueError, RecursionError):
        return False
    return True


def _has_decimal_commas(row: str) -> bool:
    """As in [1,59e-3, 1,48e-3, 2,77e-3], which TOML would take for six numbers."""
    return sum(bool(_DECIMAL_COMMA.search(item)) and item.count(",") == 1 for item in row.split(", ")) > 1


def _items(row: str) -> list[str]:
    separator = ";" if ";" in row else ", " if ", " in row else None if " " in row.strip() else ","
    return [item.strip() for item in row.split(separator) if item.strip()]


def _string(text: str) -> str:
    return json.dumps(text.strip().strip("\"'"), ensure_ascii=False)
