"""Nodes that are overloaded, changed, killed or hung while the daemon runs."""

import asyncio
import os
import signal
import threading
from contextlib import asynccontextmanager
from dataclasses import replace
from itertools import islice

import anyio
import numpy as np
import psutil
import pytest

from support.awkward_methods import with_awkward_method
from support.processes import daemon, tomod
from support.rigs import rig_with
from support.small_rig import small_replay
from tomod.clients import Client, InputError
from tomod.daemon.live.acquisition import Acquisition
from tomod.daemon.live.replay import Replay
from tomod.daemon.live.server import Daemon
from tomod.daemon.nodes import supervisor
from tomod.daemon.offline.stored import open_stored
from tomod.devices.clock import VirtualClock
from tomod.physics.electrodes import scene
from tomod.streams.net.sockets import Address
from tomod.streams.net.subscriber import Subscriber


@pytest.fixture(scope="module")
def held(tmp_path_factory):
    """A replay that has finished, in a daemon that stays."""
    folder = tmp_path_factory.mktemp("held")
    replay = small_replay(folder, frames=8, node='measures = ["peak"]')
    with daemon(*replay, "--hold", env=with_awkward_method(folder)) as process:
        finished(process.address)
        yield process.address


@pytest.fixture
def last(held):
    """The number of its last frame, which a rerun raises."""
    with Client(held, timeout=60) as client:
        frames = client.request("status")["frames"]
    assert frames in (8, 16)
    return frames - 1


def finished(address):
    with Subscriber(Address.parse(address), []) as subscriber:
        while (message := subscriber.receive(60)).fields.get("state") != "finished":
            pass
    return message.fields


def test_a_finished_scan_is_solved_again_for_each_change(held, last):
    with Client(held, timeout=60) as client:
        client.request("set", method="lbp")
        image = next(client.images())
        assert (image.method, image.frame) == ("lbp", last)
        client.request("set", method="tikhonov", weight=0.25)
        assert next(client.images()).weight == 0.25
        client.request("set", measures=["peak", "phase-fraction"])
        result = next(m for m in client.measures() if "phase_fraction" in m["values"])
        assert (result["frame"], result["again"]) == (last, True)


def test_a_node_that_is_added_to_a_finished_scan_solves_its_last_frame(held, last):
    with (
        Subscriber(Address.parse(held), ["image/beside"]) as subscriber,
        Client(held, timeout=60) as client,
    ):
        subscriber.receive(60)
        client.request("add_node", name="beside", method="tikhonov")
        while (message := subscriber.receive(60)).topic != "image/beside":
            pass
        assert message.fields["frame"] == last
        client.request("remove_node", name="beside")


def test_a_removed_key_is_worded_plainly(held):
    with (
        Subscriber(Address.parse(held), ["event"]) as subscriber,
        Client(held, timeout=60) as client,
    ):
        subscriber.receive(60)
        client.request("set", weight=None)
        while (event := subscriber.receive(60)).fields.get("kind") != "set":
            pass
        assert event.fields["text"] == "node main: weight is back to its default"


def test_only_methods_that_suit_the_rig_are_offered_or_taken(held):
    with Client(held, timeout=60) as client:
        offered = client.request("methods")["methods"]
    assert "tikhonov" in offered and "nnls" not in offered
    refusal = tomod("ctl", "set", "--method", "nnls", "--connect", held, status=2).stderr
    assert "nnls does not suit this rig" in refusal and "tikhonov" in refusal


@pytest.mark.parametrize(
    "changes",
    [
        {"method": "tikhonov", "weight": 1e300},
        {"method": "awkward", "fault": "set-up"},
        {"method": "awkward", "fault": "solve"},
        {"method": "awkward", "fault": "exit"},
    ],
    ids=str,
)
def test_settings_that_fail_are_taken_back(held, last, changes):
    with Client(held, timeout=60) as client:
        before, refused = client.run.nodes["main"], False
        try:
            client.request("set", **changes)
        except InputError:
            refused = True
        assert refused or changes["fault"] == "exit"  # two restarts may outlast the request
        while client.request("describe")["rig"]["node"] != [before]:
            next(client.images())
        client.request("set", method="tikhonov", weight=0.125)
        assert next(image for image in client.images() if image.weight == 0.125).frame == last


def test_a_finished_scan_runs_again(held):
    with Client(held, timeout=60) as client:
        client.request("rerun")
        assert [frame.sequence for frame in islice(client.frames(), 8)] == list(range(8, 16))
        assert finished(held)["frames"] == 16


def test_a_slow_method_stays_within_its_lag_and_gives_way_at_once(tmp_path):
    replay = small_replay(tmp_path, frames=50, rate=1500, node="max_lag_s = 0.3")
    with (
        daemon(*replay, "--loop", "--paused", env=with_awkward_method(tmp_path)) as process,
        Client(process.address, timeout=60) as client,
    ):
        client.request("set", method="awkward", solve_s=0.05)
        client.request("resume")
        # By frame number, not by time: in turn, 300 images would reach only frame 300.
        assert any(image.frame > 1500 for image in islice(client.images(), 300))
        client.request("set", method="lbp")
        at_change = client.request("status")["frames"]
        assert all(i.frame < at_change for i in islice(client.images(), 50) if i.method != "lbp")
        client.request("pause")
        while (status := client.request("status"))["nodes"]["main"]["frame"] < status["frames"] - 1:
            pass
    node = status["nodes"]["main"]
    assert node["skipped"] > 1000
    assert node["frames"] + node["skipped"] + node["dropped"] == status["frames"]


@pytest.mark.parametrize("node", ["", "workers = 1"], ids=["own", "shared"])
def test_a_lossless_replay_images_every_frame_once_though_its_node_is_killed(tmp_path, node):
    total = 900 if node else 3000
    replay = small_replay(tmp_path, frames=total, node=node)
    with daemon(*replay, "--speed", 0, "--paused") as process:
        with Client(process.address, timeout=60) as client:
            (child,) = until_children(process)
            client.request("resume")
            images = client.images()
            received = [next(images)]
            child.kill()
            received += images
        assert process.wait() == 0
    assert [image.frame for image in received] == list(range(total))
    assert client.dropped == 0
    tomod("image", replay[2], "--rig", replay[0], "--out", tmp_path / "all.npz")
    expected = np.load(tmp_path / "all.npz")["image"]
    np.testing.assert_allclose([image.values for image in received], expected, atol=1e-4)


def until_children(process):
    while not (children := psutil.Process(process.pid).children()):
        pass
    return children


@pytest.mark.anyio
async def test_a_node_that_hangs_before_its_first_report_is_started_again(tmp_path, monkeypatch):
    rig, _, data = small_replay(tmp_path, frames=5)
    acquisition = Replay(open_stored([data], str(rig)), speed=0).acquisition()
    real, hung = supervisor.child_command, []

    @asynccontextmanager
    async def frozen_at_first(*arguments):
        async with real(*arguments) as process:
            monkeypatch.setattr(supervisor, "_HUNG_AFTER_S", 60.0 if hung else 0.5)
            if not hung:
                os.kill(process.pid, signal.SIGSTOP)
                hung.append(process.pid)
            yield process

    monkeypatch.setattr(supervisor, "child_command", frozen_at_first)
    served = Daemon(acquisition, Address.parse("0"), 0)
    await served.serve()
    assert served.nodes.restarts["main"] == 1 and served.nodes.report("main").frames == 5


@pytest.mark.anyio
async def test_a_replay_waits_for_its_disk_off_the_event_loop(tmp_path):
    rig, _, data = small_replay(tmp_path, frames=5)
    stored, loop_ran = open_stored([data], str(rig)), threading.Event()
    loop = asyncio.get_running_loop()

    def stalling():
        loop.call_soon_threadsafe(loop_ran.set)
        assert loop_ran.wait(20)
        yield from stored.data.frames()
        raise InputError("the file is cut short")

    slow = replace(stored, data=replace(stored.data, frames=stalling))
    acquisition = Replay(slow, speed=0).acquisition()
    with pytest.raises(InputError, match="cut short"):
        await acquisition.acquire()
    assert acquisition.counts["frames"] == 5


@pytest.mark.anyio
async def test_a_simulation_that_was_prepared_while_the_nodes_started_is_not_solved_again(
    monkeypatch,
):
    solved, solve = [], scene.solve_fields
    monkeypatch.setattr(scene, "solve_fields", lambda *given: solved.append(1) or solve(*given))
    rig = rig_with("uct-2opp", model={"elements": 2000}, reference={"frames": 2})
    acquisition = Acquisition(rig, frames=1, clock=VirtualClock())
    await acquisition.prepare()
    assert solved and not acquisition.world.parts, "no instrument may be opened so early"
    solved.clear()
    await acquisition.acquire()
    assert acquisition.counts["frames"] == 1 and not solved


@pytest.mark.anyio
async def test_the_reference_is_taken_while_the_nodes_start_and_no_frame_passes_them():
    rig = rig_with("planar9", reference={"frames": 3})
    acquisition, heard = Acquisition(rig, frames=2, clock=VirtualClock()), []
    acquisition.listeners.append(heard.append)
    assert acquisition.may_start_early
    acquisition.awaits_nodes = True
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(acquisition.acquire)
        while acquisition.clock.now() < 5:  # many frames
            await anyio.sleep(0)
        assert not heard and acquisition.state == "starting"
        acquisition.awaits_nodes, released = False, acquisition.clock.now()
    frames = [message for message in heard if message.topic == "frame"]
    assert acquisition.run.reference.frames == 3
    assert [frame.sequence for frame in frames] == [0, 1]
    period_s = frames[1].fields["elapsed"] - frames[0].fields["elapsed"]
    assert acquisition.clock.now() - released < 4.5 * period_s
