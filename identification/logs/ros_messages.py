"""The ROS message types whose meaning is known, and where each keeps its signals."""

import re
from dataclasses import dataclass

from identification.logs.mapping import Axes


@dataclass(frozen=True)
class Field:
    signal: str
    paths: tuple[str, ...]  # one for the whole signal, or one for each part
    unit: str = ""
    axes: Axes = Axes()
    in_body: bool = False  # a velocity is otherwise in the world's axes


def _pose(place: str, position: str = "position", attitude: str = "orientation") -> tuple[Field, ...]:
    return Field("position", (f"{place}.{position}",), "m"), Field("quaternion", (f"{place}.{attitude}",))


_PX4 = Axes("frd", "ned")
_WXYZ = ("q[1]", "q[2]", "q[3]", "q[0]")

# By the type's name without its package. Of two types that hold a signal, the first is taken.
FIELDS: dict[str, tuple[Field, ...]] = {
    "Imu": (
        Field("gyro", ("angular_velocity",), "rad/s"),
        Field("acc", ("linear_acceleration",), "m/s^2"),
        Field("quaternion", ("orientation",)),
    ),
    "SensorCombined": (
        Field("gyro", ("gyro_rad",), "rad/s", _PX4),
        Field("acc", ("accelerometer_m_s2",), "m/s^2", _PX4),
    ),
    # nav_msgs defines the twist in the child frame, which is the body's.
    "Odometry": (
        *_pose("pose.pose"),
        Field("velocity", ("twist.twist.linear",), "m/s", in_body=True),
        Field("gyro", ("twist.twist.angular",), "rad/s"),
    ),
    "PoseStamped": _pose("pose"),
    "PoseWithCovarianceStamped": _pose("pose.pose"),
    "TransformStamped": _pose("transform", "translation", "rotation"),
    "VehicleLocalPosition": (
        Field("position", ("x", "y", "z"), "m", _PX4),
        Field("velocity", ("vx", "vy", "vz"), "m/s", Axes(world="ned")),
    ),
    "VehicleAttitude": (Field("quaternion", _WXYZ, "", _PX4),),
    "RCOut": (Field("pwm", ("channels",), "us"),),
    "ActuatorMotors": (Field("pwm", ("control",), "1"),),
    "ESCStatus": (Field("rotor_speed", ("esc_status[*].rpm",), "rpm"),),
    "ESCTelemetry": (Field("rotor_speed", ("esc_telemetry[*].rpm",), "rpm"),),
    "EscStatus": (Field("rotor_speed", ("esc[*].esc_rpm",), "rpm"),),
    "MotorRPM": (Field("rotor_speed", ("rpm",), "rpm"),),
    "Actuators": (
        Field("pwm", ("normalized",), "1"),
        Field("rotor_speed", ("angular_velocities",), "rad/s"),  # mav_msgs
        Field("rotor_speed", ("velocity",), "rad/s"),  # actuator_msgs
    ),
    "BatteryState": (Field("voltage", ("voltage",), "V"),),
    "BatteryStatus": (Field("voltage", ("voltage_v",), "V"),),
}
# Topics that carry a wish or another object's pose in the same types. They are read only if named.
NOT_MEASURED = re.compile(
    r"(?<![a-z])(setpoint|sp|ref|reference|target|goal|des|desired|cmd|commands?|traj|trajectory|initialpose"
    r"|payload|gimbal|camera)(?![a-z])",
    re.IGNORECASE,
)
_HEADER = "std_msgs/Header header\n"
DEFINITIONS = {
    "mavros_msgs/msg/RCOut": f"{_HEADER}uint16[] channels",
    "actuator_msgs/msg/Actuators": f"{_HEADER}float64[] position\nfloat64[] velocity\nfloat64[] normalized",
}
