"""Calls a CasADi function on many rows of numbers, without converting each to a CasADi matrix."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from geomquad.arrays import Array
from geomquad.model import Expr


class RowFunction:
    """Column expressions of column symbols, as a function from [T, n] arrays to [T, m] arrays."""

    def __init__(self, inputs: Sequence[Expr], outputs: Sequence[Expr]) -> None:
        dense = [ca.densify(ca.vec(output)) for output in outputs]
        self._function = ca.Function("rows", list(inputs), dense, {"cse": True})

    def __call__(self, *arguments: Array) -> list[Array]:
        function, rows = self._function, len(arguments[0])
        inputs = [np.array(argument, dtype=float, order="C").ravel() for argument in arguments]
        outputs = [np.empty((rows, function.numel_out(i))) for i in range(function.n_out())]
        if rows:
            buffer, evaluate = function.map(rows).buffer()
            for i, array in enumerate(inputs):
                buffer.set_arg(i, array.data)
            for i, array in enumerate(outputs):
                buffer.set_res(i, array.ravel().data)
            evaluate()
        return outputs
