"""From a link's address to an open link."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from geomquad.errors import InputError
from geomquad.link.ardupilot import ArdupilotLink
from geomquad.link.autopilot import AutopilotLink
from geomquad.link.clock import Clock, RealClock
from geomquad.link.crazyflie import CrazyflieLink
from geomquad.link.errors import PreflightError
from geomquad.link.mavlink import MavlinkLink, Wire
from geomquad.link.px4 import Px4Link
from geomquad.link.virtual import FIRMWARES, VirtualVehicle
from geomquad.vehicle import Vehicle

VIRTUAL = "virtual:"
_MAVLINK = re.compile(r"(udpin|udpout|tcp):[\w.-]+:\d{1,5}|serial:.+:\d+")
_CRAZYFLIE = re.compile(r"(radio|usb|udp|tcp)://\S+")
_BY_AUTOPILOT: dict[int, type[MavlinkLink]] = {12: Px4Link, 3: ArdupilotLink}  # by MAV_AUTOPILOT


def is_virtual(link: str | VirtualVehicle) -> bool:
    """It raises for what is no address at all."""
    if isinstance(link, VirtualVehicle) or str(link).startswith(VIRTUAL):
        return True
    if (
        isinstance(link, str)
        and (port := re.fullmatch(r"(?:udp|tcp).*:(\d+)", link))
        and int(port[1]) > 65535
    ):
        raise InputError(f"{link}: there is no port {port[1]}. The highest is 65535.")
    if isinstance(link, str) and (_MAVLINK.fullmatch(link) or _CRAZYFLIE.fullmatch(link)):
        return False
    raise InputError(
        f"{link!r:.80} is no link. To rehearse, use {', '.join(VIRTUAL + name for name in FIRMWARES)}. "
        "For PX4 or ArduPilot, use udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or serial:DEVICE:BAUD. "
        "For a Crazyflie, use its own address, such as radio://0/80/2M/E7E7E7E7E7."
    )


@contextmanager
def open_link(link: str | VirtualVehicle, vehicle: Vehicle) -> Iterator[AutopilotLink]:
    with ExitStack() as stack:
        if isinstance(link, str) and is_virtual(link):
            link = stack.enter_context(VirtualVehicle(link.removeprefix(VIRTUAL), vehicle))
        clock: Clock = RealClock() if isinstance(link, str) or link.real_time else link
        uri = link if isinstance(link, str) else link.uri
        if _CRAZYFLIE.fullmatch(uri):
            yield stack.enter_context(closing(CrazyflieLink(uri, vehicle, clock)))
            return
        wire = Wire(uri, clock)
        stack.callback(wire.port.close)
        heartbeat = wire.first_heartbeat()
        if heartbeat.autopilot not in _BY_AUTOPILOT:
            raise PreflightError(f"{uri}: the autopilot is neither PX4 nor ArduPilot. Check the address.")
        yield _BY_AUTOPILOT[heartbeat.autopilot](wire, heartbeat, vehicle)
