"""Time and memory to read a log of each format: an hour at 1 kHz, and a tenth of it.

Every sample holds the gyro, the accelerometer, four commands and the voltage. Each file is read in a process
of its own. Names as arguments choose among the formats.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks._measure import isolated, row
from geomquad.flight.files import write_flight
from tests.identification.logs import write_ardupilot, write_betaflight, write_crazyflie, write_px4
from tests.identification.logs.flights import waves

HOUR = 3_600_000  # rows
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
# Its decoder is pure Python, so it is measured on a tenth of the others' rows.
SHORTER = {"Blackbox": 10}

READ = """
import sys, time
from identification.logs import read_log
start = time.process_time()
[flight] = read_log(sys.argv[1])
print(time.process_time() - start, flight.sizes["time"])
"""


def measure(name: str, rows: int) -> tuple[float, float]:
    """CPU seconds, and the process's peak memory [MB]."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / ("log.csv" if name == "CSV" else "log.nc")
        WRITERS[name](waves(rows, rate=1000)[SIGNALS], path)
        _, memory, printed = isolated(READ, path)
    seconds, read = map(float, printed.split())
    assert read == rows
    return seconds, memory


def main() -> bool:
    met = []
    for name in sys.argv[1:] or WRITERS:
        rows = HOUR // SHORTER.get(name, 1)
        (short_time, short_memory), (seconds, memory) = measure(name, rows // 10), measure(name, rows)
        figure = f"{seconds:.1f} s, {memory:.0f} MB"
        met.append(row(f"{name}, {rows // 60_000} minutes at 1 kHz", figure, "under 1 GB", memory < 1000))
        ratios = seconds / short_time, memory / short_memory
        figure = f"{ratios[0]:.1f} x time, {ratios[1]:.1f} x memory"
        met.append(row(f"{name}, ten times the data", figure, "at most 12 x", max(ratios) <= 12))
    return all(met)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
