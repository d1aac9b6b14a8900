"""Opens a table in any format: text, a spreadsheet, Parquet, or a MATLAB file."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from geomquad.arrays import Array
from geomquad.errors import InputError, UnknownFormatError, import_extra
from geomquad.text.decoding import MAX_FILE_BYTES, MB, failure_as_damage, read_head, size_in_words
from geomquad.text.tables import MAX_COLUMNS, Column, Groups, Rows, Table, columns_of, open_table, table_in

MAX_SHEET_BYTES = 200 * MB  # unpacked
_MOST_NESTED = 4  # structs within structs


@dataclass(frozen=True)
class ArrayTable(Table):
    """A table whose file holds numbers, so that nothing is parsed. Its columns may differ in length."""

    arrays: Sequence[Any] = field(default=(), compare=False)  # for each column, what gives its numbers

    def read(self, columns: Sequence[Column]) -> Rows:
        return self.salvage(columns)

    def salvage_groups(self, groups: Groups) -> Rows:
        with failure_as_damage(self.path, f"{self.kind} file"):
            values = {column: _numbers(self.arrays[column.index]) for group in groups for column in group}
        first = groups[0][0]
        for column, numbers in values.items():
            if len(numbers) != len(values[first]):
                raise InputError(
                    f'{self.path}: "{column.header}" has {len(numbers):,} values, and "{first.header}" has '
                    f"{len(values[first]):,}. Save them at the same times."
                )
        arrays = [np.array([values[column] for column in group]).T for group in groups]
        return Rows.of(groups, arrays, np.arange(1, len(arrays[0]) + 1, dtype=np.int32), [])


def open_tables(path: str | PathLike[str], *, limit: int = MAX_FILE_BYTES) -> Iterator[Table]:
    """The tables in a file: one, or each sheet of a workbook. It raises if there is none."""
    head = read_head(path, limit)
    if head.startswith(b"PAR1"):
        yield _parquet(path, limit)
    elif head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI"):
        yield _matlab(path, head, limit)
    elif head.startswith(b"PK\3\4") and Path(path).suffix.lower() in (".xlsx", ".xlsm"):
        yield from _sheets(path, min(limit, MAX_SHEET_BYTES))
    else:
        yield open_table(path, limit=limit)


def _numbers(source: Any) -> Array:
    values = np.asarray(source() if callable(source) else source)
    if values.dtype.kind in "mM":
        return (values - values.dtype.type(0, "s")) / np.timedelta64(1, "s")
    values = values.astype(float)
    values[np.isinf(values)] = np.nan
    return values


def _table(path: str | PathLike[str], kind: str, arrays: Mapping[str, Any]) -> Table:
    if not arrays:
        raise UnknownFormatError(f"{path} holds no columns of numbers. Check that it is the right file.")
    columns = columns_of(path, list(arrays), [""] * len(arrays))
    return ArrayTable(path, columns, kind=kind, arrays=list(arrays.values()))


def _check_size(path: str | PathLike[str], size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} unpacks to more than the limit of {size_in_words(limit)}. Split it.")


def _parquet(path: str | PathLike[str], limit: int) -> Table:
    parquet = import_extra("pyarrow.parquet", "tables", "Reading Parquet")
    from pyarrow import types

    with failure_as_damage(path, "Parquet file"), closing(parquet.ParquetFile(path)) as file:
        groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
        count = sum(group.column(at).num_values for group in groups for at in range(group.num_columns))
        _check_size(path, max(8 * count, sum(group.total_byte_size for group in groups)), limit)
        table = file.read(use_threads=False)
        while any(types.is_struct(column.type) for column in table.columns):
            table = table.flatten()
        arrays: dict[str, Any] = {}
        for name, column in zip(table.column_names, table.columns, strict=True):
            kind = column.type
            if types.is_timestamp(kind) or types.is_duration(kind):
                arrays[f"{name.replace('__index_level_0__', 'time')} [s]"] = column.to_numpy
            elif types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
                arrays[name] = column.cast("float64", safe=False).to_numpy
            elif types.is_nested(kind) and len(column):
                rows = column.to_numpy()
                if len({np.shape(row) for row in rows}) == 1:
                    arrays |= _flattened(name, np.stack(rows), 0)
    return _table(path, "Parquet", arrays)


def _matlab(path: str | PathLike[str], head: bytes, limit: int) -> Table:
    matio = import_extra("matio", "tables", "Reading a MATLAB file")
    with failure_as_damage(path, "MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects that are no tables
        _check_size(path, _hdf_size(path) if head.startswith(b"MATLAB 7.3") else _mat_size(path, head), limit)
        variables = {name: x for name, x in matio.load_from_mat(str(path)).items() if name[0] != "_"}
        # The name of the only variable says nothing about its columns.
        arrays = _flattened("", next(iter(variables.values())) if len(variables) == 1 else variables, 0)
    return _table(path, "MATLAB", arrays)


def _hdf_size(path: str | PathLike[str]) -> int:
    import h5py

    sizes: list[int] = []
    with h5py.File(path) as file:
        file.visititems(lambda _, item: sizes.append(8 * getattr(item, "size", 0)))
    return sum(sizes)


def _mat_size(path: str | PathLike[str], head: bytes) -> int:
    """Each variable begins with its type and size. A compressed one, of type 15, does so again inside."""
    words, total = "<u4" if head[126:128] == b"IM" else ">u4", 0
    with Path(path).open("rb") as file:
        place = file.seek(128)
        while len(start := file.read(1024)) >= 8:
            kind, size = np.frombuffer(start, words, 2).tolist()
            inner = zlib.decompressobj().decompress(start[8:], 8) if kind == 15 else start
            total += int(np.frombuffer(inner, words, 2)[1])
            place = file.seek(place + 8 + size)
    return total


def _flattened(name: str, value: Any, depth: int) -> dict[str, Any]:
    """The columns in a table, a struct or a matrix. Those of an N x 3 matrix are its x, y and z."""
    if hasattr(value, "columns"):  # a table, or a timetable with its times as the index
        members = {str(key): value[key].to_numpy() for key in value.columns}
        value = ({"time": value.index.to_numpy()} if value.index.dtype.kind in "mM" else {}) | members
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        value = {key: value.flat[0][key] for key in value.dtype.names}
    if isinstance(value, dict) and depth < _MOST_NESTED:
        parts = (_flattened(f"{name}.{key}".lstrip("."), part, depth + 1) for key, part in value.items())
        return {header: column for part in parts for header, column in part.items()}
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiumM":
        return {}
    value = np.asarray(value).squeeze()
    if value.ndim == 1:
        return {f"{name} [s]" if value.dtype.kind in "mM" else name: value}
    if value.ndim != 2 or min(value.shape) > MAX_COLUMNS:
        return {}
    columns = value if len(value) < value.shape[1] else value.T
    ends = "xyz" if len(columns) == 3 else range(1, len(columns) + 1)
    return {f"{name}_{end}".lstrip("_"): column for end, column in zip(ends, columns, strict=True)}


def _sheets(path: str | PathLike[str], limit: int) -> Iterator[Table]:
    openpyxl = import_extra("openpyxl", "tables", "Reading a spreadsheet")
    with failure_as_damage(path, "spreadsheet"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and charts
        with zipfile.ZipFile(path) as zipped:
            _check_size(path, sum(member.file_size for member in zipped.infolist()), limit)
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            texts = [_as_text(sheet) for sheet in book.worksheets]
    tables = []
    for text in texts:
        try:
            tables.append(table_in(path, text, "spreadsheet"))
        except InputError:
            continue  # notes, or an empty sheet
    if not tables:
        raise UnknownFormatError(f"{path} holds no rows of numbers. Check that it is the right file.")
    yield from tables


def _as_text(sheet: Any) -> str:
    """The sheet with tabs between its cells, so that titles and units are found as in any text."""
    sheet.reset_dimensions()  # the stated size is often wrong
    rows = (row[: MAX_COLUMNS + 1] for row in sheet.iter_rows())
    return "".join("\t".join(map(_cell_text, row)) + "\n" for row in rows)


def _cell_text(cell: Any) -> str:
    if isinstance(cell.value, bool) or not isinstance(cell.value, int | float):
        return " ".join(str(cell.value or "").replace('"', "").split())
    # A cell that shows 40% holds 0.4.
    shows_percent = "%" in cell.number_format and not any(mark in cell.number_format for mark in '"\\')
    return f"{100 * cell.value:.12g}%" if shows_percent else f"{cell.value:.16e}"
