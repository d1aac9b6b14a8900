"""Each failure in flight ends in the autopilot's or the pilot's hands, with the log kept."""

import os
import signal
import tempfile

import numpy as np
import pytest

import geomquad
from geomquad.errors import InputError
from geomquad.link.errors import FlightAborted
from geomquad.link.loop import fly
from tests.link.rehearsals import HOVER, POOR_LINK, PROTOCOLS, aborted, has_landed, virtual


def setter(target, **values):
    return lambda: vars(target).update(values)


def shove(quad, velocity):
    return lambda: quad.frame.state.__setitem__(slice(3, 6), velocity)


@pytest.mark.parametrize("autopilot", [*PROTOCOLS, "crazyflie-exported"])
def test_a_large_error_has_the_autopilot_land_over_a_poor_link(autopilot, tmp_path):
    with virtual(autopilot, **POOR_LINK) as quad:
        ending = aborted(quad, shove(quad, [1.5, 0, 0.5]), tmp_path, max_error=0.15)
        assert "off its path" in str(ending.error)
        assert has_landed(quad)
        assert quad.firmware.mode in ("LAND", "IDLE")


def test_the_fence_has_the_autopilot_land(tmp_path):
    with virtual("px4") as quad:
        ending = aborted(quad, shove(quad, [0, -1.5, 0]), tmp_path, limits=geomquad.Limits(room=[3, 0.7, 2]))
        assert "fence" in str(ending.error)
        assert has_landed(quad)


@pytest.mark.parametrize("autopilot", PROTOCOLS)
def test_stale_state_ends_in_a_landing(autopilot, tmp_path):
    with virtual(autopilot) as quad:
        ending = aborted(quad, setter(quad, speaks=False), tmp_path)
        assert "stale" in str(ending.error)
        assert "did not confirm" in str(ending.error)
        quad.wait_until(quad.now() + 2)
        assert has_landed(quad)


def test_state_that_queues_up_on_the_way_is_stale_too(tmp_path):
    with virtual("ardupilot") as quad:
        watch_time = quad.wait_until

        def ever_later(moment):
            quad.latency = min(quad.latency + 0.004, 0.3)
            watch_time(moment)

        assert "stale" in str(aborted(quad, setter(quad, wait_until=ever_later), tmp_path).error)
        watch_time(quad.now() + 3)
        assert has_landed(quad)


@pytest.mark.parametrize("autopilot", ["px4", "ardupilot"])
def test_a_link_that_dies_leaves_the_failsafe_to_land(autopilot, tmp_path):
    with virtual(autopilot) as quad:
        aborted(quad, setter(quad, speaks=False, hears=False), tmp_path)
        quad.wait_until(quad.now() + 2)
        assert has_landed(quad)
        assert quad.firmware.mode == "LAND"


def test_a_crazyflie_whose_link_dies_is_stopped_by_its_supervisor(tmp_path):
    with virtual("crazyflie") as quad:
        ending = aborted(quad, setter(quad, speaks=False, hears=False), tmp_path)
        assert "failsafe" in str(ending.error)
        assert quad.firmware.mode == "LOCKED"


@pytest.mark.parametrize("autopilot", PROTOCOLS)
def test_ctrl_c_lands_and_is_then_raised(autopilot, tmp_path):
    before = signal.getsignal(signal.SIGINT)
    with virtual(autopilot) as quad:
        ending = aborted(quad, lambda: os.kill(os.getpid(), signal.SIGINT), tmp_path, KeyboardInterrupt)
        assert "interrupted" in ending.saved.attrs["outcome"]
        assert has_landed(quad)
    assert signal.getsignal(signal.SIGINT) is before


def test_code_that_keeps_raising_does_not_stop_the_landing():
    def watch(status):
        if status.phase not in ("arming", "spinning up"):
            raise ZeroDivisionError

    with virtual("ardupilot") as quad:
        with pytest.raises(FlightAborted, match="ZeroDivisionError") as caught:
            fly(quad.frame.vehicle, HOVER, quad, watch=watch)
        assert isinstance(caught.value.__cause__, ZeroDivisionError)
        assert caught.value.flight["pwm"].max() > 0.2
        assert has_landed(quad)


@pytest.mark.parametrize("autopilot", ["px4", "ardupilot"])
@pytest.mark.parametrize("unheard", [False, True])
def test_the_pilots_mode_is_never_changed_even_if_we_cannot_hear_of_it(autopilot, unheard, tmp_path):
    with virtual(autopilot) as quad:

        def take_over():
            quad.firmware.pilot_takes_over()
            quad.speaks = not unheard
            shove(quad, [2, 0, 0])()  # which is a large error too

        ending = aborted(quad, take_over, tmp_path, max_error=0.2)
        assert quad.firmware.mode == quad.firmware.pilots_mode
        assert ("stale" if unheard else "the pilot") in str(ending.error)


def test_a_crazyflie_that_is_turned_over_is_not_restarted(tmp_path):
    with virtual("crazyflie") as quad:
        assert "tumbled" in str(aborted(quad, quad.firmware.pilot_takes_over, tmp_path).error)
        assert not quad.frame.running


@pytest.mark.parametrize(
    ("part", "change", "reason"),
    [("frame", {"charge": 0.1}, "battery"), ("firmware", {"estimate_lost": True}, "no valid position")],
)
def test_a_flat_battery_or_a_lost_estimate_lands(part, change, reason, tmp_path):
    with virtual("px4") as quad:
        assert reason in str(aborted(quad, setter(getattr(quad, part), **change), tmp_path).error)
        assert has_landed(quad)


@pytest.mark.parametrize("autopilot", ["px4", "crazyflie"])
def test_it_takes_off_on_motion_capture_and_lands_when_the_body_is_lost(autopilot, tmp_path):
    shift, lost = np.array([0.3, -0.2, 0.0]), []

    def mocap():
        position, quaternion = quad.pose()
        return position + shift + (np.nan if lost else 0), quaternion

    with virtual(autopilot) as quad:
        quad.firmware.needs_mocap = True
        ending = aborted(quad, lambda: lost.append(1), tmp_path, mocap=mocap)
        assert "motion capture" in str(ending.error)
        assert ending.saved["position"][5].values == pytest.approx(shift, abs=0.01)
        assert has_landed(quad)


def test_a_computer_that_stalls_does_not_take_the_vehicle_back(tmp_path):
    with virtual("ardupilot") as quad:
        assert "stalled" in str(aborted(quad, lambda: quad.wait_until(quad.now() + 0.4), tmp_path).error)
        assert has_landed(quad)


@pytest.mark.parametrize("autopilot", ["px4", "crazyflie"])
def test_an_abort_on_the_ground_does_not_take_off(autopilot):
    def watch(status):
        if status.phase == "spinning up":
            raise KeyboardInterrupt

    with virtual(autopilot) as quad:
        with pytest.raises(KeyboardInterrupt):
            fly(quad.frame.vehicle, HOVER, quad, watch=watch)
        assert has_landed(quad)
        assert quad.frame.hardest_touch == 0
        assert not quad.firmware.armed


def test_a_log_that_cannot_be_written_is_kept_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def watch(status):
        (tmp_path / "gone").write_text("a file, where the folder was to be")
        raise KeyboardInterrupt

    with virtual("crazyflie") as quad, pytest.raises(InputError, match="instead"):
        fly(quad.frame.vehicle, HOVER, quad, out=tmp_path / "gone" / "flight.nc", watch=watch)
    assert list(tmp_path.glob("geomquad-*/flight.nc"))
