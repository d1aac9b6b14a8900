"""`geomquad identify` and `commission` on public logs: time and memory, and values beside others'."""

import json
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks._measure import command, data, row
from geomquad import Vehicle
from identification import identify, read_logs
from tests.identification.logs import write_rate_loop

# The range that stands, pendulums and published fits allow.
REFERENCES = {
    "crazyflie_imu": {
        "motor_time_constant": (0.05, 0.11),
        "Jxx": (0.85e-5, 1.5e-5),
        "Jyy": (0.85e-5, 1.5e-5),
    },
    "crazyflie_rpm": {"thrust_coefficient": (1.9e-8, 2.1e-8), "Jxx": (1.35e-5, 2.2e-5)},
    # These two have no outside reference. The values are those of plain regressions, within 15%.
    "freestyle": {"Jxx": (1.955e-3, 2.645e-3), "motor_time_constant": (0.02, 0.04)},
    "betaflight/v2025_rpm.bbl": {"thrust_coefficient": (1.15e-6, 1.55e-6), "Jxx": (1.36e-3, 1.84e-3)},
    "crazyflie_brushless": {"thrust_coefficient": (3.496e-8, 4.104e-8), "Jxx": (1.5e-5, 2.2e-5)},
}
GUESSES = {"betaflight/v2025_rpm.bbl": ("--mass", 0.6, "--arm-length", 0.11)}
# How the known flights are written, and the share within which they must give inertia and lag.
AS_LOGGED = {
    "ArduPilot, RATE at full rate and RCOU at 10 Hz": (write_rate_loop.ardupilot, 0.05),
    "PX4, the torque setpoint at 50 Hz": (write_rate_loop.px4, 0.15),
    "PX4, the torque setpoint at 20 Hz": (partial(write_rate_loop.px4, torque_hz=20), 0.15),
}
TOLERANCES = {
    "thrust_coefficient": 0.01,
    "Jxx": 0.03,
    "Jyy": 0.03,
    "yaw_gain": 0.04,
    "speed_gain": 0.02,
    "motor_time_constant": 0.1,
}


def identified(folder: str, out: Path) -> tuple[dict[str, dict[str, float]], float, float]:
    """Every estimate by name, then the better time of two runs and its peak memory."""
    arguments = "identify", data(folder), "--out", out, *GUESSES.get(folder, ())
    seconds, memory = min(command(*arguments) for _ in range(2))
    record = json.loads((out / "fit.json").read_text())
    return record["parameters"] | record["derived"], seconds, memory


def public(folder: str, out: Path) -> list[bool]:
    estimates, seconds, memory = identified(folder, out)
    cost = f"{folder}: identify", f"{seconds:.1f} s, {memory:.0f} MB"
    if folder == "crazyflie_imu":
        thrust = Vehicle.load(out / "vehicle.toml").thrust(0.65)
        met = [
            row(*cost, "10 s and 500 MB", seconds <= 10 and memory <= 500),
            row("  thrust at PWM 0.65", f"{thrust:.4f} N", "0.069 within 8%", abs(thrust / 0.069 - 1) < 0.08),
        ]
    else:
        met = [row(*cost)]
    for name, (low, high) in REFERENCES[folder].items():
        value, std = estimates[name]["value"], estimates[name]["std"]
        met.append(row(f"  {name}", f"{value:.4g} ± {std:.2g}", f"{low:g} to {high:g}", low < value < high))
    return met


def known_truth(out: Path) -> list[bool]:
    estimates, seconds, memory = identified("known_truth/excited", out)
    truth = Vehicle.load(data("known_truth") / "truth.toml").values()
    truth["yaw_gain"] = truth["torque_coefficient"] / truth["Jzz"]
    met = [row("known_truth/excited: identify", f"{seconds:.1f} s, {memory:.0f} MB")]
    for name, tolerance in TOLERANCES.items():
        error = estimates[name]["value"] / truth[name] - 1
        met.append(row(f"  {name}", f"{error:+.2%}", f"within {tolerance:.0%}", abs(error) < tolerance))
    return met


def rebuilt(out: Path) -> list[bool]:
    """The known flights without their rotor speeds, as an autopilot logs them."""
    truth, met = Vehicle.load(data("known_truth") / "truth.toml"), []
    flights = [flight.drop_vars("rotor_speed") for flight in read_logs(data("known_truth/excited"))]
    for title, (write, tolerance) in AS_LOGGED.items():
        paths = [out / f"log{number}" for number in range(len(flights))]
        for path, flight in zip(paths, flights, strict=True):
            path.write_bytes(write(flight))
        estimates = identify(read_logs(paths), mass=truth.mass, arm_length=truth.arm_length).parameters
        row(title, "")
        for name in ("Jxx", "Jyy", "motor_time_constant"):
            value = truth.values()[name]
            error, std = (estimates[name].value or 0) / value - 1, (estimates[name].std or 0) / value
            is_met = abs(error) < min(tolerance, 2 * std)
            met.append(
                row(f"  {name}", f"{error:+.1%} ± {std:.1%}", f"within {tolerance:.0%} and 2 std", is_met)
            )
    return met


def commissioned(out: Path) -> bool:
    seconds, _ = command("commission", data("crazyflie_rpm"), "--out", out)
    return row("crazyflie_rpm: commission", f"{seconds:.1f} s", "30 s", seconds <= 30)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        out = Path(scratch)
        met = [each for folder in REFERENCES for each in public(folder, out)]
        sys.exit(not all([*met, *known_truth(out), *rebuilt(out), commissioned(out)]))
