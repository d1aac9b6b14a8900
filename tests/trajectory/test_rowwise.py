import casadi as ca
import numpy as np
import pytest

from geomquad.trajectory.rowwise import RowFunction


@pytest.mark.parametrize("rows", [0, 3, 1001])
@pytest.mark.parametrize("last", [ca.fabs, ca.tanh], ids=["compiled", "with an operation that ours lacks"])
def test_rows_come_out_as_casadi_gives_them(rows, last):
    x, y = ca.SX.sym("x", 2), ca.SX.sym("y")
    first = ca.vertcat(x[0] * y - ca.sin(x[1]) / ca.cos(y), ca.sqrt(x[0] ** 2 + 2 * y**2), -1 / y, 0, 3)
    outputs = [first, ca.sign(y) * ca.fmax(x[0], x[1]) + (y <= x[0]) + last(y)]
    values = np.random.default_rng(0).normal(size=(rows, 3))
    got = RowFunction([x, y], outputs)(values[:, :2], values[:, 2])
    expected = ca.Function("f", [x, y], [ca.vertcat(*outputs)])
    rows = [expected(row[:2], row[2]).full().ravel() for row in values]
    np.testing.assert_allclose(np.hstack(got), np.reshape(rows, (-1, 6)), rtol=1e-14)
