"""The vehicle as a URDF, with its elements in the order in which gym-pybullet-drones reads them."""

import numpy as np

from geomquad.export.folder import Folder, crazyflie_order, render
from geomquad.export.simulators import RPM, Held, holding, with_level_mean, with_possible_inertia
from geomquad.vehicle import Vehicle

TERMS = ("center_of_mass", "rotor_drag")
GYM_GRAVITY = 9.8  # m/s², with which it turns thrust2weight into the highest rotor speed
LARGEST_TURN = 5.0  # degrees between the principal axes and the body's
REMARKS = (
    "Copy this file into the assets folder of gym-pybullet-drones, and add its name to DroneModel, or put "
    "it in the place of cf2x.urdf. In plain PyBullet, load it with URDF_USE_INERTIA_FROM_FILE.",
    "Rotor drag acts only with Physics.PYB_DRAG, which applies it along the world's axes. PyBullet adds "
    "damping of its own unless changeDynamics sets linearDamping and angularDamping to 0.",
    "Ground effect and downwash are off. The shapes, prop_radius and max_speed_kmh were not measured.",
)


def folder(vehicle: Vehicle) -> Folder:
    held = with_level_mean(holding(vehicle, "gym-pybullet-drones", TERMS), "rotor_drag")
    held = with_possible_inertia(_with_upright_axes(held))
    v, rotors = held.vehicle, crazyflie_order(vehicle)
    remarks = [
        *REMARKS,
        "The links prop0 to prop3 are the front right, rear right, rear left and front left rotors. Those "
        f"are rotors {', '.join(str(rotor + 1) for rotor in rotors)} of the vehicle file.",
    ]
    if v.spin_reversed:
        remarks.append("km is negative, because the rotors spin the other way than the package assumes.")
    if (turn := _turn(v)) > 0.05:
        remarks.append(
            f"PyBullet reports the attitude of the principal axes, {turn:.1f} degrees from the body's."
        )
    facts = {
        "held": held,
        "notes": held.notes(remarks),
        "arms": held.arms[rotors],
        "kf": v.thrust_coefficient * RPM**2,
        "km": -v.yaw_signs[rotors[0]] * v.torque_coefficient * RPM**2,
        "thrust_to_weight": 4 * v.thrust_coefficient * held.speeds[1] ** 2 / (GYM_GRAVITY * v.mass),
    }
    return held.folder({"vehicle.urdf": render("vehicle.urdf.j2", v, **facts)})


def _turn(vehicle: Vehicle) -> float:
    """The largest angle between a body axis and the principal axis nearest to it [degrees]."""
    axes = np.linalg.eigh(vehicle.inertia)[1]
    return float(np.degrees(np.arccos(min(abs(axes).max(axis=1).min(), 1.0))))


def _with_upright_axes(held: Held) -> Held:
    """Where Jxx is near Jyy, a tiny product of inertia turns the principal axes by up to 45°."""
    if (turn := _turn(held.vehicle)) <= LARGEST_TURN:
        return held
    why = (
        "The products of inertia are left out. With them, PyBullet would report an attitude that is "
        f"{turn:.0f} degrees from the body's."
    )
    return held.changed(why, inertia=np.diag(held.vehicle.inertia))
