"""Flights in a plain table: one row for each time, with units in the header."""

from dataclasses import replace
from itertools import chain
from math import ceil
from pathlib import Path

import numpy as np
import xarray as xr

from geomquad.arrays import Array
from geomquad.errors import InputError, UnknownFormatError
from geomquad.flight.schema import sample_rate
from geomquad.text.tables import Column, Table
from identification.logs import csv_units, saved
from identification.logs.clock import recordings
from identification.logs.csv_columns import Found, find_signals, unused
from identification.logs.mapping import ColumnMap, in_our_axes
from identification.logs.streams import Stream, assemble

ADVICE = "Log the gyro, the accelerometer and the four motors together, at 200 Hz or more."
# No quadcopter flies on slower commands, so slower steps are the logger's.
_SLOWEST_CONTROLLER_HZ = 45.0
_MOST_RECORDINGS = 100
_VITAL = ("gyro", "acc", "pwm", "rotor_speed")


def read(table: Table, mapping: ColumnMap) -> list[xr.Dataset]:
    version, notes = saved.notes_of(table)
    mapping = ColumnMap() if version else mapping  # our own files need none
    further = saved.further_columns(table, notes)
    own = {column.index for _, columns in further.values() for column in columns}
    found = find_signals(
        replace(table, columns=tuple(c for c in table.columns if c.index not in own)), mapping
    )
    stamp, signals, warnings = _time_column(table, found), found.signals, found.warnings
    groups = signals | {name: columns for name, (_, columns) in further.items()}
    rows = table.salvage_groups([[stamp, version] if version else [stamp], *groups.values()])
    clock, values = rows.groups[0], dict(zip(groups, rows.groups[1:], strict=True))
    rows.values.clear()
    rows.groups.clear()
    timed = np.isfinite(clock[:, 0])
    if timed.sum() < 2:
        raise InputError(f"{table.path} is an empty log: it has fewer than two samples. Record it again.")
    if not timed.all():
        first = f"{'line' if table.kind == 'CSV' else 'row'} {rows.lines[timed.argmin()]}"
        warnings.append(f"Left out {(~timed).sum()} row(s) without a time. The first is {first}.")
        clock, values = clock[timed], {name: values.pop(name)[timed] for name in groups}
    saved.check_format(table.path, clock[0, 1] if version else 0)
    time = csv_units.seconds(table, stamp, clock[:, 0])
    del clock
    for name, columns in groups.items():
        empty = [c.header for c, part in zip(columns, values[name].T, strict=True) if np.isnan(part).all()]
        warnings += [f'Column "{header}" has no values.' for header in empty]
        try:
            warnings += csv_units.to_si(
                table, name, columns, values[name], mapping.axes_of(name).rotations()[0]
            )
        except InputError as error:
            # A guess at a name must not cost a log that is a flight without it.
            if name not in found.guessed or (name in _VITAL and "gyro" in found.guessed):
                raise
            del values[name], signals[name]
            warnings.append(
                f"No {name.replace('_', ' ')} was read:{str(error).removeprefix(f'{table.path}:')}"
            )
    warnings += rows.warnings + _check_gyro_unit(table, signals, time, values)
    used = own | {column.index for column in (stamp, version or stamp, *chain(*signals.values()))}
    warnings += unused("columns", [c.header for c in table.columns if c.header and c.index not in used])
    if np.count_nonzero(time[1:] < time[:-1]) > len(time) / 4:  # sorted by something else
        order = np.argsort(time, kind="stable")
        time, values = time[order], {name: part[order] for name, part in values.items()}
    runs = [run for run in recordings(time) if run.stop - run.start > 1]
    if len(runs) > _MOST_RECORDINGS:
        raise InputError(
            f'{table.path}: column "{stamp.header}" starts again {len(runs) - 1:,} times, and the limit is '
            f"{_MOST_RECORDINGS} recordings in one file. Split the file, or sort it if it is one recording."
        )
    if not runs:
        raise InputError(f'{table.path}: column "{stamp.header}" keeps running backwards. Sort by it.')
    flights = []
    for number, run in enumerate(runs, 1):
        source = Path(table.path).name + f" #{number}" * (len(runs) > 1)
        streams = _streams(time[run], {name: values[name][run] for name in signals}, notes)
        remarks = warnings + in_our_axes(streams, mapping)
        flight = assemble(source, streams, remarks, log_format=table.kind, logging_advice=ADVICE)
        for name, (dimension, _) in further.items():
            part = Stream(time[run], values[name][run]).at(flight["time"].values)
            flight[name] = (("time", dimension), part) if dimension else ("time", part[:, 0])
        saved.restore_notes(flight, notes)
        flights.append(flight)
    return flights


def _streams(time: Array, values: dict[str, Array], notes: dict[str, str]) -> dict[str, Stream]:
    streams = {}
    for name, part in values.items():
        stream = Stream(time, part) if f"{name}.rate" in notes else _samples(name, time, part)
        streams[name] = replace(stream, values=stream.values[:, 0]) if name == "voltage" else stream
    return streams


def _time_column(table: Table, columns: Found) -> Column:
    """The column of times, if this table is a flight at all."""
    found, stamp = columns.signals.keys(), columns.time
    has_motors, has_motion = found & {"pwm", "rotor_speed"}, found & {"acc", "position", "velocity"}
    if table.find("f1") and table.find("ax") and not table.find("acc_x", "ax_body"):
        raise UnknownFormatError(
            f"{table.path} is a planned trajectory, not a flight log. Fly it, and log that."
        )
    on_a_stand = "gyro" not in found and table.find("thrust", "weight", quantity="force")
    if on_a_stand or not (found & {"gyro", "quaternion"} or (has_motors and has_motion)):
        raise UnknownFormatError(
            f"{table.path} is not a flight log. A CSV log has columns such as t [s], gyro_x [rad/s], "
            "acc_x [m/s^2] and pwm1. Name other columns under [columns] in vehicle.toml."
        )
    if stamp is None:
        error = InputError if has_motors else UnknownFormatError
        raise error(f'{table.path} has no column of times. Name it "t [s]", or "t [ms]" or "t [us]".')
    return stamp


def _check_gyro_unit(
    table: Table, signals: dict[str, list[Column]], time: Array, values: dict[str, Array]
) -> list[str]:
    """A gentle flight in deg/s looks like a wild one in rad/s. Only the attitude can tell them apart."""
    if "gyro" not in signals or (column := signals["gyro"][0]).unit:
        return []
    cure = f'If it is in degrees, name it "{column.name} [deg/s]".'
    if "quaternion" in values and len(time) > 20:
        at = np.arange(0, len(time) - 10, max(len(time) // 5000, 1))
        before, after = values["quaternion"][at], values["quaternion"][at + 10]
        cosine = abs((before * after).sum(axis=1)) / np.sqrt((before**2).sum(axis=1) * (after**2).sum(axis=1))
        turned = 2 * np.arccos(cosine.clip(0, 1))
        measured = np.linalg.norm(values["gyro"][at + 5], axis=1) * abs(time[at + 10] - time[at])
        known = np.isfinite(turned + measured)
        if measured[known].sum() > 15 * turned[known].sum() > 1:
            raise InputError(
                f'{table.path}: column "{column.header}" turns far faster than the attitude. {cure}'
            )
        if turned[known].sum() > 0:
            return []
    return [f'Column "{column.header}" has no unit, and was read as rad/s. {cure}']


def _samples(name: str, time: Array, values: Array) -> Stream:
    """The rows that are samples: a slower signal leaves cells empty, or repeats its last value."""
    logged = np.isfinite(values).any(axis=1)
    if logged.mean() < 0.9:
        time, values = time[logged], values[logged]
    changes = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(axis=1)])
    waits = np.diff(changes)
    if len(waits) < 10 or len(changes) > 0.6 * len(time):
        return Stream(time, values)
    short, usual, long = np.percentile(waits, [10, 50, 75])
    # A coarse sensor repeats itself too, but irregularly.
    if short < 2 or long > short + max(1, 0.25 * usual):
        return Stream(time, values)
    rate = sample_rate(time[changes])
    if name == "pwm" and rate > _SLOWEST_CONTROLLER_HZ:
        return Stream(time, values, rate)
    rows = np.arange(len(time))
    since_change = rows - changes[np.searchsorted(changes, rows, "right") - 1]
    fresh = since_change % ceil(1.5 * usual) == 0
    return Stream(time[fresh], values[fresh], rate)
