import numpy as np
import pytest

from dknd_ros.control.detour import way_round
from dknd_ros.control.fence import Fence
from dknd_ros.control.route import Route


@pytest.mark.parametrize("seed", range(20))
def test_a_way_round_joins_two_poses_and_never_turns_tighter_than_its_radius(seed):
    random = np.random.default_rng(seed)
    start, end = random.uniform(-6, 6, (2, 2)) @ [1, 1j]
    first, last = np.exp(1j * random.uniform(-4, 4, 2)) * [1, seed % 2]
    way = way_round((start, first), (end, last), 3.0, Fence(0))
    assert way[[0, -1]] == pytest.approx([start, end])
    legs = np.diff(way)[abs(np.diff(way)) > 1e-9]
    bends = abs(np.angle(legs[1:] / legs[:-1]))
    assert (3.0 * bends <= 0.51 * (abs(legs[1:]) + abs(legs[:-1]))).all() and bends.max() < 0.21
    assert abs(np.angle([legs[0] / first, legs[-1] / (last or legs[-1])])).max() < 0.11


def test_it_takes_the_longer_turn_if_the_shorter_leaves_the_fence():
    fence, ends = Fence(10.0), ((6j, 1), (-4 + 7j, 0))
    fence.watch(0j)
    assert fence.excludes(way_round(*ends, 3.0, Fence(0)))
    assert not fence.excludes(way_round(*ends, 3.0, fence))
    assert way_round(*ends, 9.0, fence) is None


def test_a_path_astern_is_met_bow_first_and_none_of_its_rest_is_lost():
    route, times = Route([0, -20, -20 + 20j]), np.arange(1.0, 40)
    route.aim(0j, 1.0, times)
    route.come_round(np.zeros(3), 2.0, 0j, Fence(0))
    aim = route.aim(0j, 1.0, times)
    assert aim.tangents[0].real > 0.8 and aim.points[-1] == -20 + 20j
    assert abs(np.angle(aim.tangents[1:25] / aim.tangents[:24])).max() < 0.6
    assert abs(aim.points + 20).min() < 1


def test_a_way_round_is_dropped_when_no_other_fits():
    route, times, fence = Route([-4]), np.arange(1.0, 10), Fence(10.0)
    fence.watch(0j)
    route.aim(0j, 1.0, times)
    assert route.come_round(np.zeros(3), 2.0, 0j, fence)
    assert not route.come_round(np.zeros(3), 9.0, 0j, fence)
    assert route.aim(0j, 1.0, times).points[:4] == pytest.approx([-1, -2, -3, -4])
