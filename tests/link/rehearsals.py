"""Short flights on virtual vehicles, with something going wrong on the way."""

from dataclasses import dataclass

import pytest
import xarray as xr

import geomquad
from geomquad.link.errors import FlightAborted
from geomquad.link.loop import fly
from geomquad.link.virtual import VirtualVehicle
from tests.vehicles import BRUSHED, DESIGN

VEHICLES = {"px4": DESIGN, "ardupilot": DESIGN, "crazyflie": BRUSHED, "crazyflie-exported": BRUSHED}
PROTOCOLS = ["px4", "ardupilot", "crazyflie"]
HOVER = geomquad.hover(duration=0.3, center=(0, 0, 0.5))
POOR_LINK = {"latency": 0.02, "jitter": 0.005, "loss": 0.05}


def virtual(autopilot, **options):
    return VirtualVehicle(autopilot, VEHICLES[autopilot], **options)


def once_airborne(quad, event, height=0.2):
    """A `watch` that calls `event()` once, when the vehicle has climbed this high."""
    pending = [event]

    def watch(status):
        if pending and quad.frame.state[2] > height:
            pending.pop()()

    return watch


@dataclass
class Ending:
    error: BaseException
    saved: xr.Dataset


def aborted(quad, event, folder, raises=FlightAborted, trajectory=HOVER, **options):
    """Fly until the event has ended the flight, and check that the log was kept."""
    out, watch = folder / "flight.nc", once_airborne(quad, event)
    with pytest.raises(raises) as caught:
        fly(quad.frame.vehicle, trajectory, quad, out=out, watch=watch, **options)
    saved = xr.load_dataset(out)
    assert saved["position"].sel(axis="z").max() > 0.15
    assert saved.attrs["outcome"] == caught.value.flight.attrs["outcome"]
    return Ending(caught.value, saved)


def has_landed(quad):
    quad.wait_until(quad.now() + 0.1)
    return quad.frame.on_ground and not quad.frame.pwm.any() and quad.frame.hardest_touch < 0.8
