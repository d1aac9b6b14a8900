"""The model's step, for `prediction.h` to run across vehicles."""

import casadi as ca

from geomquad import model
from geomquad._fast.codegen.emit import PRELUDE, emit


def header() -> str:
    sizes = {"p": len(model.VECTOR), "dt": 1, "x": 13, "w": 4, "previous_w": 4}
    inputs = {name: ca.SX.sym(name, size) for name, size in sizes.items()}
    p, dt, x, w, previous_w = inputs.values()
    after = model.step(model.Model.from_vector(p), x, w, previous_w, dt)
    step = emit("model_step", inputs, {"after": after}, shared=("p", "dt"))
    return f"{PRELUDE}#define MODEL_PARAMETERS {p.numel()}\n{step}"
