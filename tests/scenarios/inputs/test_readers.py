import gzip
import io
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netsim import InputError, load, run
from scenarios.inputs.k7_file import read_k7
from scenarios.inputs.layout import Layout
from scenarios.inputs.light_file import read_light
from scenarios.inputs.nodes_file import read_nodes
from scenarios.inputs.ranges_file import read_ranges
from scenarios.inputs.room import Room
from scenarios.schema import limits
from scenarios.schema.files import InputFile
from scenarios.schema.scenario import setup_of
from tests.netsim.channel.test_link_traces import K7
from tests.support import warned

NODES = "id,x,y,anchor\nA,0,0,1\nB,10.5,0,1\nD,0,10.25,1\nTür,3.5,4,0\n"
RANGES = "from,to,range\nTür,A,5.25\nTür,B,8.125\nTür,D,7.5\n"
IDS = ("A", "B", "D", "Tür")
MATRIX = ",A,B,D,Tür\nA,0,,,5.25\nB,,0,,8.125\nD,,,0,7.5\nTür,5.25,8.125,7.5,0\n"
LIGHT = "from,to,power (uW)\nL1,U1/1,0.48\nL2,U1/1,0.35\nU2,U1/2,1.5\n"
LES = "dwm> les\n" + 3 * (
    "CD37[0.00,0.00,2.00]=5.10 1495[10.00,0.00,2.00]=8.12 592F[0.00,10.00,2.00]=6.78 5B01[10.00,10.00,0.50]=9.23 "
    "le_us=3387 est[3.00,4.00,1.00,85]\n"
)
LEC = 3 * (
    "DIST,4,AN0,CD37,0.00,0.00,2.00,5.10,AN1,1495,10.00,0.00,2.00,8.12,AN2,592F,0.00,10.00,2.00,6.78,"
    "AN3,5B01,10.00,10.00,0.50,9.23,POS,3.00,4.00,1.00,85\n"
)


def file(content):
    return InputFile("given.csv", content.encode() if isinstance(content, str) else content)


def nodes(content):
    layout = read_nodes(file(content))
    return layout.ids, layout.positions.round(9).tolist(), layout.is_anchor.tolist()


def ranges(content, ids=IDS):
    places = np.arange(2.0 * len(ids)).reshape(-1, 2)
    measured = read_ranges((file(content),), Layout(list(ids), places, np.array(ids) != ids[-1], places), None)
    return measured.pairs.tolist(), measured.ranges.round(9).tolist()


def workbook(*texts):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for text in texts:
        sheet = book.create_sheet()
        sheet.append(["Site survey"])
        for line in text.splitlines():
            sheet.append([float(cell) if cell[:1].isdigit() else cell or None for cell in line.split(",")])
    book.save(saved)
    return saved.getvalue()


WAYS_TO_SAVE = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16, unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "windows lines": lambda text: text.replace("\n", "\r\n"),
    "old mac lines": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "padded": lambda text: text.replace(",", " , "),
    "quoted": lambda text: "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in text.splitlines()),
    "title and comments": lambda text: (
        "Hall 3, second floor\n\n" + text.replace("\n", '\n# a 5" note, really\n,,,\n', 2)
    ),
    "trailing delimiter": lambda text: text.replace("\n", ",\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "workbook": workbook,
}


@pytest.mark.parametrize("way", WAYS_TO_SAVE)
def test_every_way_of_saving_gives_the_same_tables(way):
    assert nodes(NODES) == (list(IDS), [[0, 0], [10.5, 0], [0, 10.25], [3.5, 4]], [True, True, True, False])
    assert nodes(WAYS_TO_SAVE[way](NODES)) == nodes(NODES)
    for text in (RANGES, MATRIX):
        assert ranges(WAYS_TO_SAVE[way](text)) == ([[0, 3], [1, 3], [2, 3]], [5.25, 8.125, 7.5])


@pytest.mark.parametrize(
    "text",
    [
        NODES.replace(",", "   "),
        "Fixed,Notes,Y (cm),X [mm],Node ID\nyes,wall,0,0,A\nTRUE,,0,10500,B\nx,,1025,0,D\n,,400,3500,Tür\n",
        "name;pos_x;pos_y;type\nA;0;0;anchor\nB;10.5;0;Anchor\nD;0;10.25;anchor\nTür;3.5;4;tag\n",
    ],
)
def test_nodes_under_other_headings(text):
    assert nodes(text) == nodes(NODES)


@pytest.mark.parametrize(
    "text",
    [
        "Time,SRC,DST,dist_cm\n1,A,Tür,525\n2,Tür,B,812.5\n3,Tür,D,750\n",
        "tag anchor distance (mm)\nTür A 5250\nTür B 8125\nTür D 7500\n",
        'from,to,range_mm\nTür,A,"5,250.0"\nTür,B,"8,125"\nTür,D,7500\n',
        RANGES + RANGES,
        RANGES.replace("ü", "u\u0308"),
        "0,nan,nan,5.25\nnan,0,nan,8.125\nnan,nan,0,7.5\n5.25,8.125,7.5,0\n",
        "range (cm),A,B,D\nTür,525,812.5,750\n",
    ],
)
def test_ranges_in_other_layouts(text):
    assert ranges(text) == ranges(RANGES)


def test_one_workbook_may_hold_both_tables():
    both = workbook(NODES, RANGES)
    assert (nodes(both), ranges(both)) == (nodes(NODES), ranges(RANGES))


def test_numbers_as_ids_do_not_turn_a_list_into_a_matrix():
    assert ranges("from,to,range\n1,2,3\n2,3,1\n", ("1", "2", "3")) == ([[0, 1], [1, 2]], [3, 1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from\tto\trange\nTür\tA\t5,250\n", "line 2: .* decimals or thousands"),
        ("from;to;range\nTür;A;5,25\nTür;B;8.12\n", "line 2: .* other rows have a point"),
        ("from,to,range,distance,dist\nTür,A,5,5,5\n".replace("range,", ""), "could be the range column"),
        ("from,to,range (yd)\nTür,A,5\n", "not in a known unit"),
        (MATRIX.replace(",,", ",0,").replace(",,", ",0,"), "range of 0 or no measurement"),
        ('from,to,range\nTür,"A,5\nTür,B,6\n', "line 2"),
        (RANGES.encode() + b"\xff,A,1\n", "line 5: has a stray byte"),
        (b"\xd0\xcf\x11\xe0\0\0\0", "not text"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        ranges(text)


@pytest.mark.parametrize("log", [LES, LEC])
def test_a_dwm1001_log_is_a_whole_scenario(log, tmp_path):
    first = log.splitlines()[-1]
    (tmp_path / "tag.log").write_text("\n".join([log, first[:24], first[9:], first.replace("8.12", "8.#2")]))
    result = run({"network": {"ranges": tmp_path / "tag.log"}})
    assert result.estimates["tag"] == pytest.approx([3, 4, 1], abs=0.05)
    assert result.anchors == ["CD37", "1495", "592F", "5B01"]
    assert warned(result, "3 garbled lines")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_saved_on_windows(encoding, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "nodes.csv").write_text(NODES, encoding="utf-8")
    (tmp_path / "s.toml").write_bytes(
        "# Büro\r\nseed = 5\r\n[network]\r\nnodes = 'data\\nodes.csv'\r\n".encode(encoding)
    )
    assert list(run(tmp_path / "s.toml").estimates) == list(IDS)


def test_a_file_that_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("xl/sheet.xml", bytes(2**21))
    for content in (gzip.compress(bytes(2**21)), archive.getvalue()):
        with pytest.raises(InputError, match="limit of 1 MiB"):
            nodes(content)


PIECES = [
    ",",
    ";",
    "\t",
    "\n",
    '"',
    " ",
    "#",
    "-",
    ".",
    "0",
    "1e999",
    "1e-320",
    "nan",
    "A",
    "[",
    "]",
    "=",
    "\\",
    "\0",
    "²",
    "x",
    "z",
]


@st.composite
def damaged(draw, *samples):
    content = bytearray(draw(st.sampled_from([file(sample).content for sample in samples])))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        content[start : start + draw(st.integers(0, 12))] = draw(
            st.sampled_from(PIECES).map(str.encode) | st.binary(max_size=3)
        )
    return bytes(content)


THOROUGH = settings(max_examples=400)


@pytest.mark.slow
@THOROUGH
@given(damaged(NODES, LES, LEC, workbook(NODES), gzip.compress(NODES.encode(), mtime=0)) | st.binary())
def test_any_nodes_file_gives_a_layout_or_our_error(content):
    with suppress(InputError):
        layout = read_nodes(file(content))
        assert np.isfinite(layout.positions[layout.is_anchor]).all()
        assert len(set(layout.ids)) == len(layout.positions)


@pytest.mark.slow
@THOROUGH
@given(damaged(RANGES, MATRIX, LES, LEC, RANGES.replace(",", ";").replace(".", ","), "0,1,2,3\n" * 4) | st.binary())
def test_any_ranges_file_gives_ranges_or_our_error(content):
    for ids in (IDS, ("CD37", "1495", "592F", "5B01", "tag")):
        with suppress(InputError):
            assert all(0 <= reading < np.inf for reading in ranges(content, ids)[1])


@pytest.mark.slow
@THOROUGH
@given(damaged(K7))
def test_any_k7_file_gives_a_trace_or_our_error(content):
    with suppress(InputError):
        assert all(0 <= ratio <= 1 for ratio in read_k7(file(content), None).ratios)


@pytest.mark.slow
@THOROUGH
@given(damaged(LIGHT))
def test_any_light_readings_file_gives_readings_or_our_error(content):
    with suppress(InputError):
        assert np.isfinite(read_light(file(content), Room(setup_of(load("light-room")).settings.light), [])[1]).all()


SCENARIO = """seed = 3
faults = [{kind = "crash", node = "n1", at = 0.1}]
[network]
layout = "grid"
unknowns = 5
anchors = [[0, 0], [9, 0], [0, 9]]
size = [9, 9]
[link]
loss = 0.1
phy = "uwb"
[protocol]
name = "admm"
penalty = 0.2
"""


@pytest.mark.slow
@THOROUGH
@given(damaged(SCENARIO, '{"network": {"layout": "random", "unknowns": 3}, "protocol": {"name": "ppm"}}'))
def test_any_scenario_file_runs_or_gives_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(content)
    with suppress(InputError):
        assert run(path, {"stop.rounds": 2}).total.rounds == 2
