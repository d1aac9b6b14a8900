"""Time and memory to read a log of each format, beside the first release.

Each made-up log holds ten minutes at 1 kHz of the gyro, the accelerometer, four commands and the voltage.
Each file is read in a process of its own. The time is CPU time, without imports. The memory is the peak of
the whole process. Names as arguments choose among the formats.
"""

import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from benchmarks import _release
from benchmarks._measure import DATA, isolated, row
from geomquad.flight.files import write_flight
from tests.identification.logs import write_ardupilot, write_betaflight, write_crazyflie, write_px4
from tests.identification.logs.flights import waves

ROWS = 600_000
SIGNALS = ["gyro", "acc", "pwm", "voltage"]
WRITERS = {
    "uSD": lambda f, path: path.write_bytes(
        write_crazyflie.usd(f.time.values, write_crazyflie.variables_of(f))
    ),
    "CSV": lambda f, path: write_flight(f, path, compact=True),
    "NetCDF": lambda f, path: write_flight(f, path, compact=True),
    "ULog": lambda f, path: path.write_bytes(write_px4.old(f)),
    "DataFlash": lambda f, path: path.write_bytes(write_ardupilot.binary(write_ardupilot.messages(f))),
    "Blackbox": lambda f, path: path.write_bytes(write_betaflight.blackbox(write_betaflight.fields_of(f))),
}
FASTER = dict.fromkeys(("CSV", "ULog", "DataFlash", "Blackbox"), 5)
# These are 1.5 to 3 MB, so the fixed cost of a file weighs more. The release left out their setpoints.
PUBLIC = {
    "ULog": "px4/v1.15_rpm.ulg",
    "DataFlash": "ardupilot/v3.3.bin",
    "Blackbox": "betaflight/v2025_rpm.bbl",
}

READ = """
import re, sys, time
from identification.logs import read_log
read_log(sys.argv[1])  # whatever reading imports
times = []
while len(times) < 5 and sum(times) < 2:
    start = time.process_time()
    rows = read_log(sys.argv[2])[0].sizes["time"]
    times.append(time.process_time() - start)
    if len(times) == 1:
        peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(min(times), int(peak) * 1024 / 1e6, rows)
"""


def measure(tiny: Path, path: Path, env: Mapping[str, str] | None = None) -> tuple[float, float, int]:
    """The CPU seconds of the best reading, the process's peak memory [MB] in the first, and the rows."""
    seconds, memory, rows = isolated(READ, tiny, path, env=env)[2].split()
    return float(seconds), float(memory), int(rows)


def beside_release(what: str, tiny: Path, path: Path, faster: float = 0) -> tuple[bool, float, float]:
    seconds, memory, rows = measure(tiny, path)
    before, its_memory, its_rows = measure(tiny, path, _release.environment())
    assert rows == its_rows
    figure = f"{seconds * 1e3:.0f} ms ({before / seconds:.1f} x), {memory:.0f} MB (was {its_memory:.0f})"
    target = f"{faster} x as fast, no more memory" if faster else ""
    is_met = not faster or (before >= faster * seconds and memory <= its_memory)
    return row(what, figure, target, is_met), seconds, memory


def one_format(name: str, folder: Path) -> bool:
    tiny, short, long = (folder / f"{stem}.{'csv' if name == 'CSV' else 'nc'}" for stem in "abc")
    for path, rows in ((tiny, 100), (short, ROWS // 10), (long, ROWS)):
        WRITERS[name](waves(rows, rate=1000)[SIGNALS], path)
    met, seconds, memory = beside_release(f"{name}, ten minutes at 1 kHz", tiny, long, FASTER.get(name, 0))
    short_time, short_memory, _ = measure(tiny, short)
    ratios = seconds / short_time, memory / short_memory
    figure = f"{ratios[0]:.1f} x time, {ratios[1]:.1f} x memory"
    met &= row("  against a tenth of it", figure, "at most 12 x", max(ratios) <= 12)
    if name in PUBLIC and (DATA / PUBLIC[name]).exists():
        beside_release(f"  {PUBLIC[name]}", tiny, DATA / PUBLIC[name])
    return met


def main() -> bool:
    met = []
    for name in sys.argv[1:] or WRITERS:
        with tempfile.TemporaryDirectory() as folder:
            met.append(one_format(name, Path(folder)))
    return all(met)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
