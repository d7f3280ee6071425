"""What is known of sensors' messages, and the choice of the topic that is read."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import OptionError, offer, quote
from .base import Topic

PX4_FRAME = "forward-right-down"
MAGNETIC = ("mx", "my", "mz")
_TOPICS_SHOWN = 20
_MAGNETIC_NAME = re.compile(
    r"(?<![a-z])(mag(net[a-z]*|field)?|compass)(?![a-z]|.*(bias|offset))", re.IGNORECASE
)


class Vector(NamedTuple):
    """Three fields of a message, and the columns that they become."""

    letter: str
    field: str
    axes: str
    unit: str = ""

    @property
    def fields(self) -> list[str]:
        return [f"{self.field}.{axis}" for axis in self.axes]

    @property
    def columns(self) -> list[str]:
        unit = f" [{self.unit}]" if self.unit else ""
        return [f"{self.letter}{axis}{unit}" for axis in "xyz"]


_GAUSS = Vector("m", "magnetometer_ga", "012", "gauss")
_ROS = {
    "sensor_msgs/Imu": (
        Vector("g", "angular_velocity", "xyz", "rad/s"),
        Vector("a", "linear_acceleration", "xyz", "m/s^2"),
    ),
    "sensor_msgs/MagneticField": (Vector("m", "magnetic_field", "xyz", "T"),),
}
# sensor_gyro, sensor_mag and the like are not here: each is in the axes of its own chip.
_PX4 = {
    "sensorcombined": (
        Vector("g", "gyro_rad", "012", "rad/s"),
        Vector("a", "accelerometer_m_s2", "012", "m/s^2"),
        _GAUSS,  # in logs from before the magnetometer had a topic
    ),
    "vehiclemagnetometer": (_GAUSS,),
}


def is_px4(topic: Topic) -> bool:
    return topic.encoding == "ulog" or topic.type.startswith("px4_msgs/")


def vectors_of(topic: Topic) -> tuple[Vector, ...]:
    if is_px4(topic):
        return _PX4.get(topic.type.rpartition("/")[2].replace("_", "").lower(), ())
    kind = topic.type.replace("/msg/", "/")
    if kind == "geometry_msgs/Vector3Stamped" and _MAGNETIC_NAME.search(topic.name):
        return (Vector("m", "vector", "xyz"),)
    return _ROS.get(kind, ())


def is_imu(topic: Topic) -> bool:
    return any(vector.letter == "g" for vector in vectors_of(topic))


def magnetic_vector(topic: Topic) -> Vector:
    """The field of a topic that is taken for a magnetometer's."""
    own = (vector for vector in vectors_of(topic) if vector.letter == "m")
    return next(own, Vector("m", "vector", "xyz"))


def magnetometers(topics: Sequence[Topic], imu: Topic) -> list[Topic]:
    """The magnetometers that may go with an IMU, with the nearest in name first."""
    found = [
        topic
        for topic in topics
        if any(vector.letter == "m" for vector in vectors_of(topic))
        and is_px4(topic) == is_px4(imu)
        and (topic == imu or not is_imu(topic))
    ]
    return sorted(found, key=lambda one: (one == imu, -nearness(one, imu), len(one.name)))


def nearness(one: Topic, other: Topic) -> int:
    """How many words the names of two topics share at their start."""
    first, second = (re.split("[/_]", topic.name.strip("/")) for topic in (one, other))
    same = [a == b for a, b in zip(first, second, strict=False)]
    return [*same, False].index(False)


class NoSuchTopic(OptionError):
    """The log has no message on the topic that is wanted."""


def named(topics: Sequence[Topic], name: str) -> Topic:
    found = [topic for topic in topics if topic.name == name]
    found = found or [topic for topic in topics if topic.name.strip("/") == name.strip("/")]
    if not found:
        near = offer(name, (topic.name for topic in topics))
        problem = f"it has no messages on the topic {quote(name, 100)}"
        raise NoSuchTopic(f"{problem}.{near} It has {listing(topics)}.")
    return max(found, key=lambda topic: topic.count)


def usual(topics: Sequence[Topic], earlier: str | None) -> Topic:
    """The topic that an earlier file was read from, else the IMU's, else the only one."""
    imus = [topic for topic in topics if is_imu(topic)]
    if earlier is not None and (not imus or earlier in {topic.name for topic in topics}):
        return named(topics, earlier)
    if len(choices := imus or topics) == 1:
        return choices[0]
    if imus:
        problem = f"it has {len(imus)} IMU topics: {listing(imus)}"
        raise OptionError(f"{problem}. Choose one, as in {setting(imus[0])}")
    problem = f"it has no IMU topic, but {listing(topics)}"
    raise NoSuchTopic(f"{problem}. Choose one, as in {setting(topics[0])}")


def setting(*topics: Topic) -> str:
    names = ",".join(topic.name for topic in topics)
    is_plain = re.fullmatch(r"[\w/,.]{1,200}", names)
    return f"--set source.topic={names if is_plain else quote(names, 200)}"


def described(topic: Topic) -> str:
    kind = "" if topic.encoding == "ulog" else f"{topic.type[:100] or 'no type'}, "
    noun = "message" if topic.count == 1 else "messages"
    return f"{topic.name[:100]} ({kind}{topic.count:,} {noun})"


def listing(topics: Sequence[Topic]) -> str:
    """Topics in words for a message: only the busiest, if there are too many to show."""
    busiest = sorted(topics, key=lambda topic: -topic.count)[:_TOPICS_SHOWN]
    more = f" and {len(topics) - len(busiest):,} more" if len(topics) > len(busiest) else ""
    return ", ".join(described(topic) for topic in topics if topic in busiest) + more
