"""Calls a CasADi function on many rows of numbers, without converting each to a CasADi matrix."""

from collections.abc import Sequence
from functools import cached_property

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from geomquad._fast import tape
from geomquad.arrays import Array
from geomquad.model import Expr

_CODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(tape.OPERATIONS)}
_WORTH_RECORDING = 200  # rows; CasADi runs about that many while its instructions are being read


class RowFunction:
    """Column expressions of column symbols, as a function from [T, n] arrays to [T, m] arrays."""

    def __init__(self, inputs: Sequence[Expr], outputs: Sequence[Expr], cse: bool = True) -> None:
        dense = [ca.densify(ca.vec(output)) for output in outputs]
        self._function = ca.Function("rows", [ca.vertcat(*inputs)], [ca.vertcat(*dense)], {"cse": cse})
        self._edges = np.cumsum([output.numel() for output in dense])[:-1]
        self._rows_run = 0

    def __call__(self, *arguments: Array) -> list[Array]:
        function, rows = self._function, len(arguments[0])
        outputs = np.empty((rows, function.numel_out()))
        if rows:
            inputs = np.ascontiguousarray(np.hstack([np.reshape(x, (rows, -1)) for x in arguments]), float)
            self._rows_run += rows
            if self._rows_run > _WORTH_RECORDING and self._recording:
                tape.run(*self._recording, function.sz_w(), inputs, outputs)
            else:
                buffer, evaluate = function.map(rows).buffer()
                buffer.set_arg(0, inputs.ravel().data)
                buffer.set_res(0, outputs.ravel().data)
                evaluate()
        return np.split(outputs, self._edges, axis=1)

    @cached_property
    def _recording(self) -> tuple[NDArray[np.intc], Array] | None:
        """The instructions and the constants, as `tape.run` takes them; None if it lacks an operation."""
        function, rows, constants = self._function, [], list[float]()
        for at in range(function.n_instructions()):
            if (operation := function.instruction_id(at)) not in _CODES:
                return None
            if operation == ca.OP_CONST:
                used = [len(constants)]
                constants.append(function.instruction_constant(at))
            else:
                # An input or an output comes as the number of its argument, and then its place there.
                used = function.instruction_input(at)[operation == ca.OP_INPUT :]
            rows.append((_CODES[operation], function.instruction_output(at)[-1], used[0], used[-1]))
        return np.array(rows, np.intc).reshape(-1, 4), np.array(constants, float)
