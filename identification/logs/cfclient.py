"""CSV files of Crazyflie log variables. The client writes one file for each log block of a flight."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import combinations
from pathlib import Path

import numpy as np
import xarray as xr

from geomquad.errors import InputError
from geomquad.text.tables import Column, Table
from identification.logs import crazyflie
from identification.logs.clock import recordings, unwrapped, usable_times
from identification.logs.csv_units import find_time, seconds
from identification.logs.streams import Stream

_CLOCK_BITS = 24
_CLOCK_PERIOD_S = 2**_CLOCK_BITS / 1000
_OPENED = re.compile(r"\d{8}T\d\d-\d\d-\d\d")  # the computer's time, in the file's name
_SAME_BOOT_S = 5.0


@dataclass(frozen=True, eq=False)
class Block:
    path: Path
    variables: dict[str, Stream]
    span: tuple[float, float]  # s since boot
    warnings: list[str]


def recognises(table: Table) -> bool:
    """`gyro.x` and `acc.x` alone could be anybody's names; beside `Timestamp` they are the client's."""
    groups = {column.header.lower().partition(".")[0] for column in _variables(table)}
    time = find_time(table)
    return bool(groups and time and (time.name in ("timestamp", "tick") or groups - {"gyro", "acc"}))


def read(table: Table) -> Block:
    stamp, columns = find_time(table), _variables(table)
    assert stamp is not None
    rows = table.salvage([stamp, *columns])
    ticks = rows.values[stamp]
    if not stamp.unit and len(ticks) > 1 and np.nanmedian(np.diff(ticks)) >= 0.5:
        time = unwrapped(ticks, _CLOCK_BITS) / 1000
    else:
        time = seconds(table, stamp, ticks)
    if len(runs := recordings(time)) > 1:
        raise InputError(
            f"{table.path}, line {rows.lines[runs[1].start]}: the clock starts again. Split the file there."
        )
    if len(known := time[usable_times(time)]) < 2:
        raise InputError(f"{table.path} is an empty log: it has fewer than two samples. Record it again.")
    variables = {}
    for column in columns:
        values = rows.values.pop(column)
        logged = np.isfinite(values)
        if not logged.any():
            continue
        stream = Stream(time, values) if logged.all() else Stream(time[logged], values[logged])
        variables[column.header.lower()] = stream
    return Block(Path(table.path), variables, (known[0], known[-1]), rows.warnings)


def by_flight(blocks: list[Block]) -> list[list[Block]]:
    """Blocks that were recorded together. Those that start and end most alike are paired first."""
    groups = {block: [block] for block in blocks}
    pairs = [pair for pair in combinations(blocks, 2) if _may_join(*pair)]
    for one, other in sorted(pairs, key=lambda pair: _mismatch(*pair)):
        if groups[one] is not groups[other] and all(
            _is_same_session(a, b) and not _is_repeat(a, b) for a in groups[one] for b in groups[other]
        ):
            joined = sorted(groups[one] + groups[other], key=blocks.index)
            groups |= dict.fromkeys(joined, joined)
    return [group for block, group in groups.items() if group[0] is block]


def flight(blocks: list[Block]) -> xr.Dataset:
    """One flight from its blocks. Of a variable in several, the one with the most samples is taken."""
    variables: dict[str, Stream] = {}
    for block in blocks:
        shift = _wraps_between(blocks[0], block)
        for name in list(block.variables):
            stream = block.variables.pop(name)
            if name not in variables or len(stream.time) > len(variables[name].time):
                variables[name] = Stream(stream.time + shift, stream.values) if shift else stream
    source = " + ".join(block.path.name for block in blocks)
    warnings = [
        f"{block.path.name}: {warning}" if len(blocks) > 1 else warning
        for block in blocks
        for warning in block.warnings
    ]
    return crazyflie.flight(source, variables, warnings, "Crazyflie CSV")


def _variables(table: Table) -> list[Column]:
    return [column for column in table.columns if column.header.lower() in crazyflie.VARIABLES]


def _wraps_between(one: Block, other: Block) -> float:
    """What to add to the times [s] of a block that began on the other side of a wrap of the clock."""
    gap = one.span[0] - other.span[0]
    return float(np.sign(gap)) * _CLOCK_PERIOD_S if abs(gap) > 0.9 * _CLOCK_PERIOD_S else 0.0


def _may_join(one: Block, other: Block) -> bool:
    start, end = np.add(other.span, _wraps_between(one, other))
    shared = min(one.span[1], end) - max(one.span[0], start)
    return bool(shared > 0.5 * min(one.span[1] - one.span[0], end - start))


def _mismatch(one: Block, other: Block) -> float:
    return float(abs(np.subtract(one.span, other.span) - _wraps_between(one, other)).sum())


def _is_repeat(one: Block, other: Block) -> bool:
    """Whether this is the same block twice, and so of two flights."""
    names, others = one.variables.keys(), other.variables.keys()
    return 2 * len(names & others) > len(names | others)


def _is_same_session(one: Block, other: Block) -> bool:
    """Each boot starts the clock at zero, so blocks of different flights can overlap too."""
    if one.path.resolve().parent != other.path.resolve().parent:
        return False
    boots = _boot_time(one), _boot_time(other)
    if boots[0] is None or boots[1] is None:
        return True
    return abs(boots[0] - boots[1] + _wraps_between(one, other)) < _SAME_BOOT_S


def _boot_time(block: Block) -> float | None:
    if match := _OPENED.search(block.path.name):
        with suppress(ValueError):
            opened = datetime.strptime(match[0], "%Y%m%dT%H-%M-%S").replace(tzinfo=UTC)
            return opened.timestamp() - block.span[0]
    return None
