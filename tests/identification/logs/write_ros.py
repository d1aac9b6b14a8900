"""Writes a flight as a ROS bag, with the message definitions as their packages publish them."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

HEADER = "std_msgs/Header header\n"
CUSTOM = {
    "mavros_msgs/msg/RCOut": f"{HEADER}uint16[] channels",
    "mavros_msgs/msg/ESCStatusItem": f"{HEADER}int32 rpm\nfloat32 voltage\nfloat32 current",
    "mavros_msgs/msg/ESCStatus": f"{HEADER}mavros_msgs/ESCStatusItem[] esc_status",
    "mav_msgs/msg/Actuators": f"{HEADER}float64[] angles\nfloat64[] angular_velocities\nfloat64[] normalized",
    "px4_msgs/msg/SensorCombined": "uint64 timestamp\nfloat32[3] gyro_rad\nfloat32[3] accelerometer_m_s2",
    "px4_msgs/msg/ActuatorMotors": "uint64 timestamp\nfloat32[12] control",
    "lab_msgs/msg/Motors": "float32[] duty",
}
IMU, ODOMETRY, ACTUATORS = "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry", "mav_msgs/msg/Actuators"


def xyz(values):
    return dict(zip("xyzw", map(float, values), strict=False))


def imu(flight):
    pairs = zip(flight.gyro.values, flight.acc.values, strict=True)
    return IMU, [{"angular_velocity": xyz(gyro), "linear_acceleration": xyz(acc)} for gyro, acc in pairs]


def odometry(flight):
    in_body = Rotation.from_quat(flight.quaternion.values).inv().apply(flight.velocity.values)
    return ODOMETRY, [
        {
            "pose": {"pose": {"position": xyz(p), "orientation": xyz(q)}},
            "twist": {"twist": {"linear": xyz(v)}},
        }
        for p, q, v in zip(flight.position.values, flight.quaternion.values, in_body, strict=True)
    ]


def usual_topics(flight):
    pairs = zip(flight.pwm.values, flight.rotor_speed.values, strict=True)
    motors = [{"normalized": pwm, "angular_velocities": speeds} for pwm, speeds in pairs]
    return {"/imu/data": imu(flight), "/odom": odometry(flight), "/motors": (ACTUATORS, motors)}


def write_bag(path, kind, time, topics, clocks=None):
    """`kind` is bag, db3 or mcap. `clocks` holds what each topic's own clock is ahead [s]."""
    store = get_typestore(Stores.ROS1_NOETIC if kind == "bag" else Stores.ROS2_HUMBLE)
    for name, definition in CUSTOM.items():
        store.register(get_types_from_msg(definition, name))
    if kind == "bag":
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
    else:
        plugin = rosbag2.StoragePlugin.MCAP if kind == "mcap" else rosbag2.StoragePlugin.SQLITE3
        writer, serialize = rosbag2.Writer(path, version=9, storage_plugin=plugin), store.serialize_cdr
    with writer:
        for topic, (name, messages) in topics.items():
            connection = writer.add_connection(topic, name, typestore=store)
            for t, fields in zip(np.asarray(time), messages, strict=True):
                stamp = round((t + (clocks or {}).get(topic, 0)) * 1e9)
                header = {"stamp": {"sec": stamp // 10**9, "nanosec": stamp % 10**9}}
                message = _message(store, name, {"header": header, "timestamp": stamp // 1000, **fields})
                writer.write(connection, round(t * 1e9) + 3_000_000, serialize(message, name))
    return path


def _message(store, name, given):
    """With zeros for all that is not given."""
    fields = {}
    for key, (node, about) in store.fielddefs[name][1]:
        if node.name == "NAME":
            fields[key] = _message(store, about, given.get(key, {}))
        elif node.name == "BASE":
            fields[key] = given.get(key, "" if about[0] == "string" else 0)
        elif about[0][0].name == "NAME":
            fields[key] = [_message(store, about[0][1], item) for item in given.get(key, [])]
        else:
            fields[key] = np.array(given.get(key, np.zeros(about[1])), about[0][1][0])
    return store.types[name](**fields)
