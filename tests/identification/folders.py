"""Small inputs that fit in a moment."""

import numpy as np

CAD = "mass = 0.605 kg\nInertia [kg mm^2]\n1590.5 -3.14 -0.135\n-3.14 1481.3 -49.18\n-0.135 -49.18 2768.4\n"


def write_stand(path, c=9.3945e-7, seed=0):
    """The paper's rotor on a stand."""
    pwm = np.linspace(0.1, 0.8, 15)
    speed = -131.538 + 4310.17 * pwm
    noise = 1 + 0.002 * np.random.default_rng(seed).standard_normal((2, 15))
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = np.column_stack([100 * pwm, speed * noise[0], c * speed**2 * noise[1]])
    header = "PWM [%],Speed [rad/s],Thrust per rotor [N]"
    np.savetxt(path, rows, fmt="%.6g", delimiter=",", header=header, comments="")
    return path


def write_log(path, seconds=1.0):
    """A vehicle at rest."""
    header = "t [s]," + ",".join([f"gyro_{a} [rad/s]" for a in "xyz"] + [f"pwm{n}" for n in "1234"])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(header + "\n" + "".join(f"{t:.2f},0,0,0,0,0,0,0\n" for t in np.arange(0, seconds, 0.01)))
    return path
