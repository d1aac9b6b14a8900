"""The masses that `[log_masses]` in vehicle.toml gives to single logs."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath

import xarray as xr

from identification.findings import Finding


def with_own_masses(flights: Sequence[xr.Dataset], masses: Mapping[str, float]) -> list[xr.Dataset]:
    """The flights, with the attribute `mass` on each that is named. A recording outranks its file."""
    found = []
    for flight in flights:
        own = [masses[name] for name in _names(flight) if name in masses]
        found.append(flight.assign_attrs(mass=own[0]) if own else flight)
    return found


def _names(flight: xr.Dataset) -> list[str]:
    """A source is a file's name, with " #2" for its second recording, or several names joined by " + "."""
    source = str(getattr(flight, "attrs", {}).get("source", ""))
    names = [source, source.rpartition(" #")[0], *source.split(" + ")]
    return [*names, *(PurePath(name).name for name in names)]


def unclaimed_masses(flights: Sequence[xr.Dataset], masses: Mapping[str, float]) -> list[Finding]:
    """A misspelt name would leave its log with the wrong mass. A log may also just not be among these."""
    names = {name for flight in flights for name in _names(flight)}
    if not (absent := [name for name in masses if name not in names]):
        return []
    text = f"[log_masses] names {', '.join(absent)}, and no log that was read has that name."
    return [Finding("mass-unclaimed", text, "Give the file's name with its ending, in quotes.")]
