"""Brings flights and bench tables into the form that the fit takes, noting what was set aside."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isnan, nan
from typing import Any

import numpy as np
import xarray as xr

from geomquad.errors import InputError
from geomquad.flight.schema import warnings_of
from geomquad.vehicle import Vehicle
from geomquad.vehicle.autopilot import flown_with
from identification.cad.bodies import MassProperties
from identification.findings import Finding
from identification.fit import notes
from identification.fit.bench_rows import relations
from identification.fit.problem import Problem, arm_of, stated_facts
from identification.fit.stand_in import with_stand_in
from identification.fit.validation import held_out
from identification.fit.wind import without_wind
from identification.fit.windows import WINDOW, Windows, cut_windows
from identification.result import Span
from identification.screening.channels import sound_signals
from identification.screening.free_flight import FREE, REASONS, classify, spans
from identification.screening.recording import MIN_RATE, Recording, resample, runs


@dataclass(frozen=True)
class Prepared:
    problem: Problem
    timeline: tuple[Span, ...]
    unused: dict[str, str]
    warnings: tuple[Finding, ...]
    recordings: tuple[Recording, ...]  # as screened


def prepare(
    flights: Sequence[xr.Dataset],
    bench: Sequence[xr.Dataset],
    cad: MassProperties | None,
    known: Mapping[str, Any],
) -> Prepared:
    vehicle, stated = stated_facts(
        {**_layout_from_logs(flights, known), **{k: v for k, v in known.items() if v is not None}}
    )
    names = _distinct(
        [
            *(_source(f, f"flight {i}") for i, f in enumerate(flights, 1)),
            *(_source(t, f"table {i}") for i, t in enumerate(bench, 1)),
        ]
    )
    warnings = [
        Finding("log-oddity", text, files=(name,))
        for name, data in zip(names, [*flights, *bench], strict=True)
        for text in warnings_of(data)
    ]
    recordings = []
    for flight, name in zip(flights, names, strict=False):
        recording, found = sound_signals(resample(flight, name))
        # Firmware that corrects the logged command afterwards has already cancelled the battery.
        compensated = "pwm" in flight and flight.pwm.attrs.get("before_compensation")
        recordings.append(recording.without("position", "velocity", *["voltage"] * bool(compensated)))
        warnings += found
    labels = [classify(recording) for recording in recordings]
    recordings, wind = without_wind(list(map(with_stand_in, recordings, labels)), labels)
    recordings = [
        _at_mass(recording.without("quaternion"), flight.attrs.get("mass", vehicle.mass) / vehicle.mass)
        for recording, flight in zip(recordings, flights, strict=True)
    ]
    warnings += wind.findings

    nominal = _nominal_voltage(vehicle, stated, recordings, labels, bench)
    autopilot = flown_with((flight.attrs for flight in flights), vehicle.autopilot)
    vehicle = replace(vehicle, nominal_voltage=nominal, autopilot=autopilot)
    vehicle = _within_logged_limits(vehicle, stated, flights)
    windows = cut_windows(recordings, labels, arm_of(vehicle), nominal)
    tables = {
        name: relations(table, name, vehicle.mass, nominal)
        for table, name in zip(bench, names[len(flights) :], strict=True)
    }
    if "mass" not in stated and (windows is not None or any("scale_reading" in table for table in bench)):
        raise InputError(f"The vehicle's mass is missing, and logs cannot give it. {notes.MEASURE_MASS}")
    unused = {
        name: "it has no usable pair of PWM or speed with thrust or torque"
        for name in tables
        if not tables[name]
    }
    unused |= {
        recording.source: _why_unused(recording, label, bool(windows and windows.by_speeds))
        for i, (recording, label) in enumerate(zip(recordings, labels, strict=True))
        if not _is_used(windows, i)
    }
    advice = dict.fromkeys(str(flight.attrs.get("logging_advice", "")) for flight in flights)
    problem = Problem(
        vehicle,
        stated,
        windows,
        sum(map(tuple, tables.values()), ()),
        None if cad is None else np.asarray(cad.inertia),
        " ".join(filter(None, advice)),
        wind,
        _stand_in_share(windows, recordings),
    )
    timeline = [
        span for i, recording in enumerate(recordings) for span in _timeline(recording, labels[i], windows, i)
    ]
    return Prepared(problem, tuple(timeline), unused, tuple(warnings), tuple(recordings))


def _at_mass(recording: Recording, ratio: float) -> Recording:
    """With the specific force that the same thrust gives the vehicle at its usual mass."""
    if not recording.has("acc") or isnan(ratio):
        return recording
    return recording.with_signal("acc", ratio * recording.signals["acc"], recording.rates["acc"])


def _stand_in_share(windows: Windows | None, recordings: Sequence[Recording]) -> float:
    if windows is None:
        return 0.0
    return float(np.array([each.bad_rotor is not None for each in recordings])[windows.flight].mean())


def _source(data: xr.Dataset, fallback: str) -> str:
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"{fallback} is a {type(data).__name__}, not a Dataset. Read files with read_logs or read_bench."
        )
    return str(data.attrs.get("source", fallback))


def _distinct(names: Sequence[str]) -> list[str]:
    counts: Counter[str] = Counter()
    result = []
    for name in names:
        counts[name] += 1
        result.append(name if counts[name] == 1 else f"{name} ({counts[name]})")
    return result


def _layout_from_logs(flights: Sequence[xr.Dataset], known: Mapping[str, Any]) -> dict[str, Any]:
    """The layout and spin that all logs which state one agree on, unless the user names another layout."""
    found: dict[str, Any] = {}
    for key, kind in (("layout", str), ("spin_reversed", bool)):
        stated = {kind(flight.attrs[key]) for flight in flights if key in getattr(flight, "attrs", ())}
        if len(stated) == 1:
            found[key] = stated.pop()
    if known.get("layout") not in (None, found.get("layout")):
        found = {}
    directions = next(
        (f.attrs["rotor_directions"] for f in flights if "rotor_directions" in getattr(f, "attrs", ())), None
    )
    if directions is not None and found and known.get("arm_length") is not None:  # a frame that is no X
        found["rotor_positions"] = known["arm_length"] * np.reshape(directions, (4, 2))
    return found


def _within_logged_limits(vehicle: Vehicle, stated: frozenset[str], flights: Sequence[xr.Dataset]) -> Vehicle:
    """With the narrowest range of commands that an autopilot kept to, unless the user states another."""
    low, high = (
        getattr(vehicle, name)
        if name in stated
        else narrowest([getattr(vehicle, name), *(float(f.attrs[name]) for f in flights if name in f.attrs)])
        for name, narrowest in (("min_pwm", max), ("max_pwm", min))
    )
    return replace(vehicle, min_pwm=low, max_pwm=high) if low < high else vehicle


def _nominal_voltage(
    vehicle: Vehicle,
    stated: frozenset[str],
    recordings: Sequence[Recording],
    labels: Sequence[np.ndarray],
    bench: Sequence[xr.Dataset],
) -> float:
    """The voltage at which speed_gain holds; NaN if no voltage goes with a PWM."""
    if "nominal_voltage" in stated:
        return vehicle.nominal_voltage
    flown = [
        t.signals["voltage"][label == FREE, 0]
        for t, label in zip(recordings, labels, strict=True)
        if t.has("voltage", "pwm")
    ]
    benched = [table.voltage.to_numpy() for table in bench if "voltage" in table and "pwm" in table]
    for readings in (np.concatenate([[], *flown]), np.concatenate([[], *benched])):
        if (readings > 1).any():
            # A speed_gain from kv is for the full battery. A fitted one is best stated where it was flown.
            measured = any(t.has("rotor_speed") for t in recordings) or any(
                "rotor_speed" in table for table in bench
            )
            by_data_sheet = not isnan(vehicle.max_voltage) and ("speed_gain" in stated or not measured)
            return (
                vehicle.max_voltage if by_data_sheet else round(float(np.median(readings[readings > 1])), 2)
            )
    return nan


def _is_used(windows: Windows | None, flight: int) -> bool:
    return windows is not None and bool(windows.usable[:, windows.flight == flight].any())


def _why_unused(recording: Recording, labels: np.ndarray, others_have_speeds: bool) -> str:
    if not recording.signals:
        return f"it holds no flight signal logged at {MIN_RATE:g} Hz or more"
    if (labels == FREE).any() and others_have_speeds and not recording.has("rotor_speed"):
        return "it has no sound rotor speeds, and the flights that have them are more exact"
    if (labels == FREE).any():
        return "its motor and IMU signals are never complete together for two seconds"
    return f"no free flight was found in it (mostly: {REASONS[np.bincount(labels).argmax()]})"


def _timeline(recording: Recording, labels: np.ndarray, windows: Windows | None, flight: int) -> list[Span]:
    if not _is_used(windows, flight):
        return [
            replace(span, use="dropped", reason=span.reason or "a signal is missing or bad")
            for span in spans(recording, labels)
        ]
    unseen = np.zeros(len(labels), bool)
    if windows is not None:
        for start in windows.starts[held_out(windows) & (windows.flight == flight)]:
            first = np.searchsorted(recording.time, windows.time[start])
            unseen[first : first + WINDOW] = True
    edges = np.append(recording.time, recording.time[-1])
    left_out = [
        Span(recording.source, float(edges[a]), float(edges[b]), "validation") for a, b in runs(unseen)
    ]
    return sorted(spans(recording, np.where(unseen, -1, labels)) + left_out, key=lambda span: span.start)
