"""What the model predicts for the flights, with exact derivatives."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq

from geomquad._fast import fitting
from geomquad.arrays import Array, Mask
from geomquad.model import VECTOR
from identification.fit.windows import FORWARD, LEFT, PITCH, ROLL, SPEEDS, UNIT, YAW, Spectra, Windows
from identification.screening.recording import RATE

Values = Mapping[str, float]  # every name of model.VECTOR and of SENSOR_ERRORS

# Fitted along with the vehicle, but not part of its model. A skew [s] is how much later than the
# rotor speeds a sensor's filters report. A speed bias [rad/s] is one motor's departure from the four.
SPEED_BIASES = tuple(f"speed_bias_{rotor}" for rotor in "1234")
# A roll or pitch bias [rad/s²] is a steady torque that cannot be put down to the centre of mass.
_BIASES = {"acc_bias_x": FORWARD, "acc_bias_y": LEFT, "roll_bias": ROLL, "pitch_bias": PITCH}
_BIASES |= dict(zip(SPEED_BIASES, SPEEDS, strict=True))
SENSOR_ERRORS = ("gyro_skew", "acc_skew", *_BIASES)
# The command delay runs up to the gyro, as a controller feels it, so logged speeds come earlier.
_SKEWS = [("acc_skew", 1)] * 3 + [("gyro_skew", 1)] * 3 + [("gyro_skew", -1)] * 4
_MOTOR = (
    "speed_offset",
    "speed_gain",
    "speed_bend",
    "voltage_exponent",
    "motor_time_constant",
    "command_delay",
)
_OF_MOTORS = ("modelled_rotors", "rotors", "_target", "_response")
_INSTANT = 1e-7  # s


def vector(values: Values) -> Array:
    return np.array([values[name] for name in VECTOR])


class Prediction:
    """The predicted side of each equation at one set of values."""

    def __init__(self, windows: Windows, values: Values, earlier: "Prediction | None" = None) -> None:
        """What an `earlier` one worked out for the same motors is taken over."""
        self.windows, self.values = windows, dict(values)
        self.weights: dict[tuple[int, bytes], Array] = {}  # kept for `weights.bin_weights`
        self._spectra: dict[int, Spectra] = {}
        if earlier and all(earlier.values[name] == values[name] for name in _MOTOR):
            vars(self).update({key: kept for key, kept in vars(earlier).items() if key in _OF_MOTORS})
        self._p = vector(values)
        self._s = 2j * np.pi * rfftfreq(len(windows.time), 1 / RATE)
        self._motor_matters = windows.has_pwm.any()
        self._no_change = np.zeros((8, len(windows.time)))

    @cached_property
    def modelled_rotors(self) -> Array:
        """[8, N] rotor speeds that the commands lead to, then their rates of change."""
        return self._with_rates(self._response * self._target) if self._motor_matters else self._no_change

    @cached_property
    def rotors(self) -> Array:
        """[8, N] the same, with logged speeds wherever they drive the model."""
        if not self.windows.measured.any():
            return self.modelled_rotors
        return np.where(self.windows.measured, self.windows.observed[6:], self.modelled_rotors)

    @cached_property
    def signals(self) -> list[Array]:
        """[10][N] before the sensors' errors."""
        body = fitting.accelerations(self._p, 0 * self._p, self.windows.motion, self.rotors, self._no_change)
        return [*body[0], *self.modelled_rotors[:4]]

    def lagged(self, commands: Array) -> Array:
        """[..., N] as the motors follow them."""
        return irfft(self._response * rfft(commands), len(self.windows.time))

    def spectrum(self, equation: int) -> Spectra:
        if equation not in self._spectra:
            self._spectra[equation] = self._skewed(equation, self._biased(equation))
        return self._spectra[equation]

    def sensed(self, equation: int) -> Array:
        """[N] as the sensor would report it."""
        skew, sign = _SKEWS[equation]
        index = np.arange(len(self.windows.time))
        return np.interp(index - sign * self.values[skew] * RATE, index, self._biased(equation))

    def explains(self, equation: int, used: Mask | Array) -> tuple[float, float]:
        """R² and the RMS error of an equation over these bins, or with these weights."""
        measured, chosen = self.windows.spectra[equation], used.any(axis=1)
        if not chosen.any():
            return 0.0, 0.0
        error = np.sum(abs((self.spectrum(equation) - measured) * used) ** 2)
        swing = np.sum(abs((measured - UNIT * measured[chosen, 0].mean() / UNIT[0]) * used) ** 2)
        return float(1 - error / max(swing, 1e-200)), float(np.sqrt(error / chosen.sum()))

    def derivatives(self, names: Sequence[str], equations: Collection[int]) -> dict[int, dict[str, Spectra]]:
        """For each equation, its spectrum's derivative by each of the names that it depends on."""
        found: dict[int, dict[str, Spectra]] = {equation: {} for equation in equations}
        for name in names:
            changes = self._changes(name, equations) if name in VECTOR else {}
            for equation in equations:
                if name == _SKEWS[equation][0]:
                    later = self._skewed(equation, self._biased(equation), _INSTANT)
                    found[equation][name] = (later - self.spectrum(equation)) / _INSTANT
                elif _BIASES.get(name) == equation:
                    found[equation][name] = np.broadcast_to(UNIT, self.windows.spectra.shape[1:])
                elif equation in changes and changes[equation] @ changes[equation]:  # `any` is slower
                    found[equation][name] = self._skewed(equation, changes[equation])
        return found

    def _changes(self, name: str, equations: Collection[int]) -> dict[int, Array]:
        seed = np.array([float(name == other) for other in VECTOR])
        changes, rotors = {}, self._no_change
        if name in _MOTOR and self.windows.measured.all() and not set(SPEEDS) & set(equations):
            return {}
        if name in _MOTOR and self._motor_matters:
            rotors = self._with_rates(self._speed_change(name, seed), YAW in equations)
            changes = dict(zip(SPEEDS, rotors[:4], strict=True))
            if self.windows.measured.all():
                return changes
            rotors = np.where(self.windows.measured, 0.0, rotors) if self.windows.measured.any() else rotors
        body = fitting.accelerations(self._p, seed, self.windows.motion, self.rotors, rotors)
        return changes | dict(enumerate(body[1]))

    def _speed_change(self, name: str, seed: Array) -> Spectra:
        if name == "command_delay":
            return -self._s * self._response * self._target
        if name == "motor_time_constant":
            return -self._s / (1 + self._s * self.values[name]) * self._response * self._target
        return self._response * rfft(fitting.steady_speeds(self._p, seed, self.windows.drive)[1])

    @cached_property
    def _target(self) -> Spectra:
        return rfft(fitting.steady_speeds(self._p, 0 * self._p, self.windows.drive)[0])

    @cached_property
    def _response(self) -> Spectra:
        return motor_response(self._s, self.values["motor_time_constant"], self.values["command_delay"])

    def _with_rates(self, speeds: Spectra, needed: bool = True) -> Array:
        """Only yaw feels the rates."""
        if not needed:
            return np.vstack([irfft(speeds, len(self.windows.time)), self._no_change[4:]])
        return irfft(np.vstack([speeds, self._s * speeds]), len(self.windows.time))

    def _biased(self, equation: int) -> Array:
        return self.signals[equation] + sum(self.values[name] for name, e in _BIASES.items() if e == equation)

    def _skewed(self, equation: int, signal: Array, further: float = 0.0) -> Spectra:
        skew, sign = _SKEWS[equation]
        return self.windows.spectrum(signal, sign * (self.values[skew] + further))


def prediction_at(windows: Windows, values: Values) -> Prediction:
    """The last one again, if it was for these values: a fit asks several times for each."""
    last = windows.last_prediction[0]
    if last is None or last.values != values:
        windows.last_prediction[0] = last = Prediction(windows, values, last)
    return last


def motor_response(s: Spectra, lag: float | Array, delay: float | Array) -> Spectra:
    """The transfer function of `model.lagged_speed` behind the command delay: exact at any sample rate."""
    return np.exp(-s * delay) / (1 + s * lag)
