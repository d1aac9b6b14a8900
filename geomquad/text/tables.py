"""Reads a table of numbers, however it was typed or exported.

`open_table` looks only at the first lines, so that a reader can tell cheaply whether the columns are its own.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from io import StringIO
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from geomquad.arrays import Array
from geomquad.errors import InputError, UnknownFormatError
from geomquad.text.decoding import MAX_FILE_BYTES, checked_size, open_text, plain
from geomquad.text.table_layout import Layout, find_layout, is_comment, split_cells, split_header
from geomquad.text.units import UNITS, is_absent, is_number, parse_number, si_factor, spelling, split_unit

MAX_COLUMNS = 1000
_MAX_LINE = 1 << 17  # characters
_HEAD_LINES = 400
_BLOCK = 1 << 21  # characters parsed at a time


@dataclass(frozen=True)
class Column:
    index: int
    header: str  # as typed, for messages
    name: str  # lower case and without the unit: "esc_signal" for "ESC signal (µs)"
    unit: str  # as typed; "" if none is given


@dataclass(frozen=True)
class Rows:
    values: dict[Column, Array]  # as typed, not in SI; NaN for an empty cell
    lines: NDArray[np.int32]  # each row's line in the file, from 1
    warnings: list[str]  # without the file's name


@dataclass(frozen=True)
class Table:
    path: str | PathLike[str]
    columns: tuple[Column, ...]  # in a table without a header, their names are ""
    layout: Layout = Layout()
    kind: str = "CSV"  # the file's format
    text: str | None = None  # in place of the file's own, if that is not text

    @property
    def title(self) -> tuple[str, ...]:
        """The lines above the header."""
        return self.layout.title

    def find(self, *names: str, quantity: str | None = None) -> Column | None:
        """The column with the first of these names, whatever its case and punctuation.

        Given a quantity, a name may end in one of its units, as "time_us" does.
        """
        for name in (name.replace("_", "") for name in names):
            found = self._by_name.get(name) or [
                column
                for column in self._by_stem.get(name, ())
                if quantity and si_factor(column.unit, quantity)
            ]
            if len(found) > 1 and spelling(found[0].unit) == spelling(found[1].unit):
                raise InputError(
                    f"{self.path}: columns {found[0].index + 1} and {found[1].index + 1} are both called "
                    f'"{found[0].header}". Rename or remove one.'
                )
            if found:
                return found[0]
        return None

    def factor(self, column: Column, quantity: str, default: str | None = None) -> float:
        """What turns the column into SI. `default` is the unit of a column that states none."""
        unit = column.unit or default
        factor = si_factor(unit, quantity) if unit else None
        if factor is None:
            cause = f'"{unit}" is no unit of {quantity.replace("_", " ")}' if unit else "it has no unit"
            raise InputError(
                f'{self.path}: column "{column.header}" cannot be used: {cause}. '
                f'Name the unit in the header, as in "{column.name} [{next(iter(UNITS[quantity]))}]".'
            )
        return factor

    def read(self, columns: Sequence[Column]) -> Rows:
        """These columns. A cell that is neither a number nor empty is an error."""
        rows, faults = _read(self, columns)
        if faults.first:
            raise InputError(f"{self.path}, {faults.first}. Correct it, or delete the line.")
        return rows

    def salvage(self, columns: Sequence[Column]) -> Rows:
        """These columns without the damaged lines, which a warning counts. For logs, which can spare some."""
        rows, faults = _read(self, columns)
        if faults.count > len(rows.lines) / 10:
            raise InputError(f"{self.path}, {faults.first}. Correct it and the {faults.count - 1} like it.")
        if faults.count:
            rows.warnings.append(f"Left out {faults.count} damaged line(s). The first is {faults.first}.")
        return rows

    @cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        return _grouped(self.columns)

    @cached_property
    def _by_stem(self) -> dict[str, list[Column]]:
        """The columns without a unit, as if their last word or two were one."""
        return _grouped(
            replace(column, name="_".join(words[:at]), unit="/".join(words[at:]))
            for column, words in ((column, column.name.split("_")) for column in self.columns)
            for at in range(max(1, len(words) - 2), len(words))
            if not column.unit
        )


def _grouped(columns: Iterable[Column]) -> dict[str, list[Column]]:
    groups: dict[str, list[Column]] = {}
    for column in columns:
        groups.setdefault(column.name.replace("_", ""), []).append(column)
    return groups


@dataclass
class _Faults:
    count: int = 0
    first: str = ""
    warnings: list[str] = field(default_factory=list)


def open_table(path: str | PathLike[str], *, limit: int = MAX_FILE_BYTES) -> Table:
    """Find the table in a file. Raises UnknownFormatError if there is none, InputError if it is empty."""
    if not checked_size(path, limit):
        raise InputError(f"{path} is empty. Check that it was saved or copied whole.")
    with open_text(path, limit=limit) as file:
        return replace(table_in(path, file.read(2 * _MAX_LINE), "CSV"), text=None)


def table_in(path: str | PathLike[str], text: str, kind: str) -> Table:
    """The table in a text that stands for this file."""
    head = text[: 2 * _MAX_LINE]
    lines = plain(head).split("\n")
    lines = (lines[:-1] if len(head) == 2 * _MAX_LINE and len(lines) > 1 else lines)[:_HEAD_LINES]
    for line in lines[:10]:
        # A comma may be a decimal mark, and a name may be several words.
        if (
            max(line.count(";"), line.count("\t"), line.count(",") // 2, len(line.split()) // 10)
            > MAX_COLUMNS
        ):
            _refuse_width(path)
    layout = find_layout(_enough(lines))
    if (
        layout is None
        and len(typed := list(filter(str.strip, lines))) == 1
        and re.search("[,;\t].*[,;\t]", typed[0])
    ):
        raise InputError(f"{path} is empty below its header. Check that it was saved or copied whole.")
    if layout is None:
        raise UnknownFormatError(f"{path} holds no rows of numbers. Check that it is the right file.")
    return Table(path, columns_of(path, layout.headers, layout.units), layout, kind, text)


def columns_of(path: str | PathLike[str], headers: Sequence[str], units: Sequence[str]) -> tuple[Column, ...]:
    """`units` are those of the columns whose headers state none."""
    if len(headers) > MAX_COLUMNS:
        _refuse_width(path)
    columns = []
    for index, (header, unit_below) in enumerate(zip(headers, units, strict=True)):
        name, unit = split_header(header)
        columns.append(Column(index, header, column_name(name), (unit or unit_below).strip("-")))
    return tuple(columns)


def column_name(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def _refuse_width(path: str | PathLike[str]) -> None:
    raise InputError(f"{path} is over the limit of {MAX_COLUMNS:,} columns. Export fewer.")


def _enough(lines: list[str]) -> list[str]:
    """The lines up to the fortieth of the longest kind, which is past any preamble."""
    digits = [sum(map(line.count, "0123456789")) for line in lines]
    full = np.flatnonzero(np.array(digits) >= np.percentile(digits, 90) / 2)
    return lines[: full[60]] if len(full) > 60 and digits[full[60]] > 30 else lines


def _read(table: Table, columns: Sequence[Column]) -> tuple[Rows, _Faults]:
    faults = _Faults()
    # One array that grows in place needs half the memory of blocks joined at the end.
    values, numbers = {column: np.empty(0) for column in columns}, []
    for first, lines in _blocks(table, faults):
        block, at = _parse_quickly(table, list(values), lines), np.arange(len(lines), dtype=np.int32)
        if block is None:
            block, at = _parse_carefully(table, list(values), lines, first, faults)
        block[np.isinf(block)] = np.nan
        numbers.append(first + at)
        for part, array in zip(block.T, values.values(), strict=True):
            array.resize(len(array) + len(part), refcheck=False)
            array[len(array) - len(part) :] = part
    return Rows(values, np.concatenate([np.empty(0, np.int32), *numbers]), faults.warnings), faults


def _blocks(table: Table, faults: _Faults) -> Iterator[tuple[int, list[str]]]:
    """Runs of whole lines below the header, each with the number of its first."""
    number, rest, before = 1, "", list[str]()
    with open_text(table.path) if table.text is None else StringIO(table.text) as file:
        while text := file.read(_BLOCK):
            *lines, rest = (rest + plain(text)).split("\n")
            if len(rest) > _MAX_LINE or max(map(len, lines), default=0) > _MAX_LINE:
                raise InputError(
                    f"{table.path} has a line of over {_MAX_LINE:,} characters. Export it again."
                )
            skipped = max(table.layout.start + 1 - number, 0)
            if body := lines[skipped:]:
                yield number + skipped, body
            number, before = number + len(lines), (before + body[-30:])[-30:]
    if rest.strip() and _is_cut_off(rest, before, table.layout.delimiter):
        faults.warnings.append(f"Line {number}, the last, is cut off and was left out.")
    elif rest.strip():
        yield number, [rest]


def _is_cut_off(line: str, before: list[str], delimiter: str) -> bool:
    """Whether a last line that lacks its line end also lacks cells or digits that all before it have."""
    cells = split_cells(line, delimiter)
    rows = [row for text in before if any(map(is_number, row := split_cells(text, delimiter)))]
    if not rows or not any(map(is_number, cells)):
        return False
    if len(cells) < min(map(len, rows)) or re.fullmatch(
        r"[+-]|[+-]?\d*[.,]\d*[eE][+-]?|-?\d+[.,]", cells[-1]
    ):
        return True
    # Only a program writes twenty rows with the same number of digits.
    digits = {len(re.split("[.,]", row[-1].lstrip("+-"))[-1]) for row in rows}
    last = len(re.split("[.,]", cells[-1].lstrip("+-"))[-1])
    return len(rows) >= 20 and len(digits) == 1 and is_number(cells[-1]) and last < min(digits)


def _parse_quickly(table: Table, columns: list[Column], lines: list[str]) -> Array | None:
    """[line, column] by NumPy's parser, or None unless every line is a plain row of the same length."""
    mark, text = table.layout.delimiter, "\n".join(lines)
    if mark == "|" or '"' in text or not text.strip():
        return None
    widths = {len(line.split()) if mark == " " else line.count(mark) + 1 for line in lines}
    if len(widths) > 1 or len(split_cells(lines[0], mark)) > len(table.columns):
        return None
    if table.layout.decimal == ",":
        if "." in text or mark == ",":
            return None
        lines = text.replace(",", ".").split("\n")
    for _ in range(2):
        try:
            wanted = [column.index for column in columns]
            block = np.loadtxt(
                lines, delimiter=mark.strip(" ") or None, usecols=wanted, comments=None, ndmin=2
            )
        except ValueError:
            gap, filled = mark * 2, f"{mark}nan{mark}"
            lines = [f"{mark}{line}{mark}".replace(gap, filled).replace(gap, filled)[1:-1] for line in lines]
        else:
            return block if len(block) == len(lines) and not np.isnan(block).all(axis=1).any() else None
    return None


def _parse_carefully(
    table: Table, columns: list[Column], lines: list[str], first: int, faults: _Faults
) -> tuple[Array, NDArray[np.int32]]:
    """[row, column], and the index of each row's line."""
    rows, kept = [], []
    for at, line in enumerate(lines):
        cells = split_cells(line, table.layout.delimiter)
        if all(map(is_absent, cells)) or is_comment(line) or tuple(cells) == table.layout.headers:
            continue
        if not any(is_number(split_unit(cell)[0]) for cell in cells):
            if len(faults.warnings) < 3:
                faults.warnings.append(f"Line {first + at} holds no number and was left out.")
            continue
        try:
            rows.append(_parse_row(table, columns, cells))
            kept.append(at)
        except ValueError as error:
            faults.count += 1
            faults.first = faults.first or f"line {first + at}: {error}"
    return np.array(rows, dtype=float).reshape(len(rows), len(columns)), np.array(kept, dtype=np.int32)


def _parse_row(table: Table, columns: list[Column], cells: list[str]) -> list[float]:
    if any(is_number(cell) for cell in cells[len(table.columns) :]):
        hint = ", as if commas were also decimal marks" if table.layout.delimiter == "," else ""
        raise ValueError(f"it has {len(cells)} cells under {len(table.columns)} headings{hint}")
    row = []
    for column in columns:
        cell = cells[column.index] if column.index < len(cells) else ""
        try:
            row.append(_parse_cell(cell, column, table.layout))
        except ValueError as error:
            raise ValueError(
                f'"{cell:.40}" in column "{column.header or column.index + 1}" {error}'
            ) from None
    return row


def _parse_cell(cell: str, column: Column, layout: Layout) -> float:
    if layout.decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    number, unit = split_unit(cell)
    if unit and spelling(unit) != spelling(column.unit):
        raise ValueError(f"is not in the column's unit ({column.unit or 'none'})")
    return parse_number(number, layout.decimal)
