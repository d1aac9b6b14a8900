"""What logs, bench tables and CAD files hold, in the terminal."""

import numpy as np
import xarray as xr

from geomquad.flight.schema import SIGNALS, warnings_of
from geomquad.text.units import GRAVITY
from identification.bench import KINDS
from identification.cad.bodies import MassProperties
from identification.commands._summary import (
    heading,
    show_findings,
    show_flights,
    show_lines,
    show_table,
    show_warnings,
)
from identification.commands._trial import identifiable
from identification.inputs.gather import Contents
from identification.result import Fit
from identification.screening.free_flight import free_flight_spans
from identification.wording import ABSENT, number, unit

_SPANS_SHOWN = 25
# What follows from each pair of a bench table's columns.
_RELATIONS = {
    ("pwm", "thrust"): "the thrust curve",
    ("pwm", "scale_reading"): "the thrust curve, given the mass",
    ("pwm", "rotor_speed"): "speed_offset and speed_gain",
    ("pwm", "torque"): "torque against PWM",
    ("rotor_pwm", "yaw_torque"): "torque_coefficient and torque_offset, given the speed law",
    ("rotor_pwm", "yaw_acceleration"): "torque_coefficient and torque_offset, given Jzz and the speed law",
}
_COEFFICIENTS = {"thrust": ("thrust_coefficient", "N s^2"), "torque": ("torque_coefficient", "N m s^2")}


def show_contents(contents: Contents) -> None:
    for flight in contents.flights:
        _show_flight(flight)
    for table in contents.bench:
        _show_bench(table)
    for cad in contents.cad.values():
        _show_cad(cad)
    if skipped := [file for file in contents.files.values() if not file.used and file.path.suffix != ".toml"]:
        heading("Not inspected")
        show_lines(file.remark for file in skipped)


def show_trial(fit: Fit, knows_size: bool) -> None:
    heading("What `geomquad identify` can find in these files")
    show_table(["", ""], [[name, "yes" if can else "no"] for name, can in identifiable(fit).items()])
    show_lines(f"{source} is not used: {reason}." for source, reason in fit.unused.items())
    if not knows_size:
        show_lines(
            ["This takes a typical mass and arm length. Put yours in vehicle.toml for all the checks."]
        )
    elif len(fit.flights) > 1:
        show_flights(fit)
    show_findings(fit)


def _show_flight(flight: xr.Dataset) -> None:
    facts = [flight.attrs.get("log_format"), f"{float(np.ptp(flight['time'].values)):.1f} s"]
    facts += [f"layout {flight.attrs['layout']}" if "layout" in flight.attrs else ""]
    facts += ["simulated" if flight.attrs.get("simulated") else ""]
    heading(f"{flight.attrs['source']}: {', '.join(filter(None, facts))}")
    logged = [name for name in SIGNALS if name in flight]
    rows = [[name, f"{flight[name].attrs['rate']:.4g} Hz", *_extent(flight[name])] for name in logged]
    show_table(["signal", ">true rate", ">from", ">to", "unit", ""], rows)
    if absent := [name for name in SIGNALS if name not in logged]:
        show_lines([f"Not logged: {', '.join(absent)}."])

    spans = free_flight_spans(flight)
    flown = [span for span in spans if span.use == "fitted"]
    heading(f"  Segments: {sum(span.end - span.start for span in flown):.1f} s of free flight")
    shown = spans if len(spans) <= _SPANS_SHOWN else flown[:_SPANS_SHOWN]
    rows = [
        [f"{s.start:.1f}", f"{s.end:.1f}", "free flight" if s.use == "fitted" else s.reason] for s in shown
    ]
    show_table([">from [s]", ">to [s]", ""], rows)
    if len(shown) < len(spans):
        show_lines([f"{len(spans) - len(shown)} more segments are not shown."])


def _show_bench(table: xr.Dataset) -> None:
    heading(
        f"{table.attrs['source']}: {KINDS[table.attrs['kind']]}, {table.sizes['sample']:,} rows, per rotor"
    )
    show_table(
        ["column", ">from", ">to", "unit", ""], [[str(name), *_extent(x)] for name, x in table.items()]
    )
    gives = [what for columns, what in _RELATIONS.items() if all(name in table for name in columns)]
    for load, (name, units) in _COEFFICIENTS.items():
        if load in table and "rotor_speed" in table:
            both = table[[load, "rotor_speed"]].dropna("sample")
            if (squared := both["rotor_speed"].values ** 2).any():
                gives.append(
                    f"{name}, about {number(squared @ both[load].values / (squared @ squared))} {units}"
                )
    lines = [f"Gives {what}." for what in gives]
    if "thrust" in table:
        lines.append(
            f"At its most thrust, four rotors carry {4 * float(table['thrust'].max()) / GRAVITY:.3g} kg."
        )
    show_lines(lines)
    show_warnings(warnings_of(table))


def _show_cad(cad: MassProperties) -> None:
    heading(f"{cad.source}: mass properties, {cad.kind}")
    rows = [[axis, *map(number, row)] for axis, row in zip("xyz", cad.inertia, strict=True)]
    show_table(["inertia [kg m^2]", ">x", ">y", ">z"], rows)
    mass = "It gives no mass." if np.isnan(cad.mass) else f"Mass: {cad.mass:.6g} kg."
    show_lines([mass, "The inertia is about the centre of mass, in the file's axes."])
    show_warnings(cad.warnings)


def _extent(values: xr.DataArray) -> list[str]:
    """Its least and greatest values, its unit, and the share that is missing."""
    missing = float(values.isnull().mean())
    ends = [ABSENT] * 2 if missing == 1 else [number(float(values.min())), number(float(values.max()))]
    return [*ends, unit(values.attrs["units"]), f"{missing:.0%} missing" if missing >= 0.005 else ""]
