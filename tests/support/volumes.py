"""Small 3-D electrode rigs, and a node's work on their frames."""

from functools import cache

from support.rigs import acquired, rig_with
from tomod.realtime_recon.task import NodePlan

BALL = {"shape": "sphere", "centre": [0.04, -0.05, 0.04], "radius": 0.018, "conductivity": 0.0}


def small_tank(preset="uct-2opp", model=None, **changes):
    coarse = {"pixels": 14, "elements": 4000} | (model or {})
    changes = {"reference": {"frames": 8}, "simulation": {"body": [BALL]}} | changes
    return rig_with(preset, model=coarse, **changes)


@cache
def ball_in(preset):
    """Return a run and 30 frames of BALL. They are shared, so copy before changing them."""
    acquisition, frames = acquired(small_tank(preset), 30)
    return acquisition.run, frames


def worker_for(run, live=False, **node):
    return NodePlan.from_table(run.rig["node"][0] | node).task.start(run, live)


def of_topic(messages, topic):
    return [message for message in messages if message.topic == topic]
