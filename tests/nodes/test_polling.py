"""Whom a tag polls: anchors that answer, and that do not stand in a row."""

import numpy as np
import pytest

from netsim import Belief
from nodes.anchor_choice import FLAT, SOUND, choose_anchors, quality
from nodes.measurements.state import POSITION_AND_VELOCITY_3D
from nodes.polling import AnchorMap, Poller

GRID = np.array([[x, y] for x in (0, 10, 20) for y in (0, 10, 20)], float)
ROW_AND_TWO = np.array([[0, 0], [4, 0], [8, 0], [12, 0], [16, 0], [8, 15], [8, 28]], float)
HERE = np.array([4.0, 3.0])


def poller_of(positions, most, radius=30, **options):
    return Poller(AnchorMap(np.arange(len(positions)), positions), radius, most, **options)


def turn(poller, place, answers, belief="true", at_once=True):
    """Play one turn, in which `answers` says of an anchor in range whether its reply arrives."""
    belief = Belief(place) if belief == "true" else belief
    polled = []
    for anchor in (poller.choose if at_once else poller.targets)(belief, 0.0):
        distance = np.linalg.norm(poller.positions[anchor, : len(place)] - place)
        poller.note(anchor, distance if distance <= poller.radius and answers(anchor) else None, 0.0)
        polled.append(anchor)
    return polled


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize("most", [1, 4, None])
def test_a_dead_anchor_is_seldom_polled_and_is_taken_back_when_it_restarts(most, at_once):
    poller = poller_of(GRID, most)
    for _ in range(5):
        usual = turn(poller, HERE, lambda anchor: True, at_once=at_once)
    turns = [turn(poller, HERE, lambda anchor: anchor != 0, at_once=at_once) for _ in range(100)]
    assert 5 <= sum(0 in polled for polled in turns) <= 12
    if most:
        assert {len(polled) for polled in turns} == {most}
    turns = [turn(poller, HERE, lambda anchor: True, at_once=at_once) for _ in range(18)]
    assert turns[-1] == usual


def test_one_lost_frame_is_no_death():
    poller = poller_of(GRID, 4)
    first = turn(poller, HERE, lambda anchor: anchor != 0)
    assert turn(poller, HERE, lambda anchor: True) == first


def test_heavy_loss_is_seldom_taken_for_death():
    rng = np.random.default_rng(0)
    poller = poller_of(GRID, 4)
    turns = [turn(poller, HERE, lambda anchor: rng.random() < 0.5) for _ in range(200)]
    assert np.mean([sorted(polled) == [0, 1, 3, 4] for polled in turns]) > 0.85


def test_a_row_gives_way_to_the_nearest_anchor_off_it():
    assert poller_of(ROW_AND_TWO, 3).choose(Belief(HERE), 0)[-1] == 5
    assert poller_of(ROW_AND_TWO, 3, by_geometry=False).choose(Belief(HERE), 0) == [1, 0, 2]


def test_sound_nearest_anchors_are_kept():
    distances = np.linalg.norm(GRID - HERE, axis=1)
    assert choose_anchors(GRID, distances, 4, by_geometry=True).tolist() == [0, 3, 1, 4]


def test_a_drone_under_a_flat_ceiling_polls_an_anchor_on_the_floor():
    positions = np.vstack([np.column_stack([GRID, np.full(9, 5.0)]), [[18, 3, 0]]])
    state = np.array([4, 3, 2, 0, 0, 0.0])
    assert 9 in poller_of(positions, 4, layout=POSITION_AND_VELOCITY_3D).choose(Belief(state), 0)
    assert 9 not in poller_of(positions, 4, height=2.0).choose(Belief(state[:2]), 0)


@pytest.mark.parametrize("at_once", [True, False])
def test_a_search_finds_anchors_off_the_row(at_once):
    far_away = np.column_stack([100 + 10.0 * np.arange(8), np.zeros(8)])
    poller = poller_of(np.vstack([far_away, ROW_AND_TWO]), 3, radius=20)
    turns = [turn(poller, HERE, lambda anchor: True, belief=None, at_once=at_once) for _ in range(6)]
    assert any(13 in polled and sum(8 <= anchor <= 12 for anchor in polled) >= 2 for polled in turns)
    if at_once:
        assert max(map(len, turns)) == 3


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_quality_of_a_set_of_anchors_follows_from_the_eigenvalues_of_its_scatter(dimensions):
    rng = np.random.default_rng(1)
    for extent in rng.choice([0.0, 0.1, 1.0, 30.0], (200, 3)):  # points, rows, planes and solids
        turned = np.linalg.qr(rng.normal(size=(dimensions, dimensions)))[0]
        positions = extent[:dimensions] * rng.normal(size=(5, dimensions)) @ turned
        weights = rng.uniform(0.01, 1, 5)
        scatter = weights.sum() * np.cov(positions.T, aweights=weights, bias=True)
        expected = np.minimum((np.linalg.eigvalsh(scatter) + FLAT) / SOUND, 1).prod()
        anchors = np.column_stack([positions, np.zeros((5, 3 - dimensions)), weights])
        assert quality(anchors, dimensions, np.arange(5)) == pytest.approx(expected, rel=1e-4)
