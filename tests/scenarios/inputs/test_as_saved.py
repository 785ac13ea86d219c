"""Tables as they were saved. The tag is at (4, 3)."""

import io
import zipfile

import openpyxl
import pytest

from netsim import InputError, run
from tests.support import command, from_files, warned

NODES = "id,x,y,anchor\nA,0,0,1\nB,14,1,1\nC,13,9,1\nD,-1,8,1\nt,,,0\n"
RANGES = "from,to,range\nt,A,5.00\nt,B,10.198\nt,C,10.817\nt,D,7.071\n"
LES = "1A01[0.00,0.00,2.20]=3.07 1A02[8.00,0.00,0.40]=6.35 1A03[8.00,6.00,2.20]=7.31 1A04[0.00,6.00,0.40]=4.51\n"
AT = pytest.approx([4, 3], abs=0.01)


@pytest.fixture
def solved(tmp_path):
    def solve(nodes=NODES, ranges=RANGES, **columns):
        for name, content in (("nodes.csv", nodes), ("ranges.csv", ranges)):
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return run(from_files(tmp_path, columns=columns))

    return solve


def test_columns_by_heading_with_a_value_that_marks_an_anchor(solved):
    nodes = (
        NODES.replace("id,x,y,anchor", "Gerät,Rechts,Hoch,Art").replace(",1\n", ",Basis\n").replace(",0\n", ",Mobil\n")
    )
    ranges = "Wer,Wen,range,Abstand (cm)\nt,A,0,500\nt,B,0,1019.8\nt,C,0,1081.7\nt,D,0,707.1\n"
    names = {"id": "Gerät", "x": "rechts", "y": "Hoch", "anchor": "Art", "from": "Wer", "to": "Wen", "range": "Abstand"}
    assert solved(nodes, ranges, **names, anchor_value="basis").estimates["t"] == AT
    with pytest.raises(InputError, match=r"Art is 'Basis'.* columns\.anchor_value = \"Basis\""):
        solved(nodes, ranges, **names)
    with pytest.raises(InputError, match=r"among 'Gerät, Rechts, Hoch, Art'.* columns\.id = \"Gerät\""):
        solved(nodes)


@pytest.mark.parametrize("header", ["", "wann;wer;wen;weit\n"])
def test_columns_by_number(solved, header):
    ranges = header + "1,5;t;A;5,00\n1,6;t;B;10,198\n1,7;t;C;10,817\n1,8;t;D;7,071\n"
    result = solved(ranges=ranges, **{"from": 2, "to": 3, "range": 4})
    assert (result.estimates["t"], result.warnings) == (AT, [])


def test_a_column_that_is_named_and_absent_is_not_replaced_by_another(solved):
    with pytest.raises(InputError, match=r"Correct columns\.range, which is 'filtered'"):
        solved(range="filtered")


@pytest.mark.parametrize(
    "ranges",
    [
        "from,to,range\n-,-,[mm]\nt,A,5000\nt,B,10198\nt,C,10817\nt,D,7071\n",
        "from,to,range,Units\nt,A,5,metres\nt,B,1019.8,cm\nt,C,10817,mm\nt,D,23.2,ft\n",
        "from,to,range\nt,A,5 m\nt,B,1019.8cm\nt,C,10817 mm\nt,D,7.071m\n",
        "Tag MAC,Anchor Name,Distance,unit\nt,A,5,flat 3\nt,B,10.198,flat 3\nt,C,10.817,\nt,D,7.071,\n",
    ],
)
def test_units_wherever_they_stand(solved, ranges):
    assert solved(ranges=ranges).estimates["t"] == AT


@pytest.mark.parametrize("ranges", ["from,to,range (m)\n,,mm\nt,A,5\n", "from,to,range,unit\nt,A,5,m\nt,B,5,yd\n"])
def test_units_that_cannot_be_right_are_refused(solved, ranges):
    with pytest.raises(InputError, match=r"ranges\.csv, line [23]"):
        solved(ranges=ranges)


@pytest.mark.parametrize("reading", ["0", "0.00", "65535", "999.99", "ERR 7", "#DIV/0!", "0xFFFF"])
def test_a_placeholder_is_left_out_even_as_a_pairs_only_reading(solved, reading):
    result = solved(NODES + "E,6,12,1\n", RANGES + f"t,E,{reading}\n")
    assert result.estimates["t"] == AT and warned(result, "Left out 1 of 5")


def test_a_tag_that_drifted_is_named_and_one_that_is_noisy_is_not(solved):
    def log(change):
        rows = [line.rpartition(",") for line in RANGES.splitlines()[1:]]
        return "from,to,range\n" + "".join(f"{a},{float(b) + change(k)}\n" for k in range(40) for a, _, b in rows)

    assert warned(solved(ranges=log(lambda k: 0.05 * k)), "measurements of t spread")
    assert not solved(ranges=log(lambda k: 0.1 * (k * 7 % 11 - 5))).warnings


@pytest.mark.parametrize(
    "stamp", ["10:00:00.123 -> ", "2025-03-04T10:00:00Z ", "1741082400.5: ", "[Tue Mar 04 10:00] dwm> "]
)
def test_a_terminals_time_stamps(stamp, tmp_path):
    (tmp_path / "tag.log").write_text(2 * (stamp + LES))
    result = run({"network": {"ranges": tmp_path / "tag.log"}})
    assert (result.estimates["tag"], result.warnings) == (pytest.approx([2, 2, 1], abs=0.02), [])


def test_several_logs_are_joined_and_travel_with_the_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = RANGES.splitlines(keepends=True)
    texts = {"nodes.csv": NODES, "a.csv": "".join(lines[:3]), "b.csv": "tag;anchor;dist_mm\nt;C;10817\nt;D;7071\n"}
    for name, text in (texts | {"s.toml": '[network]\nnodes = "nodes.csv"', "cart.log": LES, "crane.log": LES}).items():
        (tmp_path / name).write_text(text)
    assert command("run", "s.toml", "--set", "network.ranges=[a.csv,b.csv]", "--out", "out").status == 0
    (tmp_path / "b.csv").unlink()
    assert run("out/result.json").estimates["t"] == AT
    assert list(run({"network": {"ranges": ["cart.log", "crane.log"]}}).estimates)[4:] == ["cart", "crane"]


def book(change):
    workbook, saved = openpyxl.Workbook(), io.BytesIO()
    for line in NODES.splitlines():
        workbook.active.append([cell or None for cell in line.split(",")])
    change(workbook.active)
    workbook.save(saved)
    return saved.getvalue()


def test_cells_that_are_merged_downwards_all_have_the_value(solved):
    assert solved(book(lambda sheet: sheet.merge_cells("D2:D5"))).anchors == list("ABCD")


def test_a_formula_counts_only_with_a_saved_value(solved):
    unsaved, resaved = book(lambda sheet: sheet.cell(3, 4, "=1*1")), io.BytesIO()
    with pytest.raises(InputError, match="line 3: anchor is a formula with no saved value"):
        solved(unsaved)
    with zipfile.ZipFile(io.BytesIO(unsaved)) as old, zipfile.ZipFile(resaved, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v></v>", b"<v>1</v>").replace(b"<v />", b"<v>1</v>"))
    assert solved(resaved.getvalue()).anchors == list("ABCD")
    assert solved(book(lambda sheet: sheet.cell(3, 6, "=1*1") and sheet.cell(1, 6, "notes"))).anchors == list("ABCD")
