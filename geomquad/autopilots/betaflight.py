"""Betaflight's PID controller, its mixer, and the commands of its command line."""

from dataclasses import replace
from math import degrees, inf

import numpy as np

from geomquad.arrays import Array
from geomquad.autopilots.filters import OPEN, Filter, first_order, notches, second_order
from geomquad.autopilots.law import (
    AXES,
    AttitudePID,
    Firmware,
    Gain,
    Law,
    RatePID,
    commented,
    each,
    for_axes,
    renamed,
)
from geomquad.autopilots.mixing import Mixer, Parameters, corner_factors
from geomquad.autopilots.versions import since

# The PID sum for a gain of 1 and a signal of 1°/s.
_P, _I, _D, _F = 0.032029, 0.244381, 0.000529, 0.00013754
_TO_SI = degrees(1) / 1000
_BASE_D, _PEAK_D = (30, 34, 0), (40, 46, 0)
DEFAULTS = {
    **for_axes(AXES, {"p_{}": (45, 47, 45), "i_{}": (80, 84, 80), "f_{}": (120, 125, 120)}),
    **{"looptime": 125, "pid_process_denom": 2, "pidsum_limit": 500, "pidsum_limit_yaw": 400},
    **{"gyro_lpf1_static_hz": 250, "gyro_lpf1_dyn_min_hz": 250, "gyro_lpf1_dyn_max_hz": 500},
    **{"dterm_lpf1_static_hz": 75, "dterm_lpf1_dyn_min_hz": 75, "dterm_lpf1_dyn_max_hz": 150},
    **{"gyro_lpf2_static_hz": 500, "dterm_lpf2_static_hz": 150, "yaw_lowpass_hz": 100},
    **{"dyn_notch_count": 3, "dyn_notch_min_hz": 100, "dyn_notch_q": 300},
    **{"dshot_bidir": 0, "rpm_filter_harmonics": 3, "rpm_filter_min_hz": 100, "rpm_filter_q": 500},
    **{"tpa_mode": 1, "tpa_rate": 65, "tpa_breakpoint": 1350, "d_max_gain": 37},
    **{"iterm_relax": 1, "iterm_relax_cutoff": 15},
}
_RENAMED = {"d_min_gain": "d_max_gain", "gyro_rpm_notch_harmonics": "rpm_filter_harmonics"} | {
    f"{signal}_{old}": f"{signal}_{new}"
    for signal in ("gyro", "dterm")
    for old, new in (
        *(("lowpass_hz", "lpf1_static_hz"), ("lowpass2_hz", "lpf2_static_hz")),
        *(("lowpass_type", "lpf1_type"), ("lowpass2_type", "lpf2_type")),
        *(("lowpass_dyn_min_hz", "lpf1_dyn_min_hz"), ("lowpass_dyn_max_hz", "lpf1_dyn_max_hz")),
    )
}
_BIQUAD = 1  # of the filters' types; the others are one, two and three first-order sections
_PILOT = 1.0  # 1/s: angle mode holds no heading, so in a simulation a pilot does
_STICK_SLOPE = first_order(60, 2)


def _d_names(version: str, p: Parameters) -> tuple[str, str]:
    """The patterns of the base D and of its peak. d_roll was the peak until 4.5, and is the base since."""
    is_new = "d_max_roll" in p or ("d_min_roll" not in p and since(version, 4, 6))
    return ("d_{}", "d_max_{}") if is_new else ("d_min_{}", "d_{}")


def _angle_gain(version: str) -> str:
    return "angle_p_gain" if since(version, 4, 5) else "angle_level_strength"


def complete(version: str, parameters: Parameters) -> dict[str, float]:
    base, peak = _d_names(version, parameters)
    sliders = {"simplified_pids_mode": 2.0} if since(version, 4, 3) else {}
    own = for_axes(AXES, {base: _BASE_D, peak: _PEAK_D})
    own[_angle_gain(version)] = parameters.get("angle_p_gain", 50)
    return DEFAULTS | sliders | own | renamed(parameters, _RENAMED)


def law(version: str, p: Parameters, thrust: float) -> Law:
    period = 1e-6 * p["looptime"] * p["pid_process_denom"]
    names = _d_names(version, p)
    base, peak = (each(p, pattern, AXES) for pattern in names)
    if names[0] == "d_min_{}":
        base = np.where((base > 0) & (base < peak), base, peak)
    limit = each(p, "pidsum_limit{}", ("", "", "_yaw")) / 1000
    relax = np.array([40, 40, 40 if p["iterm_relax"] in (2, 4) else inf]) if p["iterm_relax"] else None
    start, share = min(p["tpa_breakpoint"] / 1000 - 1, 0.99), p["tpa_rate"] / 100

    def attenuation(thrust: Array) -> tuple[Array | float, Array]:
        left = 1 - share / (1 - start) * np.maximum(thrust - start, 0)
        return 1.0 if p["tpa_mode"] else left, left

    rate = RatePID(
        period=period,
        p=_P * _TO_SI * each(p, "p_{}", AXES),
        i=_I * _TO_SI * each(p, "i_{}", AXES) * [1, 1, 2.5],
        d=_D * _TO_SI * base,
        feed_slope=_F * _TO_SI * each(p, "f_{}", AXES),
        max_integral=np.full(3, 0.4),
        max_output=limit,
        gyro=_low_passes(p, "gyro", thrust, period) * _notches(p),
        error=(OPEN, OPEN, first_order(p["yaw_lowpass_hz"])),
        slope=(_low_passes(p, "dterm", thrust, period),) * 3,
        setpoint_slope=_STICK_SLOPE,
        hears_rotors=_notches(p) == OPEN,
        relax=None if relax is None else (first_order(p["iterm_relax_cutoff"]), np.radians(relax)),
        peak_d=(_D * _TO_SI * np.maximum(peak, base) * (base > 0), degrees(8e-5 / 35) * p["d_max_gain"]),
        attenuation=attenuation,
    )
    levelling = (p[_angle_gain(version)] or 50) / 10  # at 0 there is no angle mode to judge
    sooner = np.array([0.2, 0.2, 1]) if since(version, 4, 5) else 1
    angle_mode = replace(
        rate,
        feed_slope=rate.feed_slope * [0, 0, 1],
        relax=rate.relax and (rate.relax[0], rate.relax[1] * sooner),
    )
    return Law(rate, AttitudePID(p=np.array([levelling, levelling, _PILOT])), None, angle_mode=angle_mode)


def _low_passes(p: Parameters, signal: str, thrust: float, period: float) -> Filter:
    low, high = (p[f"{signal}_lpf1_dyn_{end}_hz"] for end in ("min", "max"))
    opened = thrust * (1 + (1 - thrust) * p.get(f"{signal}_lpf1_dyn_expo", 5) / 10)
    first = low + (high - low) * opened if low else p[f"{signal}_lpf1_static_hz"]
    chain = OPEN
    for stage, cutoff in (("lpf1", first), ("lpf2", p[f"{signal}_lpf2_static_hz"])):
        kind = int(p.get(f"{signal}_{stage}_type", 0))
        chain *= (
            second_order(cutoff, period) if kind == _BIQUAD else first_order(cutoff, min(max(kind, 1), 3))
        )
    return chain


def _notches(p: Parameters) -> Filter:
    """They move with the rotors. Half as high again as their lowest frequency stands for a hover."""

    def band(name: str, harmonic: int, count: float) -> tuple[float, float]:
        centre = 1.5 * p[f"{name}_min_hz"] * harmonic
        return centre, count * centre * 100 / max(p[f"{name}_q"], 1)

    harmonics = range(1, 1 + min(int(p["rpm_filter_harmonics"]), 3)) if p["dshot_bidir"] else ()
    return notches(
        [band("dyn_notch", 1, p["dyn_notch_count"]), *(band("rpm_filter", n, 4) for n in harmonics)]
    )


def gains(version: str, p: Parameters) -> list[Gain]:
    most = 250 if since(version, 4, 3) else 200
    found = []
    for axis in AXES:
        other = "d_max" if _d_names(version, p)[0] == "d_{}" else "d_min"
        found += [Gain(f"{term}_{axis}", axis, 1, most, if_off=10 * (term == "d")) for term in "pid"]
        found += [
            Gain(f"{other}_{axis}", axis, 1, most if since(version, 4, 3) else 100, follows=f"d_{axis}"),
            Gain(f"f_{axis}", axis, 1, 1000, follows=f"p_{axis}"),
        ]
    return [*found, Gain(_angle_gain(version), "outer", 10, 200)]


def mixer(version: str, parameters: Parameters, arms: Array, yaw_signs: Array) -> Mixer:
    """A torque of 1 is a PID sum of 1000."""
    k = parameters.get("thrust_linear", 0) / 100
    cubic = since(version, 2026, 6)
    idle = parameters.get("motor_idle", parameters.get("dshot_idle_value", 550)) / 1e4
    return Mixer(
        corner_factors(arms, yaw_signs),
        lambda m: m * (1 + k * (1 - m) * (1 + k * (1 - 2 * m) if cubic else 1 - m)),
        low=0.0 if parameters.get("dyn_idle_min_rpm", 0) > 0 else idle,
        high=parameters.get("motor_output_limit", 100) / 100,
        airmode=True,
    )


def file(p: Parameters, values: Parameters, comments: list[str]) -> str:
    """The configurator's sliders would overwrite the gains, so they are off unless the gains are theirs."""
    lines = [f"set {name} = {value:.0f}" for name, value in values.items()]
    if "simplified_pids_mode" in p:
        is_restoring = all(p[name] == value for name, value in values.items())
        mode = int(np.clip(p["simplified_pids_mode"], 0, 2)) * is_restoring
        lines.insert(0, f"set simplified_pids_mode = {('OFF', 'RP', 'RPY')[mode]}")
    return commented(comments) + "\n".join(["batch start", *lines, "batch end", "save", ""])


FIRMWARE = Firmware(
    title="Betaflight",
    complete=complete,
    law=law,
    mixer=mixer,
    gains=gains,
    file_name="{}.txt",
    file=file,
    loading="Select the PID profile that was flown, then paste the file into the CLI tab.",
    oldest=(4, 0),
    whole_numbers=True,
)
