"""Are the standard deviations honest? Fits 30 random vehicles that RotorPy flew in wind and turbulence."""

import sys

import numpy as np

from benchmarks._measure import row
from geomquad.workers import open_executor, run_all
from tests.identification.flights import errors_in_wind

SEEDS = range(1000, 1030)  # not those of the tests

if __name__ == "__main__":
    with open_executor() as workers:
        found = [each for errors in run_all(errors_in_wind, SEEDS, workers) for each in errors]
    names, errors, widths = map(np.array, zip(*found, strict=True))
    covered = abs(errors) < 2
    for name in sorted(set(names)):
        own = names == name
        row(f"  {name}", f"{covered[own].sum()} of {own.sum()} covered, std {np.median(widths[own]):.1%}")
    share = covered.mean()
    row("Median relative standard deviation", f"{np.median(widths):.1%}")
    sys.exit(
        not row("Truth within two standard deviations", f"{share:.1%} of {len(names)}", "90%", share >= 0.9)
    )
