"""The size and time scale of what a fit leaves unexplained, and the noise and vibration of the sensors."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import nnls

from geomquad.arrays import Array
from geomquad.flight.schema import sample_rate
from geomquad.vehicle.roughness import FAST_MEMORY, IMU_DOUBT, NOISE_RATE, TYPICAL, Roughness
from identification.fit.equations import Prediction
from identification.fit.solution import Solution
from identification.fit.windows import FORWARD, LEFT, PITCH, ROLL, THRUST, WINDOW, YAW
from identification.screening.recording import RATE

# Hz: octaves. Above the last, resampling has filtered the signals.
EDGES = np.array([0.4, 0.9, 1.9, 3.9, 7.9, 15.9, 22.0])
MEMORIES = np.geomspace(0.06, 1.0, 17)  # s; a window of 2 s cannot tell longer ones apart
LEAST_WINDOWS = 4
SHOWS_NOISE = 100.0  # Hz: slower logs have lost the band in which a gyro's noise outweighs the motion
SHOWS_VIBRATION = 200.0  # Hz
ABOVE_MOTION = 30.0  # Hz
_SWINGS = {FORWARD: (PITCH, 1), LEFT: (ROLL, -1)}  # what an IMU above the centre of mass feels as a force
_CHUNK = 0.25  # s


def roughness(solution: Solution, flights: Sequence[xr.Dataset]) -> Roughness | None:
    """What the flights show of it. A part that they cannot show is left out, and is then typical."""
    if solution.problem.windows is None:
        return None
    found: dict[str, Array] = {}
    for stray, sensor, equations in (
        ("force", "acc", (FORWARD, LEFT, THRUST)),
        ("torque", "gyro", (ROLL, PITCH, YAW)),
    ):
        logged = [flight for flight in flights if sensor in flight]
        rate = min((float(flight[sensor].attrs.get("rate", 0.0)) for flight in logged), default=0.0)
        quick = _quick_readings(logged, sensor) if rate >= 0.95 * SHOWS_VIBRATION else None
        if (parts := _parts(solution, equations, rate, np.zeros(3) if quick is None else quick[0])) is None:
            continue
        found |= dict(zip((stray, f"{stray}_memory", f"fast_{stray}"), parts[:3], strict=True))
        if rate >= 0.95 * SHOWS_NOISE:
            found[f"{sensor}_noise"] = parts[3]
        if quick is not None:
            found[f"{sensor}_vibration"] = quick[1]
    rounded = {key: np.array([float(f"{x:.3g}") for x in value.clip(0, 1e4)]) for key, value in found.items()}
    return Roughness(**rounded, imu_height=_imu_height(solution)) if found else None


def _imu_height(solution: Solution) -> float | None:
    """[m] from the sideways force that goes with quick turning, if the flights pin it down."""
    if solution.is_open("Jxx") or solution.is_open("Jyy"):
        return None
    prediction, windows = solution.prediction, solution.prediction.windows
    sums = np.zeros((2, len(windows.starts)))
    for force, (turn, sign) in _SWINGS.items():
        # The predicted turning shares no noise with either sensor.
        used = windows.band_bins(turn) * (windows.usable[THRUST] > 0)[:, None]
        turning = prediction.spectrum(turn).conj() * used
        error = windows.spectra[force] - prediction.spectrum(force)
        sums += np.real([sign * error * turning, windows.spectra[turn] * turning]).sum(axis=2)
    if sums[1].sum() <= 0:
        return None
    height = sums[0].sum() / sums[1].sum()
    std = np.sqrt(2 * np.sum((sums[0] - height * sums[1]) ** 2)) / sums[1].sum()
    arm = solution.problem.arm
    return round(float(height), 4) if std < IMU_DOUBT * arm and abs(height) < min(arm, 1) else None


def _residual_power(prediction: Prediction, equation: int, chosen: int) -> Array:
    """[windows, bands] an equation's mean square error between EDGES, where `chosen` equation is usable."""
    windows = prediction.windows
    starts = windows.starts[(windows.usable[chosen] > 0) & windows.fast[chosen]]
    error = windows.observed[equation] - prediction.sensed(equation)
    basis, bands = _filters()
    return abs(sliding_window_view(error, WINDOW)[starts] @ basis) ** 2 @ bands


def _parts(solution: Solution, equations: tuple[int, ...], rate: float, least_noise: Array) -> Array | None:
    """[4, 3] on each axis: the slow part's size, its memory, the fast part's size and the sensor's noise."""
    is_turning = ROLL in equations
    needed = ("Jxx", "Jyy") if is_turning else ("thrust_coefficient",)
    if not all(map(solution.knows, needed)):
        return None
    bands, axes = int(np.sum(EDGES[1:] <= rate / 4)), []
    for equation, least in zip(equations, least_noise, strict=True):
        # Without a velocity, drag would pass for stray force: sideways, only the noise can be told.
        is_blind = not is_turning and not solution.problem.flew(equation)
        power = _residual_power(solution.prediction, equation, THRUST if is_blind else equation)[:, :bands]
        if len(power) < LEAST_WINDOWS or bands < 4 or not np.isfinite(power).all():
            return None
        # A bump or a landing is no roughness of the air.
        usual = np.minimum(power, np.quantile(power, 0.98, axis=0)).mean(axis=0)
        *stray, noise = _explained(usual + 1e-20, is_turning, least)
        typical = [TYPICAL[key] for key in ("force", "force_memory", "fast_force")]
        axes.append([*(typical if is_blind else stray), noise])
    return np.transpose(axes)


def _explained(power: Array, is_turning: bool, least_noise: float) -> tuple[float, float, float, float]:
    """The two random processes and the white noise whose sum comes nearest to each band, as a ratio."""
    f, response = _responses()
    white = (2 * np.pi * f) ** (2 * is_turning) * 2 / NOISE_RATE  # the gyro's noise is differentiated

    def forgetting(memory: float) -> Array:
        return 4 * memory / (1 + (2 * np.pi * f * memory) ** 2)

    fits, least = [], np.array([0, 0, least_noise**2])
    for memory in MEMORIES:
        shapes = response[: len(power)] @ np.column_stack(
            [forgetting(memory), forgetting(FAST_MEMORY), white]
        )
        scale = power
        for _ in range(4):  # least squares on a plain ratio would fall short of every peak
            variances = least + nnls(shapes / scale[:, None], (power - shapes @ least) / scale)[0]
            scale = np.sqrt(power * (shapes @ variances))
        fits.append((np.sum(np.log(shapes @ variances / power) ** 2), memory, *np.sqrt(variances)))
    _, memory, slow, fast, noise = min(fits)
    return slow, memory, fast, noise


@cache
def _filters() -> tuple[np.ndarray, Array]:
    """[WINDOW, bins] what gives a window's spectrum without its mean, and [bins, bands] their bands."""
    f = np.fft.rfftfreq(WINDOW, 1 / RATE)
    f = f[(f > EDGES[0]) & (f < EDGES[-1])]
    taper = np.hanning(WINDOW)[:, None]
    basis = taper * np.exp(-2j * np.pi * np.outer(np.arange(WINDOW) / RATE, f))
    basis -= taper * basis.sum(axis=0) / taper.sum()
    bands = (f[:, None] > EDGES[:-1]) & (f[:, None] < EDGES[1:])
    return basis * np.sqrt(2 / (WINDOW * np.sum(taper**2))), bands.astype(float)


@cache
def _responses() -> tuple[Array, Array]:
    """[F] frequencies, and [bands, F] what a unit of spectral density at each adds to each band."""
    (basis, bands), count = _filters(), 8 * WINDOW
    gain = abs(np.fft.fft(basis, count, axis=0)) ** 2 @ bands
    return np.abs(np.fft.fftfreq(count, 1 / RATE)), gain.T * RATE / (2 * count)


def _quick_readings(flights: Sequence[xr.Dataset], sensor: str) -> Array | None:
    """[2, 3] the white noise of a sensor, and its vibration, from its spectrum above any motion."""
    found = []
    for flight in flights:
        motors = next((name for name in ("pwm", "rotor_speed") if name in flight), None)
        rate = sample_rate(flight["time"].to_numpy())
        length = max(round(_CHUNK * rate), 1)
        if motors is None or not (count := flight.sizes["time"] // length) or rate < 0.95 * SHOWS_VIBRATION:
            continue
        effort, values = (flight[name].to_numpy()[: count * length] for name in (motors, sensor))
        effort = np.nan_to_num(effort).reshape(count, -1).mean(axis=1)
        chunks = values.reshape(count, length, 3)[effort > np.quantile(effort, 0.9) / 2]
        if not len(chunks := chunks[(abs(chunks) < 1e6).all(axis=(1, 2))]):
            continue
        f, taper = np.fft.rfftfreq(length, 1 / rate), np.hanning(length)[:, None]
        spectra = np.fft.rfft((chunks - chunks.mean(axis=1, keepdims=True)) * taper, axis=1)
        power = 2 * abs(spectra) ** 2 / (length * np.sum(taper**2))
        # Medians pass over bumps and the rotors' lines. That of a noise's power is ln 2 of its mean.
        floor = np.median(power[:, (f > ABOVE_MOTION) & (f < 2 * ABOVE_MOTION)], axis=(0, 1)) / np.log(2)
        shaking = np.median(np.sum(power[:, f > ABOVE_MOTION] - floor, axis=1), axis=0)
        found.append([floor / f[1] * NOISE_RATE / 2, shaking.clip(0)])
    return np.sqrt(np.median(found, axis=0)) if found else None
