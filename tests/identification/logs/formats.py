"""One flight in every format."""

from dataclasses import dataclass

from tests.identification.logs import write_ardupilot, write_betaflight, write_crazyflie, write_px4


@dataclass(frozen=True)
class Format:
    files: object  # gives {name: bytes or text} for a flight in the Crazyflie's motor order
    layout: str
    lacks: tuple[str, ...] = ()

    def write(self, flight, folder):
        folder.mkdir(exist_ok=True)
        for name, content in self.files(flight).items():
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder


def _usd(version):
    return lambda f: {"log": write_crazyflie.usd(f.time.values, write_crazyflie.variables_of(f), version, 5)}


def _blackbox_csv(flight):
    table = write_betaflight.decoded(write_betaflight.fields_of(flight))
    return {"log.01.csv": table, "log.01.headers.csv": write_betaflight.saved_headers()}


_NO_GPS = ("position", "velocity")
FORMATS = {
    "usd_1": Format(_usd(1), "crazyflie"),
    "usd_2": Format(_usd(2), "crazyflie"),
    "client_csv": Format(
        lambda f: write_crazyflie.client_blocks(f.time.values, write_crazyflie.variables_of(f)), "crazyflie"
    ),
    "ulog_recent": Format(lambda f: {"log": write_px4.recent(f)}, "px4"),
    "ulog_old": Format(lambda f: {"log": write_px4.old(f)}, "px4", ("rotor_speed",)),
    "dataflash": Format(lambda f: {"log": write_ardupilot.binary(write_ardupilot.messages(f))}, "ardupilot"),
    "dataflash_text": Format(
        lambda f: {"log": write_ardupilot.text(write_ardupilot.messages(f))}, "ardupilot"
    ),
    "blackbox": Format(
        lambda f: {"log": write_betaflight.blackbox(write_betaflight.fields_of(f))}, "betaflight", _NO_GPS
    ),
    "blackbox_csv": Format(_blackbox_csv, "betaflight", _NO_GPS),
}
