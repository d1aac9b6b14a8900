"""Logs of a stock autopilot that flies RotorPy's plant."""

import numpy as np

import geomquad
from geomquad.autopilots import FIRMWARES
from geomquad.autopilots.controller import StockController
from geomquad.autopilots.law_check import output_r_squared
from geomquad.autopilots.settings import Settings
from geomquad.autopilots.windows import Windows, liveliest_first
from geomquad.flight.schema import make_flight
from geomquad.vehicle.autopilot import Autopilot
from tests import rotorpy_plant


def stock_log(params, kind, parameters=(), *, duration=20.0, air=rotorpy_plant.ROUGH, seed=0):
    """With the setpoints and the settings, as that autopilot would log them. None if the vehicle was lost."""
    vehicle, rows = rotorpy_plant.true_vehicle(params), []
    settings = Settings.of(vehicle, kind, dict(parameters))
    controller = StockController(vehicle, kind, settings.parameters)

    def pilot(seen, reference):
        state = geomquad.State(seen["x"], seen["v"], seen["q"], seen["w"])
        pwm = controller.step(state, reference, rotorpy_plant.DT).pwm
        rows.append(controller.signals)
        return pwm

    flown = rotorpy_plant.fly(params, pilot, rotorpy_plant.first_flight(duration), air, seed=seed, give_up=5)
    if not np.isfinite(flown.peak):
        return None
    log = flown.log()
    signals = {name: log[name].values for name in log} | {key: [row[key] for row in rows] for key in rows[0]}
    autopilot = Autopilot(kind, parameters=settings.parameters)
    return make_flight(log["time"].values, signals, **log.attrs | autopilot.attrs())


def law_r_squared(flight, spans):
    """[3] of the logged controller output, over the liveliest windows of these (start, end) seconds."""
    logged = Autopilot.from_attrs(flight.attrs)
    firmware = FIRMWARES[logged.kind]
    thrust = float(flight["thrust_setpoint"].median())
    law = firmware.law(logged.version, firmware.complete(logged.version, logged.parameters), thrust)
    found = liveliest_first((flight, start, end) for start, end in spans)
    return output_r_squared(law, Windows(found, law.rate.period))
