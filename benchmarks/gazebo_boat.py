"""Steps benchmarks/gazebo_boat.sdf for benchmarks/gazebo.py, under Gazebo's own Python.

Reads a line "port starboard" (N) for each 0.2 s, and answers "state surge sway yaw_rate x y yaw".
"""

import sys
from pathlib import Path

from gz.math7 import Vector3d
from gz.sim8 import Link, Model, TestFixture, World, world_entity

STEPS = 20  # of the world's 0.01 s
ARM = 0.3  # m from the centre line to a thruster
thrust, state, links = [0.0, 0.0], [], []


def push(_info, ecm):
    if not links:
        boat = Model(World(world_entity(ecm)).model_by_name(ecm, "boat"))
        links.append(Link(boat.link_by_name(ecm, "hull")))
        links[0].enable_velocity_checks(ecm, True)
    turned = links[0].world_pose(ecm).rot()
    for force, side in zip(thrust, (ARM, -ARM)):
        ahead = turned.rotate_vector(Vector3d(force, 0, 0))
        links[0].add_world_force(ecm, ahead, Vector3d(-0.5, side, 0))


def look(info, ecm):
    if info.iterations % STEPS == 0:
        pose = links[0].world_pose(ecm)
        velocity = pose.rot().rotate_vector_reverse(links[0].world_linear_velocity(ecm))
        turn = links[0].world_angular_velocity(ecm).z()
        state[:] = velocity.x(), velocity.y(), turn, pose.x(), pose.y(), pose.rot().yaw()


fixture = TestFixture(str(Path(__file__).with_suffix(".sdf")))
fixture.on_pre_update(push)
fixture.on_post_update(look)
fixture.finalize()
for line in sys.stdin:
    thrust[:] = map(float, line.split())
    fixture.server().run(True, STEPS, False)
    print("state", *state, flush=True)
