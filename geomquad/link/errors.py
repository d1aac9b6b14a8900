"""How a live flight fails."""

from __future__ import annotations

from typing import TYPE_CHECKING

from geomquad.errors import GeomquadError

if TYPE_CHECKING:
    import xarray as xr


class PreflightError(GeomquadError):
    """The vehicle was not armed, because the link, the plan or the vehicle failed a check."""


class FlightAborted(GeomquadError):
    """A live flight was given up and handed to the autopilot or the pilot. `flight` holds its log."""

    flight: xr.Dataset
