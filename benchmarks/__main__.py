"""Runs every benchmark, or those named: python -m benchmarks [NAME...]. Exits 1 if a target is missed."""

import subprocess
import sys
import time
from pathlib import Path

names = sys.argv[1:] or sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py"))
missed = []
for name in names:
    print(f"\n== {name}", flush=True)
    start = time.perf_counter()
    # A process each, so that one peer's threads and memory do not weigh on the next.
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
        missed.append(name)
    print(f"It took {time.perf_counter() - start:.0f} s.")
sys.exit(f"\nMissed a target: {', '.join(missed)}" if missed else 0)
