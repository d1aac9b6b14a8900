"""How late the autopilot's roll and pitch rates follow their logged setpoints.

The response is fitted as gain exp(-s delay) / (1 + s T), and the lag is delay + T.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from geomquad.arrays import Array
from identification.result import Estimate, Span

RATE, WINDOW = 100.0, 200  # Hz; samples
# An outer loop closes here. Lower down, the rate loop's integral hides the lag and the air turns the body.
BAND = (1.0, 4.0)  # Hz
LOWEST_LOG_RATE = 15.0  # Hz
# Where the setpoint only answers disturbances, the rates lead it, and no lag explains this share of them.
LEAST_R_SQUARED = 0.6
POSSIBLE_GAIN = (0.5, 1.6)
SHAPE_ERROR = 0.05  # of the lag, since no real loop has just this response
LOOSEST = 0.3  # standard deviation over the lag
BLOCKS = 8

_FREQUENCY = np.fft.rfftfreq(WINDOW, 1 / RATE)
_BINS = (BAND[0] <= _FREQUENCY) & (BAND[1] >= _FREQUENCY)
_S = 2j * np.pi * _FREQUENCY[_BINS]
_LAGS, _SHARES = (grid.reshape(-1, 1) for grid in np.meshgrid(np.arange(0, 0.3, 5e-4), np.linspace(0, 1, 5)))
_RESPONSES = np.exp(-_S * _LAGS * (1 - _SHARES)) / (1 + _S * _LAGS * _SHARES)

NOT_LOGGED = (
    f"Needs the rate setpoints and the gyro, both logged in flight at {LOWEST_LOG_RATE:g} Hz or more."
)
NOT_EXCITED = "Needs at least ten seconds of quick roll and pitch wiggles, from the sticks or `fly excite`."


def rate_lag(flights: Sequence[xr.Dataset], timeline: Sequence[Span]) -> Estimate:
    """From the stretches of free flight."""
    pairs = [pair for flight in flights for pair in _spectra(flight, timeline)]
    if not pairs:
        note = NOT_EXCITED if any(map(_has_setpoints, flights)) else NOT_LOGGED
        return Estimate(None, None, "s", "undetermined", note=note)
    asked, flown = (np.concatenate(each) for each in zip(*pairs, strict=True))
    products = np.stack([flown * asked.conj(), abs(asked) ** 2, abs(flown) ** 2], axis=1)
    total = products.sum(axis=0)  # [product, axis, bin]
    lag, gain, r_squared = _best_response(total.sum(axis=1))
    if len(products) < 4 or r_squared < LEAST_R_SQUARED or not POSSIBLE_GAIN[0] < gain < POSSIBLE_GAIN[1]:
        return Estimate(None, None, "s", "undetermined", note=NOT_EXCITED)

    blocks = np.array_split(products, min(BLOCKS, len(products) // 2))
    without = [_best_response((total - block.sum(axis=0)).sum(axis=1))[0] for block in blocks]
    by_axis = [_best_response(total[:, axis]) for axis in range(2)]
    apart = max((abs(one - lag) for one, _, share in by_axis if share >= LEAST_R_SQUARED), default=0.0)
    # What the setpoint does not explain comes back through the outer loop, and biases the lag.
    feedback = lag * (1 - r_squared)
    errors = [np.std(without) * np.sqrt(len(blocks) - 1), apart / 2, feedback, SHAPE_ERROR * lag, 1e-3]
    std = float(np.linalg.norm(errors))
    if std > max(LOOSEST * lag, 5e-3):
        return Estimate(None, None, "s", "undetermined", note=NOT_EXCITED)
    return Estimate(lag, std, "s", "fitted", note="of the roll and pitch rates behind their setpoints")


def _has_setpoints(flight: xr.Dataset) -> bool:
    return all(
        name in flight and flight[name].attrs.get("rate", RATE) >= LOWEST_LOG_RATE
        for name in ("rate_setpoint", "gyro")
    )


def _spectra(flight: xr.Dataset, timeline: Sequence[Span]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each stretch of free flight, the [window, axis, bin] spectra of the setpoint and of the gyro."""
    if not _has_setpoints(flight):
        return
    time = flight["time"].values - flight["time"].values[0]
    edges = np.arange(0, time[-1], 1 / RATE)
    free = np.zeros(max(len(edges) - 1, 0), dtype=bool)
    for span in timeline:
        if span.flight == flight.attrs.get("source", span.flight) and span.use != "dropped":
            free[slice(*np.searchsorted(edges, [span.start, span.end]))] = True
    if len(free) < WINDOW:
        return
    signals = np.hstack(
        [
            _means(time - flight[name].attrs.get("delay", 0.0), flight[name].values[:, :2], edges)
            for name in ("rate_setpoint", "gyro")
        ]
    )
    signals[~free] = np.nan
    windows = sliding_window_view(signals, WINDOW, axis=0)[:: WINDOW // 2]
    windows = windows[np.isfinite(windows).all(axis=(1, 2))]
    if len(windows):
        spectra = np.fft.rfft(windows * np.hanning(WINDOW + 1)[:-1])[..., _BINS]
        yield spectra[:, :2], spectra[:, 2:]


def _means(time: Array, values: Array, edges: Array) -> Array:
    """The mean between each two edges, so that vibration does not fold down. It is NaN near a NaN."""
    columns: Array = np.column_stack([np.nan_to_num(values), ~np.isfinite(values).all(axis=1)])
    areas = np.cumsum(np.diff(time)[:, None] * (columns[1:] + columns[:-1]) / 2, axis=0)
    means = RATE * np.diff([np.interp(edges, time[1:], area) for area in areas.T]).T
    return np.where(means[:, -1:] > 0, np.nan, means[:, :-1])


def _best_response(products: Array) -> tuple[float, float, float]:
    """The lag, the gain and R², from the sums of flown times asked, asked² and flown² in each bin."""
    cross, asked, flown = products
    matched, power = (_RESPONSES.conj() @ cross).real, abs(_RESPONSES) ** 2 @ asked.real + 1e-30
    best = np.argmax(matched / np.sqrt(power))
    gain = matched[best] / power[best]
    return float(_LAGS[best, 0]), float(gain), float(gain * matched[best] / (flown.real.sum() + 1e-30))
