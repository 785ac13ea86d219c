import json

import pytest

from netsim import load
from scenarios.schema.catalogue import presets
from tests.support import SMALL, command, flags

NODES = "id,x,y,anchor\nA,0,0,1\nB,10,0,1\nC,10,10,1\nD,0,10,1\nT,3,4,0\n"
FILES = '[network]\nnodes = "nodes.csv"\nranges = "ranges.csv"\n'


def assert_refused(outcome, *words):
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.count("\n") == 1
    for word in words:
        assert word in outcome.err


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("link.los=0.1", ["link.los", "'loss'"]),
        ("loss=0.1", ["'link.loss'"]),
        ("lnk.loss=0.1", ["lnk", "'link'"]),
        ("link.brust=none", ["'burst'"]),
        ("protocol.name=pomm", ["protocol.name", "'ppm'"]),
        ("protocol.speed=3", ["protocol.speed", "not a parameter of ppm"]),
        ("link.loss=1.5", ["link.loss", "less than or equal to 1", "1.5"]),
        ("link.loss=nan", ["link.loss", "finite"]),
        ("link.loss=true", ["link.loss", "number"]),
        ("schedule.mode=asinc", ["'async'"]),
        ("link=3", ["link", "table"]),
        ("seed.x=3", ["seed"]),
        ("link.loss", ["key and a value"]),
        ("network.nodes=absent.csv", ["absent.csv", "no such file"]),
        ("format=2", ["format", "Upgrade"]),
    ],
)
def test_a_bad_setting_exits_2_with_one_message(setting, words):
    assert_refused(command("run", "sensors-los", "--set", setting), *words)


@pytest.mark.parametrize(
    ("scenario", "ranges", "words"),
    [
        (FILES + "[link]\nloss = 1.5\n", "", ["s.toml, line 5", "link.loss"]),
        (FILES + "[link]\nloss = 0.9\nburst = 2\n", "", ["line 6", "link.burst", "at least 9"]),
        (FILES + "[link\n", "", ["s.toml", "line 4"]),
        (FILES, "from,to,range\nT,A,5\nT,B\n", ["ranges.csv, line 3", "2 cells"]),
        (FILES, "from,to,range\nT,A,5,1\n", ["ranges.csv, line 2", "4 cells"]),
        (FILES, "from,to,range\nT,A,5\nT,B,eight\n", ["ranges.csv, line 3", "'eight'"]),
        (FILES, "from,to\nT,A\n", ["ranges.csv, line 1", "range"]),
        (FILES, "", ["ranges.csv", "empty"]),
    ],
)
def test_a_bad_file_is_named_with_its_line(scenario, ranges, words, tmp_path):
    for name, text in (("s.toml", scenario), ("nodes.csv", NODES), ("ranges.csv", ranges)):
        (tmp_path / name).write_text(text)
    assert_refused(command("run", tmp_path / "s.toml", "--json"), *words)


def test_a_misspelt_preset():
    assert_refused(command("run", "sensor-los"), "'sensors-los'")


@pytest.mark.slow
def test_a_result_is_replaced_only_when_asked(tmp_path):
    arguments = ["run", "sensors-los", *flags(SMALL), "--out", tmp_path]
    first = command(*arguments, "--json")
    kept = (tmp_path / "result.json").read_text()
    assert json.loads(first.out) == json.loads(kept)
    assert {"estimates.csv", "history.csv", "map.png", "convergence.png"} <= {path.name for path in tmp_path.iterdir()}
    assert_refused(command(*arguments, "--set", "seed=2"), "--force")
    assert_refused(command("sweep", "sensors-los", "--out", tmp_path), "exists already")
    assert (tmp_path / "result.json").read_text() == kept
    assert command(*arguments, "--set", "seed=2", "--force").status == 0
    assert (tmp_path / "result.json").read_text() != kept


@pytest.mark.parametrize("preset", presets())
def test_new_writes_the_preset_that_list_shows(preset, tmp_path):
    assert preset in command("list").out
    (tmp_path / "new.toml").write_text(command("new", preset).out, encoding="utf-8")
    assert load(tmp_path / "new.toml").to_dict() == load(preset).to_dict()
