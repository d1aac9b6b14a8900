"""Reads a table of numbers, however it was typed or exported.

`open_table` looks only at the first lines, so that a reader can tell cheaply whether the columns are its own.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from io import StringIO
from itertools import chain
from math import isfinite, nan
from os import PathLike
from typing import Self

import numpy as np
from numpy.typing import NDArray

from geomquad.arrays import Array
from geomquad.errors import InputError, UnknownFormatError
from geomquad.text import cells as plain_rows
from geomquad.text.decoding import MAX_FILE_BYTES, checked_size, open_text, plain
from geomquad.text.table_layout import Layout, find_layout, is_comment, split_cells, split_header
from geomquad.text.units import UNITS, is_absent, is_number, parse_number, si_factor, spelling, split_unit

MAX_COLUMNS = 1000
_MAX_LINE = 1 << 17  # characters
_HEAD_LINES = 400
_BLOCK = 1 << 19  # characters parsed at a time


@dataclass(frozen=True)
class Column:
    index: int
    header: str  # as typed, for messages
    name: str  # lower case and without the unit: "esc_signal" for "ESC signal (µs)"
    unit: str  # as typed; "" if none is given


Groups = Sequence[Sequence[Column]]


@dataclass(frozen=True)
class Rows:
    values: dict[Column, Array]  # as typed, not in SI; NaN for an empty cell
    lines: NDArray[np.int32]  # each row's line in the file, from 1
    warnings: list[str]  # without the file's name
    groups: list[
        Array
    ]  # [N, columns] for each group of columns that was asked for; views of the same numbers

    @classmethod
    def of(cls, groups: Groups, arrays: list[Array], lines: NDArray[np.int32], warnings: list[str]) -> Self:
        pairs = (zip(group, array.T, strict=True) for group, array in zip(groups, arrays, strict=True))
        # Without groups, a column that is taken out of `values` frees its memory.
        has_groups = any(len(group) > 1 for group in groups)
        return cls(dict(chain.from_iterable(pairs)), lines, warnings, arrays if has_groups else [])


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
        rows, faults = _read(self, [[column] for column in columns])
        if faults.first:
            raise InputError(f"{self.path}, {faults.first}. Correct it, or delete the line.")
        return rows

    def salvage(self, columns: Sequence[Column]) -> Rows:
        """These columns without the damaged lines, which a warning counts. For logs, which can spare some."""
        return self.salvage_groups([[column] for column in columns])

    def salvage_groups(self, groups: Groups) -> Rows:
        """As `salvage`, with the columns of each group side by side in one array."""
        rows, faults = _read(self, groups)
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
    if re.match(r"\s*<[?!a-zA-Z][^,;\t\n]*>", head):
        raise UnknownFormatError(
            f"{path} is XML or a web page, not a table. Check that it is the right file."
        )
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


def _read(table: Table, groups: Groups) -> tuple[Rows, _Faults]:
    faults, columns = _Faults(), [column for group in groups for column in group]
    arrays, numbers, filled = [np.empty((len(group), 0)) for group in groups], [], 0
    edges = np.cumsum([len(group) for group in groups])[:-1]
    size = checked_size(table.path) if table.text is None else len(table.text)
    for first, count, text in _blocks(table, faults):
        block, at = _parse(table, columns, text, range(first, first + count), faults)
        numbers.append(first + at)
        for index, part in enumerate(np.split(block, edges) if groups else ()):
            if filled + len(at) > arrays[index].shape[1]:
                # Room for the whole file, if it goes on like this. What is never written takes no memory.
                room = max(len(at) * size // len(text) * (not filled), filled + len(at))
                grown = np.empty((len(part), room + room // (4 if filled else 20)))
                grown[:, :filled] = arrays[index][:, :filled]
                arrays[index] = grown
            arrays[index][:, filled : filled + len(at)] = part
        filled += len(at)
    lines = np.concatenate([np.empty(0, np.int32), *numbers])
    return Rows.of(groups, [array[:, :filled].T for array in arrays], lines, faults.warnings), faults


def _blocks(table: Table, faults: _Faults) -> Iterator[tuple[int, int, bytes]]:
    """Runs of whole lines below the header, in UTF-8, each after the number of its first and their count."""
    number, rest, tail = 1, "", ""
    with open_text(table.path) if table.text is None else StringIO(table.text) as file:
        while text := file.read(_BLOCK):
            text = rest + plain(text)
            end = text.rfind("\n") + 1
            text, rest = text[:end], text[end:]
            if len(rest) > _MAX_LINE or _has_long_line(text):
                raise InputError(
                    f"{table.path} has a line of over {_MAX_LINE:,} characters. Export it again."
                )
            if (skipped := table.layout.start + 1 - number) > 0:
                *above, text = text.split("\n", skipped)
                number += len(above)
            data = text.encode()
            if count := int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))):
                yield number, count, data
            number, tail = number + count, (tail + text[-_MAX_LINE:])[-_MAX_LINE:]
    before = tail.split("\n")[-31:-1]
    if rest.strip() and _is_cut_off(rest, before, table.layout.delimiter):
        faults.warnings.append(f"Line {number}, the last, is cut off and was left out.")
    elif rest.strip():
        yield number, 1, f"{rest}\n".encode()


def _has_long_line(text: str) -> bool:
    start = 0
    while len(text) - start > _MAX_LINE:
        if (end := text.rfind("\n", start, start + _MAX_LINE + 1)) < 0:
            return True
        start = end + 1
    return False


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


def _parse(
    table: Table, columns: list[Column], text: bytes, numbers: range, faults: _Faults
) -> tuple[Array, NDArray[np.int32]]:
    """[column, row], and the index of each row's line. Compiled code takes the plain lines."""
    layout, indices = table.layout, [column.index for column in columns]
    block = np.empty((len(columns), len(numbers)))
    if layout.delimiter == "|" or not columns:
        others = list(enumerate(text.split(b"\n")[:-1]))
    else:
        places = np.full(len(layout.headers), -1, np.intc)
        places[indices] = range(len(columns))
        marks = ord(layout.delimiter), ord(layout.decimal or ".")
        others = plain_rows.parse(text, *marks, places, block)
        if len(set(indices)) < len(indices):
            block = block[places[indices]]
    kept = np.ones(block.shape[1], bool)
    for at, line in others:
        if row := _parse_carefully(table, columns, line.decode(), numbers[at], faults):
            block[:, at] = [value if isfinite(value) else nan for value in row]
        kept[at] = bool(row)
    return block if kept.all() else block[:, kept], np.flatnonzero(kept).astype(np.int32)


def _parse_carefully(
    table: Table, columns: list[Column], line: str, number: int, faults: _Faults
) -> list[float]:
    """Empty if the line is no row."""
    cells = split_cells(line, table.layout.delimiter)
    if all(map(is_absent, cells)) or is_comment(line) or tuple(cells) == table.layout.headers:
        return []
    if not any(is_number(split_unit(cell)[0]) for cell in cells):
        if len(faults.warnings) < 3:
            faults.warnings.append(f"Line {number} holds no number and was left out.")
        return []
    try:
        return _parse_row(table, columns, cells)
    except ValueError as error:
        faults.count += 1
        faults.first = faults.first or f"line {number}: {error}"
        return []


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
