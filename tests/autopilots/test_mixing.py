import numpy as np
import pytest

from geomquad.autopilots import mixer_of
from geomquad.vehicle.layouts import LAYOUTS, yaw_signs


def stock(kind, parameters, version=""):
    return mixer_of(kind, version, parameters, LAYOUTS[kind], yaw_signs(kind, False))


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        ("px4", {"THR_MDL_FAC": 0.7}),
        ("ardupilot", {"MOT_BAT_VOLT_MAX": 4.2}),
        ("ardupilot", {"MOT_THST_EXPO": -0.3}),
        ("betaflight", {"thrust_linear": 40}),
        ("crazyflie", {}),
        ("crazyflie", {"THRUST_MAX": 0.2}),
    ],
)
def test_outputs_undo_the_mix(kind, parameters):
    rng, mixer = np.random.default_rng(0), stock(kind, parameters)
    thrust, torque = rng.uniform(0.3, 0.6, 50), rng.uniform(-0.06, 0.06, (50, 3))
    volts = rng.uniform(3.6, 4.2, 50)
    found = mixer.outputs(mixer.pwm(thrust, torque, volts), volts)
    assert np.column_stack(found) == pytest.approx(np.column_stack([thrust, torque]), abs=1e-9)


def test_px4_allocates_by_the_stated_frame_in_any_order_and_size():
    stated = {}
    for i, (x, y) in enumerate([(-2, -1), (2, 1), (-2, 1), (2, -1)]):
        stated |= {f"CA_ROTOR{i}_PX": x, f"CA_ROTOR{i}_PY": y}
    square, long = stock("px4", {}).factors, stock("px4", stated).factors
    assert square[0] == pytest.approx([-(0.5**0.5), -(0.5**0.5), -1])  # the front right rotor
    assert long == pytest.approx(square * [1, 0.5, 1])


def test_ardupilot_solves_its_expo_between_the_spin_limits():
    s = (stock("ardupilot", {}).to_pwm(0.35) - 0.15) / 0.8
    assert 0.65 * s**2 + 0.35 * s == pytest.approx(0.35, abs=1e-6)


def test_only_airmode_raises_the_thrust_to_keep_the_torque():
    torque = [0.2, 0, 0]
    assert stock("betaflight", {}).throttles(0.05, torque)[0] == pytest.approx([0, 0, 0.4, 0.4])
    throttles, cut = stock("crazyflie", {}).throttles(0.05, torque)
    assert cut and throttles == pytest.approx([0, 0, 0.15, 0.15])
