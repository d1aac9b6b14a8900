"""Works out, from its first lines, how a table was typed: delimiter, header, units and decimal mark."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from statistics import median_low

from geomquad.text.units import Decimal, decimal_mark, is_number, is_unit, split_unit

# In order of preference: a comma or a space may also be part of a number.
DELIMITERS = ("\t", ";", "|", ",", " ")
_RULE = re.compile(r"[-\s|:+=,;]+")
_SHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[\[(][^\])]*[\])])?')
_BRACKETED = re.compile(r"(.*?)[\[(]([^\[\]()]*)[\])]")
_DIVIDED = re.compile(r"(.+?)(?: in |,|/)(.+)")
_CHARACTERS_TO_JUDGE = 8000


@dataclass(frozen=True)
class Layout:
    delimiter: str = ","  # " " stands for any white space
    decimal: Decimal = "."
    headers: tuple[str, ...] = ()  # one for each column; "" where it has none
    units: tuple[str, ...] = ()  # those that stand below the header, in a row of their own or in the cells
    start: int = 0  # the number of lines above the first row
    title: tuple[str, ...] = ()  # the lines above the header


def is_comment(line: str) -> bool:
    """Whether this is blank, a comment, or a rule or a fence such as Markdown has."""
    line = line.strip()
    if line[:1] in "#%":
        return not _SHEET_ERROR.match(line)
    return line.startswith("```") or bool(_RULE.fullmatch(line))


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes, padding or the empty cells at its end."""
    if delimiter == " ":
        return [cell.strip('"') for cell in _WORD.findall(line)]
    if delimiter == "|":
        return [cell.strip(" \t*`") for cell in line.strip().removeprefix("|").rstrip("| ").split("|")]
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().strip("'“”") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_header(header: str) -> tuple[str, str]:
    """The name and the unit in "Thrust (g)", "Thrust [g]", "Thrust, g", "Thrust in g" or "Thrust / g"."""
    if len(header) > 200:
        return header, ""
    if (match := _BRACKETED.fullmatch(header)) and (not match[2].isdigit() or match[1].endswith(" ")):
        return match[1].strip(), match[2].strip()
    if (match := _DIVIDED.fullmatch(header)) and is_unit(match[2]) and not is_unit(header.split()[-1][1:]):
        return match[1].strip(), match[2].strip()
    name, _, last = header.rpartition(" ")
    if name and is_unit(last) and not last.isalnum():
        return name.removesuffix(" in").rstrip(" ,/"), last
    if match and is_unit(match[2]):
        return match[1].strip(), match[2].strip()
    return (header[:-1], "%") if header.endswith("%") else (header, "")


def find_layout(lines: list[str]) -> Layout | None:
    """The layout of the table that these lines begin, or None if they hold no row of numbers."""
    body = [index for index, line in enumerate(lines) if not is_comment(line)]
    delimiter = _delimiter([lines[index] for index in body])
    rows = {index: split_cells(lines[index], delimiter) for index in body}
    counts = {index: count for index, cells in rows.items() if (count := _count_numbers(cells))}
    if not counts:
        return None
    # Weighted by their numbers, the rows of the table outvote a long preamble of names and values.
    usual = median_low([count for count in counts.values() for _ in range(count)])
    first = next(index for index, count in counts.items() if count >= usual)
    above = {
        index: split_cells(line.lstrip("#% "), delimiter)
        for index, line in enumerate(lines[:first])
        if index not in counts
    }
    at = _header_line(above, len(rows[first]), usual)
    start = min(index for index in counts if 2 * counts[index] > usual) if at is None else at + 1
    headers, units = above.get(-1 if at is None else at, []), list[str]()
    below = next(index for index in body if index >= start and any(rows[index]))
    if at is not None and _is_unit_row(rows[below]) and below < first:
        units, start = [cell.strip("[]() ") for cell in rows[below]], below + 1
    data = [rows[index] for index in counts if index >= start]
    width = len(headers) or max(len(cells) for cells in data)
    cells = [[split_unit(row[at]) for row in data if at < len(row)] for at in range(width)]
    units = [*units, *[""] * width][:width]
    decimal = decimal_mark([number for column in cells for number, _ in column])
    return Layout(
        delimiter,
        decimal or ("," if delimiter == ";" and not _has_points(data) else ""),
        tuple(headers or [""] * width),
        tuple(unit or _commonest_unit(column) for unit, column in zip(units, cells, strict=True)),
        start,
        tuple(line for line in lines[: start if at is None else at] if line.strip()),
    )


def _count_numbers(cells: list[str]) -> int:
    return sum(is_number(cell) or bool(split_unit(cell)[1]) for cell in cells)


def _delimiter(lines: list[str]) -> str:
    """The delimiter that yields the most numbers, and then the least text."""
    lines = [line for line in lines if any(map(str.isdigit, line))]
    judged = lines[-max(3, _CHARACTERS_TO_JUDGE // max(map(len, lines), default=1)) :]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [list(filter(None, split_cells(line, delimiter))) for line in judged]
        counts = [
            (count, len(cells) - count) for cells, count in zip(rows, map(_count_numbers, rows), strict=True)
        ]
        # White space alone would find numbers in sentences.
        found = sum(max(numbers - words, 0) if delimiter == " " else numbers for numbers, words in counts)
        return found, -sum(words for _, words in counts)

    # All those that the lines lack score alike, and the first stands for them.
    absent = [mark for mark in DELIMITERS[:-1] if not any(mark in line for line in judged)]
    return max((mark for mark in DELIMITERS if mark not in absent[1:]), key=score)


def _header_line(above: dict[int, list[str]], width: int, numbers: int) -> int | None:
    """Of the lines of text above the first full row, the last that best names its cells."""

    def merit(index: int) -> tuple[int, bool, int, int]:
        cells = above[index]
        named = sum(any(map(str.isalpha, cell)) for cell in cells)
        return min(named, numbers), not _is_unit_row(cells), -max(len(cells) - width, 0) // width, index

    best = max(above, key=merit, default=None)
    return best if best is not None and 2 * merit(best)[0] > min(numbers, 2) else None


def _is_unit_row(cells: list[str]) -> bool:
    units = [cell.strip("[]() -") for cell in cells]
    return 2 * sum(map(is_unit, units)) > sum(map(bool, units))


def _has_points(rows: list[list[str]]) -> bool:
    return any("." in cell and is_number(cell) for cells in rows for cell in cells)


def _commonest_unit(cells: list[tuple[str, str]]) -> str:
    units = Counter(unit for _, unit in cells if unit)
    return units.most_common(1)[0][0] if units else ""
