"""ROS bags, written here by the library `rosbags`, give the rows of the tables that they were made from."""

import sqlite3
import sys
from contextlib import closing
from functools import cache

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import netsim
from netsim import InputError
from scenarios.inputs.logs.reader import read_logs
from scenarios.schema import limits
from tests.scenarios.inputs.logs.support import UNIX, assert_holds, nanoseconds, read, sound, write

TYPES = {"uwb/msg/Range": "string id\nfloat64 distance\n", "uwb/msg/Round": "std_msgs/Header header\nRange[] ranges\n"}
RANGES = {"name": "/uwb", "fields": {"to": "ranges.id", "range": "ranges.distance"}}
TOPICS = [RANGES, {"name": "/mocap", "fields": {"pose": "pose"}}]
FORMS = ["ros1", "ros1 bz2", "ros1 lz4", "sqlite3", "sqlite3 file", "sqlite3 message", "mcap", "mcap storage"]


@pytest.fixture(scope="module")
def tables():
    tables = sound(odometry=True, duration=3.0)
    tables["readings"]["time"] = tables["readings"]["time"] // 0.25 * 0.25
    del tables["odometry"]
    return tables


def writer_of(folder, form):
    storage, _, compression = form.upper().partition(" ")
    if storage == "ROS1":
        writer = rosbag1.Writer(folder / "run.bag")
        if compression:
            writer.set_compression(writer.CompressionFormat[compression])
        return writer
    writer = rosbag2.Writer(folder / "run", version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    return writer


@cache
def typestore(is_ros1):
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)
    for kind, text in TYPES.items():
        store.register(get_types_from_msg(text, kind))
    return store


def write_bag(folder, tables, form, frame="map"):
    """Writes a folder with a nodes file and a bag, and returns the bag's largest file."""
    write(folder, {"nodes": tables["nodes"]})
    is_ros1 = form.startswith("ros1")
    store = typestore(is_ros1)
    make = {
        kind.rpartition("/")[2]: store.types[kind] for kind in store.types if kind.startswith(("uwb", "geo", "bui"))
    }

    def publish(connection, stamp, **fields):
        time = make["Time"](*divmod(stamp, 10**9))
        header = store.types["std_msgs/msg/Header"](*[0] * is_ros1, time, frame)
        message = store.types[connection.msgtype](header=header, **fields)
        serialize = store.serialize_ros1 if is_ros1 else store.serialize_cdr
        writer.write(connection, stamp + 3_000_000, serialize(message, connection.msgtype))

    with writer_of(folder, form) as writer:
        uwb = writer.add_connection("/uwb", "uwb/msg/Round", typestore=store)
        mocap = writer.add_connection("/mocap", "geometry_msgs/msg/PoseStamped", typestore=store)
        for stamp, rows in tables["readings"].groupby(nanoseconds(tables["readings"]["time"])):
            publish(uwb, stamp, ranges=list(map(make["Range"], rows["to"], rows["range"])))
        for stamp, row in zip(nanoseconds(tables["truth"]["time"]), tables["truth"].itertuples(), strict=True):
            turn = make["Quaternion"](0, 0, np.sin(row.heading / 2), np.cos(row.heading / 2))
            publish(mocap, stamp, pose=make["Pose"](make["Point"](row.x, row.y, 0), turn))
    return next(path for path in folder.rglob("run*") if path.is_file())


@pytest.mark.parametrize("form", FORMS)
def test_a_bag_is_read_and_a_truncated_one_is_refused(form, tables, tmp_path):
    file = write_bag(tmp_path, tables, form)
    recording = read(tmp_path, recording__topics=TOPICS)
    assert_holds(recording, tables)
    assert recording.origin == UNIX
    whole = file.read_bytes()
    for length in (0, 30, len(whole) // 2, len(whole) - 9):
        file.write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"{file.name}: .*truncated"):
            read(tmp_path, recording__topics=TOPICS)


@pytest.mark.parametrize("form", ["ros1", "ros1 bz2", "sqlite3 file", "sqlite3 message", "mcap storage"])
def test_a_bag_obeys_the_size_limit_also_when_it_is_unpacked(form, tables, tmp_path, monkeypatch):
    write_bag(tmp_path, tables, form, frame="x" * 50_000)
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read(tmp_path, recording__topics=TOPICS)


def test_a_list_of_ids_names_the_elements_of_an_array(tables, tmp_path):
    bag = write_bag(tmp_path, tables, "ros1")
    whole = {"name": "uwb", "fields": {"to": list("ABCDE"), "range": "ranges.distance", "time": "header.stamp"}}
    single = [
        {"name": "/uwb", "fields": {"to": [name], "range": f"ranges[{index}].distance"}}
        for index, name in enumerate("ABCDE")
    ]
    for topics in ([whole], single):
        recording = read(bag, recording__topics=topics, network__nodes=tmp_path / "nodes.csv")
        assert_holds(recording, {"readings": tables["readings"]})


def test_the_time_of_recording_can_replace_the_stamps(tables, tmp_path):
    write_bag(tmp_path, tables, "ros1")
    topic = RANGES | {"fields": RANGES["fields"] | {"time": "%time"}}
    assert read(tmp_path, recording__topics=[topic]).origin == pytest.approx(UNIX + 0.003, abs=1e-6)


def test_an_older_ros2_bag_takes_its_types_from_msg_files(tables, tmp_path):
    with closing(sqlite3.connect(write_bag(tmp_path, tables, "sqlite3"))) as database, database:
        database.execute("DROP TABLE message_definitions")
        database.execute("UPDATE schema SET schema_version = 3")
    with pytest.raises(InputError, match=r"Copy Round\.msg"):
        read(tmp_path, recording__topics=TOPICS)
    write(tmp_path, {f"{kind.rpartition('/')[2]}.msg": text for kind, text in TYPES.items()})
    assert_holds(read(tmp_path, recording__topics=TOPICS), tables)


@pytest.mark.parametrize(
    ("topics", "message"),
    [
        ([], r"name its topics .* /mocap \(header, pose\)"),
        ([RANGES | {"name": "/uwb2"}], "has no topic '/uwb2'.*/uwb"),
        ([RANGES | {"fields": {"range": "ranges.dist"}}], "no 'dist'. The fields there are: id.* distance"),
        ([RANGES | {"fields": {"range": "ranges"}}], "is not a number or an id"),
        ([RANGES | {"fields": {"to": ["A", "B"], "range": "ranges.distance"}}], "message 1: has 2 of to.* 5 of range"),
        ([RANGES | {"fields": {"to": "ranges.id"}}], "make no table"),
    ],
)
def test_wrong_topics_and_fields_are_refused_with_the_choices(topics, message, tables, tmp_path):
    write_bag(tmp_path, tables, "ros1")
    with pytest.raises(InputError, match=message):
        read(tmp_path, recording__topics=topics)


@pytest.mark.slow
def test_a_bag_travels_with_the_results_and_needs_its_library(tables, tmp_path, monkeypatch):
    file = write_bag(tmp_path / "log", tables, "mcap")
    result = netsim.run({"recording": {"path": tmp_path / "log", "topics": TOPICS}, "protocol": {"name": "ekf"}})
    result.save(tmp_path / "out")
    file.unlink()
    assert netsim.run(tmp_path / "out/result.json").rmse == result.rmse < 0.3
    read_logs.cache_clear()
    monkeypatch.setitem(sys.modules, "rosbags.highlevel", None)
    with pytest.raises(InputError, match="needs the library rosbags"):
        netsim.run(tmp_path / "out/result.json")


def test_a_bag_beside_its_exported_tables_is_left_alone(tables, tmp_path):
    (tmp_path / "run.bag").write_bytes(b"#ROSBAG V2.0\n")
    assert_holds(read(tmp_path, tables), tables)
