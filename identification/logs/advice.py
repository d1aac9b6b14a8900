"""Which of an autopilot's logging settings would add what a flight lacks."""

from collections.abc import Mapping

import xarray as xr

AMPLE_HZ = 150.0  # logging faster than this adds little


def advise(flight: xr.Dataset, cures: Mapping[str, str]) -> xr.Dataset:
    """The flight, with the cure for each of these signals that is absent or slow as its `logging_advice`."""
    lacking = (name for name in cures if name not in flight or flight[name].attrs["rate"] < AMPLE_HZ)
    if advice := " ".join(dict.fromkeys(filter(None, (cures[name] for name in lacking)))):
        flight.attrs["logging_advice"] = advice
    return flight
