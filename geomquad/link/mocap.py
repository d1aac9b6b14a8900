"""Poses from a motion capture system, through the `motioncapture` package."""

import threading
from collections.abc import Callable
from typing import Self

from numpy.typing import ArrayLike

from geomquad.errors import InputError, import_extra

Pose = tuple[ArrayLike, ArrayLike]  # position [m] and quaternion (x y z w), with z up
PoseSource = Callable[[], Pose | None]  # the pose that is new since the last call, if there is one


class MotionCapture:
    """The poses of one rigid `body`, for `fly`'s `mocap`. Use it in a `with` block.

    `system` is a name that the `motioncapture` package knows, such as "vicon", "optitrack" or "qualisys".
    """

    def __init__(self, system: str, host: str, body: str) -> None:
        package = import_extra("motioncapture", "mocap", "Motion capture")
        try:
            self._client = package.connect(system, {"hostname": host})
        except (RuntimeError, ValueError, IndexError) as error:
            raise InputError(
                f'Motion capture "{system}" at {host} cannot be opened: {error} Check the name and the host.'
            ) from None
        self._body, self._closed = body, False
        self._newest: list[Pose] = []
        threading.Thread(target=self._read, name="motion capture", daemon=True).start()

    def __call__(self) -> Pose | None:
        return self._newest.pop() if self._newest else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True

    def _read(self) -> None:
        while not self._closed:
            self._client.waitForNextFrame()
            if (body := self._client.rigidBodies.get(self._body)) is not None:
                q = body.rotation
                self._newest[:] = [(tuple(body.position), (q.x, q.y, q.z, q.w))]
