"""The log with which each autopilot's page of the manual starts: that autopilot flying RotorPy's plant."""

import re

import numpy as np

from geomquad.vehicle.autopilot import Autopilot
from tests import rotorpy_plant
from tests.autopilots.flights import stock_log
from tests.identification.logs import write_betaflight, write_crazyflie, write_rate_loop


def _px4(flight, parameters):
    return write_rate_loop.px4(flight, 250, bend=0.0, **parameters | {"SDLOG_PROFILE": 25})


def _ardupilot(flight, parameters):
    return write_rate_loop.ardupilot(flight, air=1.0, **parameters)


def _betaflight(flight, parameters):
    fields = {k.replace("gyroADC", "gyroUnfilt"): v for k, v in write_betaflight.fields_of(flight).items()}
    setpoints = np.column_stack([10 * np.degrees(flight.rate_setpoint), 1000 * flight.thrust_setpoint])
    for name, values in {"setpoint": setpoints, "axisP": 1000 * flight.torque_setpoint.values}.items():
        fields |= {f"{name}[{index}]": np.rint(part).astype(int) for index, part in enumerate(values.T)}
    return write_betaflight.blackbox(fields, **parameters)


def _crazyflie(flight, _):
    """Only the variables of the page's config.txt."""
    late = {
        name: write_rate_loop.filtered(flight[name], hertz) for name, hertz in (("gyro", 80), ("acc", 30))
    }
    variables = write_crazyflie.variables_of(flight[["pwm"]].assign(late))
    rates, outputs = np.degrees(flight.rate_setpoint.values), 65535 * flight.torque_setpoint.values
    for axis, rate, output in zip(
        ("roll", "pitch", "yaw"), (rates * [1, -1, 1]).T, (outputs * [1, -1, -1]).T, strict=True
    ):
        variables |= {f"controller.{axis}Rate": ("f", rate), f"controller.cmd_{axis}": ("f", output)}
    variables["controller.cmd_thrust"] = ("f", 65535 * flight.thrust_setpoint.values)
    return write_crazyflie.usd(flight.time.values, variables)


_SMALL = rotorpy_plant.VEHICLES["30 g"]
FIRST_LOGS = {
    "px4": (rotorpy_plant.VEHICLES["2 kg"], _px4),
    "ardupilot": (rotorpy_plant.VEHICLES["2 kg"], _ardupilot),
    "betaflight": (rotorpy_plant.VEHICLES["500 g"], _betaflight),
    # RotorPy's motors would barely lift it within the firmware's range of commands.
    "crazyflie": (_SMALL | {"rotor_speed_max": 1.3 * _SMALL["rotor_speed_max"]}, _crazyflie),
}


def write_first_log(page, folder):
    """Under the name that the page's first command reads."""
    vehicle, write = FIRST_LOGS[page.stem]
    flight = stock_log(vehicle, page.stem, duration=10, air=rotorpy_plant.CALM)
    flight = flight.drop_vars("rotor_speed").assign_coords(time=flight.time + 20)
    name = re.search(r"^geomquad inspect (\S+)", page.read_text(), re.MULTILINE)[1]
    (folder / name).write_bytes(write(flight, Autopilot.from_attrs(flight.attrs).parameters))
