"""Marks the cases of a test that `make test` leaves to `make test-all`."""

import pytest


def slow_but_first(cases):
    return [pytest.param(case, marks=[pytest.mark.slow] * (place > 0)) for place, case in enumerate(cases)]
