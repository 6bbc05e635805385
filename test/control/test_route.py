import numpy as np
import pytest

from dknd_ros.control.route import Route

TIMES, STEPS = np.array([1.0, 2.0, 3.0]), 0.2 * np.arange(1, 31)
SQUARE = [0, 10, 10 + 10j, 10j, 0]


def test_a_goal_is_approached_in_a_line_and_then_kept():
    aim = Route([10j], heading=1.0).aim(0j, 2.0, TIMES)
    assert aim.points == pytest.approx([2j, 4j, 6j, 8j, 10j, 10j])
    assert aim.tangents == pytest.approx([1j, 1j, 1j, 1j, 0, 0]) and aim.heading == 1


def test_a_robot_that_is_early_round_a_bend_is_not_beside_the_path():
    aim = Route(5 * np.exp(1j * np.linspace(0, 6, 600))).aim(5 + 0j, 1.0, STEPS)
    leads, misses, tangents = aim.misses(4.9 * np.exp(1.3j * STEPS / 5)[None])
    assert leads[0] == pytest.approx(0.3 * STEPS, abs=0.01)
    assert misses == pytest.approx(0.1j, abs=0.01)
    assert tangents[0] == pytest.approx(1j * np.exp(1.3j * STEPS / 5), abs=0.03)


def test_running_on_beyond_the_path_that_is_in_view_is_a_miss_and_no_lead():
    leads, misses, _ = Route([0, 100]).aim(0j, 1.0, TIMES).misses(np.full((1, 3), 20.0))
    assert leads[0] == pytest.approx([5, 4, 3]) and misses == pytest.approx(14)


def test_a_robot_that_waits_before_a_hairpin_misses_where_it_is_due():
    leads, misses, _ = Route([0, 1.5, -10]).aim(0j, 1.0, TIMES).misses(np.full((1, 3), 1.0))
    assert not leads.any() and misses[0] == pytest.approx([0, 0, -1])


def test_at_the_end_a_miss_is_the_whole_distance():
    leads, misses, tangents = Route([1j]).aim(0j, 2.0, TIMES).misses(np.full((1, 3), 2 + 3j))
    assert misses == pytest.approx(2 + 2j) and not leads.any() and not tangents.any()


def test_a_way_back_along_the_same_line_is_taken_up_when_the_robot_turns_and_no_sooner():
    route = Route([0, 10, -10])
    out = [route.aim(x - 0.1j, 1.0, STEPS).tangents[0] for x in np.arange(0, 8, 0.2)]
    back = [route.aim(x + 0.1j, 1.0, STEPS).tangents[0] for x in np.arange(8, 0, -0.2)]
    assert out == pytest.approx([1] * 40) and back[8:] == pytest.approx([-1] * 32)


def test_progress_creeps_on_from_a_robot_that_stands_still_but_does_not_leave_it_behind():
    route = Route([0, 100])
    due = [route.aim(0j, 1.0, STEPS).points[0].real for _ in range(200)]
    assert due[20] > due[0] + 1 and due[-1] == due[-100] < 3.5


def test_no_lap_is_left_out_of_a_circuit_that_is_shorter_than_the_horizon():
    laps, random = 0.7 * np.exp(1j * np.arange(0, 6 * np.pi, 0.05)), np.random.default_rng(0)
    route, noisy = Route(laps), laps + random.normal(0, 0.03, (len(laps), 2)) @ [1, 1j]
    assert all(route.aim(position, 1.0, STEPS).tangents[0] for position in noisy[:-20:5])


def test_a_path_is_joined_where_it_passes_close_or_else_at_its_start():
    assert Route(SQUARE).aim(11 + 5j, 1.0, TIMES).points[0] == pytest.approx(10 + 6j)
    assert Route(SQUARE).aim(-20 + 0j, 1.0, TIMES).points[0] == pytest.approx(-19)


def test_a_closed_path_is_followed_once_round_and_then_held():
    route, position, visited = Route([0, *SQUARE]), 0.1j, []
    for _ in range(60):
        visited.append(position := route.aim(position, 1.0, TIMES).points[0])
    assert np.abs(np.subtract(visited, 10 + 10j)).min() < 0.1
    assert visited[-15:] == pytest.approx([0] * 15)


def test_a_path_is_rejoined_where_it_was_left():
    route = Route(SQUARE)
    for x in range(9):
        route.aim(complex(x), 1.0, TIMES)
    route.rejoin()
    assert route.aim(8 - 20j, 1.0, TIMES).points[0] == pytest.approx(8 - 19j, abs=0.01)


def test_the_way_to_a_path_is_no_part_of_it():
    route = Route(SQUARE)
    route.aim(-20 + 0j, 1.0, TIMES)
    route.rejoin()
    assert route.aim(-20j, 1.0, TIMES).points[0] == pytest.approx(-19j)


@pytest.mark.parametrize("route", [([],), ([np.nan],), ([0, np.inf],), ([1e300],), ([0], np.nan)])
def test_a_route_that_leads_nowhere_is_refused(route):
    with pytest.raises(ValueError, match="it holds"):
        Route(*route)
