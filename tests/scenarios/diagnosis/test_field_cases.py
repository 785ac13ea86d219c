"""Faults that users of other tools have reported, and others of their kinds."""

import math
from itertools import combinations

import numpy as np
import pytest

from benchmarks.diagnosis import KINDS, counts
from netsim import InputError, check, from_arrays, run
from tests.support import CASES, from_files, warned

T = {"t": (4, 3)}
TAGS = {"t": (2, 1.5), "s": (12, 7)}


def case(name, overrides=None):
    return run(CASES / "field" / name / "scenario.toml", overrides)


def assert_at(result, places, within=0.1):
    assert all(math.dist(result.estimates[name], place) < within for name, place in places.items()), result.estimates


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "places"),
    [
        ("unit-column", T),
        ("units-row", T),
        ("header-address", T),
        ("type-letters", T),
        ("wrong-unit-advice", {"t": (7, 5)}),
        ("les-timestamp", {"tag": (2, 2, 1)}),
        ("frugal-fold", {"t1": (4, 13), "t2": (6, 2), "t3": (20, 6), "t4": (11, 15), "t5": (18, 7)}),
    ],
)
def test_sound_data_in_odd_forms_is_solved_with_no_warning(name, places):
    assert_at(result := case(name), places)
    assert result.warnings == []


@pytest.mark.parametrize(("name", "count"), [("zero-placeholder", "1 of 6"), ("one-bad-cell", "1 of 5")])
def test_what_is_no_reading_is_left_out_and_counted(name, count):
    assert_at(result := case(name), T)
    assert warned(result, f"Left out {count}")


@pytest.mark.parametrize(
    ("name", "words", "doubtful"),
    [
        ("near-flat-ceiling", ["mirror", "t up to"], ["t"]),
        ("mixed-readings", ["measurements of t spread"], []),
        ("one-long-range", ["large residual", "suspect range A–t"], ["t"]),
        ("anchor-typo", ["anchor C stands 2 m", "(13.00, 9.00)"], ["C"]),
    ],
)
def test_a_fault_is_named(name, words, doubtful):
    assert warned(result := case(name), *words)
    assert result.doubtful == doubtful


@pytest.mark.slow
@pytest.mark.parametrize(("name", "offset"), [("range-offset", 0.7), ("offset-called-inches", 154.2)])
def test_an_offset_is_named_and_can_be_given_or_fitted(name, offset):
    assert warned(result := case(name), f"ranging.offset = {offset}") and not warned(result, "ranging.unit")
    assert_at(case(name, {"ranging.offset": offset}), TAGS)
    assert_at(fitted := case(name, {"ranging.offset": "fit"}), TAGS)
    assert warned(fitted, f"fitted as {offset}")


def test_an_offset_needs_a_spare_range():
    scenario = from_arrays([[0, 0], [9, 0], [0, 9], [np.nan] * 2], [0, 1, 2], [[3, 0], [3, 1], [3, 2]], [5, 6, 7])
    with pytest.raises(InputError, match="no range is spare"):
        run(scenario, {"ranging.offset": "fit"})


@pytest.mark.slow
def test_the_offset_of_a_real_tag_is_found(field_data):
    result = run(
        {"recording": {"path": field_data / "cuhksz-trolley"}}, {"protocol.name": "ekf", "ranging.offset": "fit"}
    )
    assert warned(result, "fitted as 0.21") and result.rmse < 0.11


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("one-anchor", {}, "turn about A"),
        ("survey-ids-only", {}, "relative frame"),
        ("survey-ids-only", {"network.nodes": None}, "relative frame"),
    ],
)
def test_a_survey_keeps_its_shape(name, overrides, words):
    result, rectangle = case(name, overrides), {"A": (0, 0), "b": (8, 0), "c": (8, 6), "d": (0, 6)}
    for a, b in combinations(rectangle, 2):
        assert math.dist(result.estimates[a], result.estimates[b]) == pytest.approx(
            math.dist(rectangle[a], rectangle[b]), abs=0.01
        )
    assert warned(result, words) and result.rmse is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nodes", "places"),
    [
        ("id,x,y,anchor\nA,0,0,1\nb,,0,1\nc,,,0\nd,,,0", {"A": (0, 0), "b": (8, 0), "c": (8, 6), "d": (0, 6)}),
        ("id,x,y\nA,100,50\nb,100,\nc,,\nd,,", {"A": (100, 50), "b": (100, 58), "d": (106, 50)}),
        ("id,x,y,x0,y0\nA,0,0,,\nb,,0,,\nc,,,-7,-7\nd,,,,", {"b": (-8, 0), "c": (-8, -6), "d": (0, -6)}),
    ],
)
@pytest.mark.parametrize("protocol", ["frugal", "central-fit"])
def test_coordinates_known_singly_frame_a_survey(nodes, places, protocol, tmp_path):
    (tmp_path / "nodes.csv").write_text(nodes)
    assert_at(case("one-anchor", {"network.nodes": tmp_path / "nodes.csv", "protocol.name": protocol}), places, 0.02)


@pytest.mark.slow
def test_a_survey_in_space_is_framed_by_a_point_a_line_and_a_plane(tmp_path):
    places = {"A": (0, 0, 0), "B": (9, 0, 0), "C": (2, 7, 0), "D": (4, 3, 3), "E": (8, 6, 2), "F": (1, 5, 4)}
    (tmp_path / "nodes.csv").write_text("id,x,y,z,anchor\nA,0,0,0,1\nB,,0,0,1\nC,,,0,1\nD,,,,0\nE,,,,0\nF,,,,0")
    lines = [f"{a},{b},{math.dist(places[a], places[b])}" for a, b in combinations(places, 2)]
    (tmp_path / "ranges.csv").write_text("\n".join(["from,to,range", *lines]))
    assert_at(run(from_files(tmp_path)), places, 0.02)


def test_coordinates_too_large_for_the_messages_are_named():
    assert case("utm-float32").rmse < 0.01 and not case("utm-float32").warnings
    assert warned(case("utm-float32", {"link.float_bits": 32}), "link.float_bits = 32", "Move the origin")
    assert not case("units-row", {"link.float_bits": 32}).warnings
    with pytest.raises(InputError, match=r"link\.float_bits: 16 bits cannot hold"):
        case("utm-float16", {"link.float_bits": 16})


@pytest.mark.slow
def test_random_sound_sets_pass_and_planted_faults_are_named():
    found = counts(3 * len(KINDS), first_seed=5000)
    assert found["sound"] <= 1 and found["named"] >= found["faulty"] - 3


def test_the_map_of_check_has_the_closed_form_at_the_centre_of_a_square():
    square = {"layout": "random", "unknowns": 1, "size": [10, 10]}
    view = check({"network": square, "ranging": {"sigma": 0.2}}).plot()
    bounds = view.collections[0].get_array()
    assert bounds[len(bounds) // 2, bounds.shape[1] // 2] == pytest.approx(0.2, rel=0.01)  # 2σ / √4
    walled = check({"network": square | {"walls": [[2, -1, 2, 11]]}, "ranging": {"sigma": 0.2}}).plot()
    assert walled.collections[0].get_array()[len(bounds) // 2, bounds.shape[1] // 2] > 0.22


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["light-room", "robots", "source-outliers"])
def test_every_kind_of_problem_has_a_map(preset, tmp_path):
    check(preset).save(tmp_path)
    assert "best possible error is typically" in (tmp_path / "report.html").read_text("utf-8")


def test_with_no_truth_the_table_still_has_each_bound():
    scenario = from_arrays(
        [[0, 0], [8, 0], [8, 8], [0, 8], [np.nan] * 2], range(4), [[4, k] for k in range(4)], [32**0.5] * 4
    )
    assert run(scenario, {"ranging.sigma": 0.3}).to_frame()["bound"].iloc[4] == pytest.approx(0.3)  # 2σ / √4
