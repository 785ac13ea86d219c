"""Inputs that go wrong in the field. The square has anchors at its corners, 10 m apart, and T at (3, 4)."""

import json
import math

import pytest

from netsim import InputError, check, run
from protocols import BUILT_IN
from tests.support import SMALL, assert_balanced, command, flags, from_files, in_new_process, rows, warned

SQUARE = {"A": (0, 0), "B": (10, 0), "C": (10, 10), "D": (0, 10)}
COOPERATIVE = [name for name, kind in BUILT_IN.items() if kind.problem == "ranges" and hasattr(kind, "update")]


@pytest.fixture
def site(tmp_path):
    """Writes exact ranges between all pairs. `change` edits the two lists of lines before that."""

    def write(anchors=SQUARE, unknowns=None, truth=False, start=None, scale=1, header="range", change=None):
        unknowns = unknowns or {"T": (3, 4)}
        axes = "xyz"[: len(next(iter(unknowns.values())))]
        guess = start or [""] * len(axes)
        nodes = [",".join(["id", *axes, "anchor", *(f"{axis}0" for axis in axes)])]
        for name, place in (anchors | unknowns).items():
            shown = place if truth or name in anchors else [""] * len(axes)
            nodes.append(",".join(map(str, [name, *shown, int(name in anchors), *guess])))
        ranges, earlier = [f"from,to,{header}"], dict(anchors)
        for name, place in unknowns.items():
            ranges += [f"{name},{other},{scale * math.dist(place, there)}" for other, there in earlier.items()]
            earlier[name] = place
        if change:
            change(nodes, ranges)
        for name, lines in (("nodes.csv", nodes), ("ranges.csv", ranges)):
            (tmp_path / name).write_text("\n".join(lines))
        return from_files(tmp_path)

    return write


def at(*place):
    return pytest.approx(place, abs=0.01)


def test_the_clean_square_is_solved_with_no_warning(site):
    result = run(site())
    assert (result.estimates["T"], result.warnings, result.converged) == (at(3, 4), [], True)
    assert check(site()).nodes["T"].status == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("name", COOPERATIVE)
@pytest.mark.parametrize("start", [None, (5, 5), (0, 0)])
def test_nodes_at_one_spot_on_an_anchor_and_with_one_start(site, name, start):
    scenario = site(unknowns={"T": (3, 4), "U": (3, 4), "V": (0, 0)}, start=start)
    result = run(scenario, {"protocol.name": name, "stop.rounds": 60})
    assert (result.diverged, result.unplaced) == (False, [])
    assert not warned(result, "Left out")


def test_a_range_of_zero_is_a_reading(site):
    scenario = site(unknowns={"T": (0, 0)})
    assert run(scenario).estimates["T"] == at(0, 0)
    assert check(scenario).nodes["T"].degree == 4


def test_anchors_at_one_height_leave_a_mirror_that_a_guess_or_a_known_height_settles(site):
    room = {"anchors": {name: (*place, 3) for name, place in SQUARE.items()}, "unknowns": {"T": (3, 4, 5)}}
    assert warned(run(site(**room)), "height", "mirror")
    assert check(site(**room)).nodes["T"].status == "mirror"
    for result in (
        run(site(**room, start=(5, 5, 4))),
        run(site(**room, start=("", "", 5)), {"network.known_heights": True}),
    ):
        assert (result.estimates["T"], result.warnings) == (at(3, 4, 5), [])


def test_anchors_on_one_line_leave_a_mirror(site):
    assert warned(run(site(anchors={"A": (0, 0), "B": (5, 5), "C": (10, 10)})), "one line", "mirror")


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "unit"), [(1000, "mm"), (100, "cm"), (1 / 0.3048, "ft"), (0.001, "km")])
@pytest.mark.parametrize("truth", [False, True])
def test_ranges_in_another_unit(site, scale, unit, truth):
    assert warned(run(site(scale=scale, truth=truth)), "anchors' spacing", f'ranging.unit = "{unit}"')
    assert run(site(scale=scale), {"ranging.unit": unit}).estimates["T"] == at(3, 4)
    for header in (f"range ({unit})", f"range_{unit}"):
        assert run(site(scale=scale, header=header)).estimates["T"] == at(3, 4)


@pytest.mark.parametrize("header", ["id,x,y,anchor", "id,Latitude,Longitude,anchor"])
def test_latitude_and_longitude_are_refused(site, header):
    def in_degrees(nodes, _):
        nodes[:] = [
            header,
            *(f"{name},{48.1 + x * 9e-6},{11.5 + y * 13e-6},1" for name, (x, y) in SQUARE.items()),
            "T,,,0",
        ]

    with pytest.raises(InputError, match="latitude and longitude"):
        run(site(change=in_degrees))


def test_two_directions_that_disagree(site):
    assert warned(
        run(site(change=lambda _, ranges: ranges.extend(["A,B,0.6", "B,A,6.6"]))), "directions disagree", "A–B"
    )


def test_faulty_readings_are_left_out_and_counted(site):
    result = run(site(change=lambda _, ranges: ranges.extend(["T,A,-4500", "T,A,-1", "T,A,nan", "T,A,"])))
    assert warned(result, "Left out 4 of 8")
    assert result.estimates["T"] == at(3, 4)


@pytest.mark.parametrize("truth", [False, True])
@pytest.mark.parametrize("row", [1, 2, 3, 4])
def test_one_wild_range_is_named(site, row, truth):
    def spoil(_, ranges):
        ranges[row] = f"T,{'ABCD'[row - 1]},33.7"

    assert warned(run(site(change=spoil, truth=truth)), "large residual", f"suspect range {'ABCD'[row - 1]}–T")


@pytest.mark.parametrize("truth", [False, True])
@pytest.mark.parametrize("order", ["BACD", "ACBD", "ABDC", "DBCA"])
def test_swapped_anchors_leave_a_large_residual(site, order, truth):
    """Swapping opposite corners instead mirrors the square onto itself, which no range can show."""

    def swap(nodes, _):
        nodes[1:5] = [name + line[1:] for name, line in zip(order, nodes[1:5], strict=True)]

    assert warned(run(site(change=swap, truth=truth)), "large residual")


def test_ids_stay_text_in_every_output(site, tmp_path):
    names = ["0x1111", "0010", "1E10", "NA", "257"]
    scenario = site(dict(zip(names, SQUARE.values(), strict=False)), {"257": (3, 4)})
    run(scenario).save(tmp_path / "out")
    assert list(json.loads((tmp_path / "out/result.json").read_text())["estimates"]) == names
    assert [row["id"] for row in rows(tmp_path / "out/estimates.csv")] == list(check(scenario).nodes) == names
    assert (
        command("run", tmp_path / "out/result.json", *flags({"protocol.name": "dsrl", "network.source": 257})).status
        == 0
    )


def test_an_id_on_two_rows_is_refused(site):
    with pytest.raises(InputError, match=r"line 7: .*'B' is on line 3"):
        run(site(change=lambda nodes, _: nodes.append("B,5,5,1")))


def test_a_range_to_an_unknown_id_is_refused(site):
    with pytest.raises(InputError, match=r"ranges\.csv, line 6: 'Tt' .* Did you mean 'T'"):
        run(site(change=lambda _, ranges: ranges.append("Tt,A,5")))


@pytest.mark.parametrize("name", ["frugal", "ppm", "edm"])
def test_nodes_cut_off_from_the_anchors_get_no_position(site, name):
    def add(nodes, ranges):
        nodes += ["alone,,,0,1,1", "P,,,0,2,2", "Q,,,0"]
        ranges.append("P,Q,3")

    result = run(site(change=add), {"protocol.name": name})
    assert result.unplaced == ["alone", "P", "Q"]
    assert warned(result, "cannot be localized", "alone, P, Q")
    assert check(site(change=add)).nodes["P"].status == "cut off"


@pytest.mark.parametrize("name", ["frugal", "ppb"])
def test_no_anchors_gives_a_relative_frame(site, name):
    result = run(site({}, SQUARE | {"T": (3, 4)}, truth=True), {"protocol.name": name})
    assert warned(result, "relative frame", "rigid alignment")
    assert result.rmse < 0.01
    assert math.dist(result.estimates["T"], result.estimates["A"]) == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize("size", [[100, 100], [60, 60, 60]])
def test_a_noisy_network_without_anchors_comes_near_its_reference(size):
    result = run("sensors-los", {"network": {"anchors": 0, "size": size}, "protocol.name": "frugal"})
    assert result.rmse < 1.2 * result.reference_rmse


@pytest.mark.parametrize("mac", ["aloha", "csma"])
def test_all_starting_at_once_collide_and_backing_off_resolves_it(mac):
    settings = SMALL | {"link.phy": "ieee802154", "schedule.mode": "sync", "protocol.name": "ppb"}
    stampede, polite = (run("sensors-los", settings | {"link.mac": each}) for each in ("none", mac))
    assert stampede.unplaced and not polite.unplaced
    assert polite.receptions.dropped["collision"] > 0
    assert_balanced(polite.receptions)


@pytest.mark.slow
def test_one_seed_gives_one_instance_under_any_protocol_and_hash_seed():
    first, second = (
        json.loads(
            in_new_process(
                "run", "sensors-nlos", "--json", *flags(SMALL | {"protocol.name": name}), env={"PYTHONHASHSEED": seed}
            ).stdout
        )
        for name, seed in (("ppm", "5"), ("pocs", "6"))
    )
    assert (first["truth"], first["reference_rmse"]) == (second["truth"], second["reference_rmse"])


def test_check_tells_loose_nodes_from_mirrored_and_folded_ones(site):
    """F, G and H are rigid among themselves, and each has enough ranges, but they hang on A and B alone."""
    places = {"T": (3, 4), "L": (5, 5), "M": (6, 2), "F": (2, -3), "G": (6, -5), "H": (8, -2)}
    allowed = {"T": "ABCD", "L": "T", "M": "BT", "F": "AB", "G": "ABF", "H": "ABFG"}

    def prune(_, ranges):
        ranges[1:] = [line for line in ranges[1:] if line[2] in allowed[line[0]]]

    found = check(site(unknowns=places, change=prune), {"ranging.sigma": 0.1})
    assert [found.nodes[name].status for name in places] == ["ok", "not fixed", "mirror", "mirror", "mirror", "mirror"]
    assert found.nodes["T"].bound == pytest.approx(0.1, rel=0.05)
    assert set(found.warnings) <= set(run(site(unknowns=places, change=prune), {"ranging.sigma": 0.1}).warnings)


def test_check_says_whether_the_period_fits():
    link = {"link.phy": "ieee802154", "link.mac": "tdma"}
    assert "The period fits" in command("check", "sensors-los", *flags(link | {"schedule.period": 0.2})).out
    assert (
        json.loads(command("check", "sensors-los", *flags(link | {"schedule.period": 0.01}), "--json").out)[
            "suggested_period"
        ]
        > 0.01
    )


@pytest.mark.parametrize("name", ["umich-uwb", "underwater", "cuhksz-tags"])
def test_sound_measured_data_raises_no_false_alarm(field_data, name):
    assert not warned(check(from_files(field_data / name)), "suspect range")
