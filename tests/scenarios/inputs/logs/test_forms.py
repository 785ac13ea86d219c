"""A recording gives the same rows in whichever form it is saved."""

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import InputError
from tests.scenarios.inputs.logs.support import UNIX, assert_holds, contents, nanoseconds, read, sound, write


def without(tables, *names):
    return {name: table for name, table in tables.items() if name not in names}


def in_rounds(tables):
    """The tables with all measurements of a round at one time, as a wide table has them."""
    return tables | {"readings": tables["readings"].assign(time=tables["readings"]["time"] // 0.25 * 0.25)}


def wide(readings, kind="range", heading="{}"):
    return readings.pivot(index=["time", "from"], columns="to", values=kind).rename(columns=heading.format)


def as_tum(truth, order=("qx", "qy", "qz", "qw")):
    half = truth["heading"] / 2
    return truth[["time", "x", "y"]].assign(z=0, qx=0, qy=0, qz=np.sin(half), qw=np.cos(half))[["time", *"xyz", *order]]


@pytest.mark.parametrize("name", ["{}", "anchor_{}", "Range {} (run 7)", "T-{}", "Anchor{}"])
def test_a_file_for_each_anchor(name, tmp_path):
    tables = sound()
    files = {name.format(anchor): rows[["time", "range"]] for anchor, rows in tables["readings"].groupby("to")}
    assert_holds(read(tmp_path, without(tables, "readings") | files), tables)


@pytest.mark.parametrize(
    ("by", "other", "heading"), [("to", "from", "tag"), ("to", "from", "id"), ("from", "to", "id")]
)
def test_a_file_for_each_node_of_several_tags(by, other, heading, tmp_path):
    tables = sound(tags=2)
    files = {
        f"log_{node}": rows.drop(columns=by).rename(columns={other: heading})
        for node, rows in tables["readings"].groupby(by)
    }
    files |= {f"truth_{node}": rows.drop(columns="id") for node, rows in tables["truth"].groupby("id")}
    assert_holds(read(tmp_path, without(tables, "readings", "truth") | files), tables)


@pytest.mark.parametrize(
    ("heading", "scale"), [("{}", 1), ("range_{}", 1), ("{} (mm)", 1000), ("{}_dist_cm", 100), ("Anchor {}", 1)]
)
def test_a_column_for_each_anchor(heading, scale, tmp_path):
    tables = in_rounds(sound())
    tables["readings"] = tables["readings"].drop([3, 50])  # these leave blank cells
    table = (scale * wide(tables["readings"], heading=heading)).reset_index().drop(columns="from")
    assert_holds(read(tmp_path, tables | {"readings": table}), tables)


def test_a_wide_table_of_two_kinds_and_two_tags(tmp_path):
    tables = in_rounds(sound(kinds=("range", "rss"), tags=2))
    table = wide(tables["readings"]).join(wide(tables["readings"], "rss", "{} RSSI")).reset_index()
    assert_holds(read(tmp_path, tables | {"readings": table.rename(columns={"from": "tag"})}), tables)


def test_a_wide_table_of_negative_numbers_holds_signal_strengths(tmp_path):
    tables = in_rounds(sound(kinds=("rss",)))
    assert_holds(read(tmp_path, tables | {"readings": wide(tables["readings"], "rss").reset_index()}), tables)


def test_a_column_of_an_unlisted_anchor_is_named(tmp_path):
    tables = in_rounds(sound())
    table = wide(tables["readings"]).reset_index().assign(F=3.0, battery=90)
    assert_holds(read(tmp_path, tables | {"readings": table}), tables, "the column 'F' names no node")


def test_the_headings_a_and_b_may_still_mean_from_and_to(tmp_path):
    tables = sound()
    assert_holds(read(tmp_path, tables | {"readings": tables["readings"].set_axis(list("tabd"), axis=1)}), tables)


def test_every_sheet_of_a_workbook_is_read(tmp_path):
    tables = sound(odometry=True, duration=3.0)
    sheets = {"About": pd.DataFrame({"Recorded in": ["hall 2"]}), **without(tables, "readings", "nodes")}
    sheets |= {anchor: rows[["time", "range"]] for anchor, rows in tables["readings"].groupby("to")}
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        for title, table in (sheets | {"Sheet9": tables["nodes"]}).items():
            table.to_excel(book, sheet_name=title, index=False)
    assert_holds(read(tmp_path / "log.xlsx"), tables)


def test_an_export_from_ros_keeps_each_nanosecond_and_gives_the_anchors(tmp_path):
    tables = sound(dimensions=3)
    anchors = tables["nodes"].set_index("id")
    files = {"truth": tables["truth"].assign(time=nanoseconds(tables["truth"]["time"])).drop(columns="id")}
    for anchor, rows in tables["readings"].groupby("to"):
        stamps = nanoseconds(rows["time"]) + (anchor == "B")
        place = {f"field.{axis}": anchors.loc[anchor, axis] for axis in "xyz"}
        columns = {"%time": stamps + 400_000, "field.header.stamp": stamps, "field.id": anchor, **place}
        files[anchor] = pd.DataFrame(columns | {"field.distanceFromTag": rows["range"], "field.rssi": -80.5})
    recording = read(tmp_path, files)
    renamed = {"readings": tables["readings"].assign(**{"from": "tag"}), "truth": tables["truth"].assign(id="tag")}
    assert_holds(recording, renamed)
    assert (recording.origin, recording.readings[1, 0]) == (UNIX, pytest.approx(0.010_000_001, abs=1e-13))
    np.testing.assert_array_equal(recording.layout.positions[:5], anchors.loc[list("ABCDE"), list("xyz")])
    assert (contents(read(tmp_path, columns__rss="field.rssi")).readings["rss"] == -80.5).all()


def test_seconds_and_nanoseconds_in_two_columns(tmp_path):
    tables = sound(truth=False)
    seconds, rest = divmod(nanoseconds(tables["readings"]["time"]), 10**9)
    table = (
        tables["readings"].drop(columns="time").assign(**{"header.stamp.sec": seconds, "header.stamp.nanosec": rest})
    )
    assert_holds(read(tmp_path, tables | {"readings": table}), tables)


@pytest.mark.parametrize(
    ("name", "header", "separator"),
    [
        ("groundtruth.txt", "# ground truth trajectory\n# timestamp tx ty tz qx qy qz qw\n", " "),
        ("pose.tum", "", " "),
        ("gt.csv", "Run 7\n", ";"),
        ("gt.csv", "# timestamp,tx,ty,tz,qx,qy,qz,qw\n", ","),
    ],
)
def test_a_path_in_the_tum_format(name, header, separator, tmp_path):
    tables = sound(odometry=True)
    text = header + as_tum(tables["truth"]).to_csv(sep=separator, header=False, index=False)
    files = {name: text, "README.txt": "The time of run 7\nwas noon.\n"}
    assert_holds(read(tmp_path, without(tables, "truth") | files), tables)


def test_a_path_in_the_euroc_format_from_a_file_of_its_own(tmp_path):
    tables = sound(odometry=True)
    poses = as_tum(tables["truth"], ("qw", "qx", "qy", "qz")).assign(time=nanoseconds(tables["truth"]["time"]), v=0.5)
    header = "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], "
    write(tmp_path / "mav0", {"data": f"{header}v_RS_R_x [m s^-1]\n" + poses.to_csv(header=False, index=False)})
    files = {
        name: table.assign(time=table["time"] + UNIX) if "time" in table else table for name, table in tables.items()
    }
    files["truth"] = files["truth"].assign(x=0.5)  # recording.truth replaces it
    assert_holds(read(tmp_path / "log", files, recording__truth=tmp_path / "mav0/data.csv"), tables)


@pytest.mark.slow
def test_the_true_path_travels_with_the_results(tmp_path):
    tables = sound(duration=2.0)
    truth = write(tmp_path, {"gt": tables.pop("truth")}) / "gt.csv"
    result = netsim.run(
        {"recording": {"path": write(tmp_path / "log", tables), "truth": truth}, "protocol": {"name": "ekf"}}
    )
    result.save(tmp_path / "out")
    truth.unlink()
    assert netsim.run(tmp_path / "out/result.json").rmse == result.rmse < 0.3


@pytest.mark.parametrize("name", ["truth", "odometry"])
def test_tables_in_several_files_are_joined(name, tmp_path):
    tables = sound(odometry=True, tags=2)
    files = {"part_1": tables[name].iloc[100:], "part_2": tables[name].iloc[:110]}
    assert_holds(read(tmp_path, without(tables, name) | files), tables)


def test_two_different_true_paths_are_refused(tmp_path):
    tables = sound()
    with pytest.raises(InputError, match=r"truth\.csv: gives the true path of T for the same times as .*other\.csv"):
        read(tmp_path, tables | {"other": tables["truth"].assign(x=tables["truth"]["x"] + 0.3)})


@pytest.mark.parametrize(
    ("name", "tags", "words"),
    [
        ("imu", 1, "imu.csv is not a table of"),
        ("position", 1, "position.csv was not used"),
        ("pose", 2, "whose true path"),
    ],
)
def test_a_path_with_no_id_that_may_not_be_the_truth_is_not_read(name, tags, words, tmp_path):
    tables = sound(tags=tags)
    other = tables["truth"].query("id == 'T'").drop(columns="id").assign(x=lambda rows: rows["x"] + 1)
    assert_holds(read(tmp_path, tables | {name: other}), tables, words)


@pytest.mark.parametrize(
    ("speed", "speed_scale", "turn", "turn_scale"),
    [
        ("speed (m/s)", 1, "turn (rad/s)", 1),
        ("Speed [km/h]", 3.6, "yaw rate [°/s]", 180 / np.pi),
        ("v_mm_s", 1000, "omega_dps", 180 / np.pi),
        ("velocity in cm/s", 100, "turn_rate (rpm)", 30 / np.pi),
        ("speed_mps", 1, "turn [deg s^-1]", 180 / np.pi),
        ("field.twist.twist.linear.x", 1, "field.twist.twist.angular.z", 1),
    ],
)
def test_the_units_of_odometry(speed, speed_scale, turn, turn_scale, tmp_path):
    tables = sound(odometry=True)
    rows = tables["odometry"]
    table = rows[["time"]].assign(**{speed: speed_scale * rows["speed"], turn: turn_scale * rows["turn"]})
    assert_holds(read(tmp_path, tables | {"odometry": table}), tables)


def test_a_column_that_the_scenario_names_need_be_in_only_one_table(tmp_path):
    tables = sound()
    files = tables | {"readings": tables["readings"].rename(columns={"time": "Zeit", "range": "Distanz"})}
    assert_holds(read(tmp_path, files, columns__time="Zeit", columns__range="Distanz"), tables)


def test_other_tables_are_not_taken_for_measurements(tmp_path):
    tables = sound()
    files = {"truth": tables["truth"].assign(distance=3.0), "wheel": "time,angle\n0,0.1\n1,0.2\n"}
    assert_holds(read(tmp_path, tables | files, columns__range=4), tables, "wheel.csv: does not say which anchor")


def test_a_height_is_given_to_the_tags_and_anchors_alone_get_a_tag(tmp_path):
    tables = sound()
    files = without(tables, "nodes") | {"anchors": tables["nodes"].dropna().drop(columns="anchor")}
    recording = read(tmp_path, files, recording__height=-1.5)
    assert_holds(recording, tables)
    assert (recording.layout.starts[-1, 2], *recording.layout.positions[:2, 2]) == (-1.5, 0, 0)


@pytest.mark.parametrize(
    ("name", "change", "overrides", "message"),
    [
        ("readings", lambda rows: rows, {"columns__range": "rnage"}, "columns.range: no table of .* 'rnage'"),
        ("readings", lambda rows: rows, {"columns__range": 9}, "columns.range: no table of .* 9 columns"),
        ("readings", lambda rows: rows[["time", "range"]], {}, r"readings\.csv: does not say which anchor"),
        ("readings", lambda rows: rows.rename(columns={"to": "Basis"}), {}, r"readings\.csv: .*columns\.to"),
        ("readings", lambda rows: rows.rename(columns={"time": "Zeit"}), {}, r'readings\.csv: .*time = "Zeit"'),
        ("readings", lambda rows: rows.assign(to="Q"), {}, "no usable measurement.* not nodes: 'Q'"),
        ("odometry", lambda rows: rows.rename(columns={"speed": "speed (ticks/s)"}), {}, r"odometry\.csv: .*ticks/s"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_with_its_cause(name, change, overrides, message, tmp_path):
    tables = sound(odometry=True)
    with pytest.raises(InputError, match=message):
        read(tmp_path, tables | {name: change(tables[name])}, **overrides)


@pytest.mark.parametrize(
    ("text", "cause"), [("", "is empty"), ("time,value\n0,3.5\n", "has no measurement.*'time.*value'")]
)
def test_one_anchors_unusable_file_is_refused(text, cause, tmp_path):
    tables = sound()
    files = {anchor: rows[["time", "range"]] for anchor, rows in tables.pop("readings").groupby("to")}
    with pytest.raises(InputError, match=rf"C\.csv: {cause}"):
        read(tmp_path, tables | files | {"C": text})


@pytest.mark.slow
def test_the_published_recordings_are_read_as_they_stand(field_data):
    walk = read(field_data / "hanyang-walk", recording__height=1.0)
    assert (walk.notes, len(walk.readings), sorted(walk.layout.ids)) == ((), 6645, ["12", "3", "5", "9", "tag"])
    times, _, anchors, ranges = walk.readings[:, :4].T
    (path,) = walk.paths.values()
    places = np.column_stack([np.interp(times, path[:, 0], path[:, 1]), np.interp(times, path[:, 0], path[:, 2])])
    offsets = np.insert(places, 2, 1.0, axis=1) - walk.layout.positions[anchors.astype(int)]
    assert np.median(np.abs(ranges - np.linalg.norm(offsets, axis=1))) < 0.2
    flight = read(field_data / "util-tdoa")
    assert (flight.notes, len(flight.tdoa)) == ((), 29348)
