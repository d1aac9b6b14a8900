"""What the benchmarks share: the reference data, timing, and rows that hold a figure to its target."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path

DATA = Path(os.environ.get("GEOMQUAD_DATA", Path(__file__).parents[2] / "shared" / "data"))


def data(name: str) -> Path:
    """A folder of the reference data. Without it the benchmark ends, saying so."""
    if not (DATA / name).exists():
        print(f"skipped: {name} is absent; set GEOMQUAD_DATA to the folder of reference data")
        sys.exit(0)
    return DATA / name


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest wall time [s] of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def row(what: str, figure: str, target: str = "", met: bool = True) -> bool:
    """Print a figure beside its target, and return whether it met it."""
    verdict = f"{'ok' if met else 'MISSED'}: {target}" if target else ""
    print(f"{what:<52} {figure:<36} {verdict}".rstrip(), flush=True)
    return met


# A child inherits the resource module's peak from its parent, but not the one in /proc.
_WITH_PEAK = """
import atexit, re, sys
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
"""


def isolated(code: str, *arguments: object, env: Mapping[str, str] | None = None) -> tuple[float, float, str]:
    """Wall time [s], peak memory [MB] and output of Python code, run in a process of its own.

    With `env=_release.environment()`, the code runs on the first release.
    """
    start = time.perf_counter()
    call = [sys.executable, "-c", _WITH_PEAK + code, *map(str, arguments)]
    result = subprocess.run(call, capture_output=True, text=True, check=False, env=env)
    if result.returncode:
        sys.exit(result.stderr)
    printed, _, peak = result.stdout.rstrip().rpartition("\n")
    return time.perf_counter() - start, int(peak) * 1024 / 1e6, printed


def command(*arguments: object, env: Mapping[str, str] | None = None) -> tuple[float, float]:
    """Wall time [s] and peak memory [MB] of `geomquad ...`, start-up included."""
    return isolated("from geomquad.cli import main; main()", *arguments, env=env)[:2]
