"""A stock controller as it is set up on one vehicle: the logged settings, over the firmware's defaults."""

from dataclasses import dataclass, replace
from math import isnan

import numpy as np

from geomquad.autopilots import FIRMWARES, crazyflie
from geomquad.autopilots.law import Firmware, Law
from geomquad.autopilots.mixing import Mixer, Parameters
from geomquad.autopilots.versions import since
from geomquad.errors import InputError
from geomquad.vehicle import MOTORS, RIGID_BODY, Vehicle
from geomquad.vehicle.autopilot import Autopilot
from geomquad.vehicle.mixer import hover_speed, require_hover

_CRAZYFLIE_CONTROLLERS = {0: "crazyflie", 1: "crazyflie", 2: "crazyflie-mellinger", 5: "crazyflie-lee"}
_STEP = 0.01  # of the throttle, over which the thrust curve's slope is taken


@dataclass(frozen=True, eq=False)
class Settings:
    firmware: Firmware
    version: str
    parameters: Parameters  # all that the law reads
    stated: frozenset[str]  # those that the log or the user gave
    has_logged: bool  # this kind of autopilot made the vehicle's logs
    vehicle: Vehicle
    mixer: Mixer

    @classmethod
    def of(
        cls, vehicle: Vehicle, name: str | None = None, parameters: Parameters | None = None
    ) -> "Settings":
        """For a key of FIRMWARES, or else the autopilot that flew. `parameters` replace the vehicle's."""
        vehicle.require(*RIGID_BODY, *MOTORS, purpose="a stock autopilot")
        require_hover(vehicle)
        flown = vehicle.autopilot
        name = name or (flown.kind if flown else str(vehicle.layout))
        if name not in list(FIRMWARES):
            raise InputError(f"{name!r:.60} is no stock controller. Use one of: {', '.join(FIRMWARES)}.")
        kind = name.partition("-")[0]
        flown = flown if flown and flown.kind == kind else Autopilot(kind)
        stated = {**flown.parameters, **Autopilot(kind, parameters=parameters or {}).parameters}
        guessed = crazyflie.likeliest_platform(vehicle) if kind == "crazyflie" else {}
        firmware = FIRMWARES[_crazyflie_controller(vehicle, stated) if name == "crazyflie" else name]
        if not since(flown.version, *firmware.oldest):
            raise InputError(
                f"{vehicle.source}: {firmware.title} {flown.version} had another control law. Update it to "
                f"{'.'.join(map(str, firmware.oldest))} or later, and log a flight with that."
            )
        whole = firmware.complete(flown.version, guessed | stated)
        mixer = firmware.mixer(flown.version, whole, vehicle.positions, vehicle.yaw_signs)
        return cls(
            firmware, flown.version, whole, frozenset(stated), flown is vehicle.autopilot, vehicle, mixer
        )._checked()

    def _checked(self) -> "Settings":
        place = f"{self.vehicle.source}: with these settings of {self.firmware.title},"
        if not (self.mixer.low < self.mixer.high and _STEP < self.hover < 1 - _STEP):
            raise InputError(
                f"{place} the motors cannot reach the PWM at which this vehicle hovers. Check the mass, and "
                "the autopilot's idle and output limit."
            )
        try:
            with np.errstate(divide="raise", invalid="raise"):
                law = self.law()
            runs = 1e-5 < law.rate.period < 0.1 and min(*law.rate.p[:2], *law.attitude.p[:2]) > 0
        except ArithmeticError:
            runs = False
        if not runs:
            raise InputError(
                f"{place} its loops cannot run. Look under [autopilot.parameters] for a loop rate, a mass or "
                "a gain that is zero, negative or far out of range."
            )
        return self

    @property
    def is_flown(self) -> bool:
        """Whether the gains are known to be those on the vehicle, and are not merely the defaults."""
        return any(gain.name in self.stated for gain in self.firmware.gains(self.version, self.parameters))

    @property
    def voltage(self) -> float | None:
        return None if isnan(self.vehicle.nominal_voltage) else self.vehicle.nominal_voltage

    @property
    def hover(self) -> float:
        """The autopilot's thrust that carries the vehicle."""
        return self.throttle_for(self.vehicle)

    def throttle_for(self, vehicle: Vehicle, load: float = 1.0) -> float:
        """The autopilot's thrust at which this vehicle lifts `load` times its weight."""
        return float(self.mixer.to_throttle(vehicle.pwm_for(hover_speed(vehicle) * load**0.5), self.voltage))

    def pwm_slope(self, throttle: float) -> float:
        """PWM for a unit of throttle."""
        ends = np.clip([throttle - _STEP, throttle + _STEP], 0, 1)
        low, high = self.mixer.to_pwm(ends, self.voltage)
        return float((high - low) / (ends[1] - ends[0]))

    def law(self, thrust: float | None = None, changes: Parameters | None = None) -> Law:
        """Near this thrust, or a hover, and with some gains changed."""
        parameters = {**self.parameters, **(changes or {})}
        return self.firmware.law(self.version, parameters, self.hover if thrust is None else thrust)

    def changed(self, changes: Parameters) -> "Settings":
        parameters = {**self.parameters, **changes}
        mixer = self.firmware.mixer(self.version, parameters, self.vehicle.positions, self.vehicle.yaw_signs)
        return replace(self, parameters=parameters, mixer=mixer)


def _crazyflie_controller(vehicle: Vehicle, parameters: Parameters) -> str:
    if (number := parameters.get("stabilizer.controller", 1)) not in _CRAZYFLIE_CONTROLLERS:
        raise InputError(
            f"{vehicle.source}: stabilizer.controller is {number:g}. geomquad has the controllers "
            "1 (PID), 2 (Mellinger) and 5 (Lee)."
        )
    return _CRAZYFLIE_CONTROLLERS[int(number)]
