"""The replay shows a selected node's events."""

import json

import pytest

import netsim
from scenarios.reports.page import Page, Replay
from scenarios.runs import replay
from tests.support import ROOT

MARKUP = "</script><img src=x>"


class Talkative(netsim.Protocol):
    def update(self, heard):
        self.log(mood=MARKUP, long="x" * 5000)
        return self.estimate


def run(**options):
    network = {"layout": "random", "unknowns": 3, "radius": 150, "start_error": 5}
    return netsim.run({"network": network}, {"protocol.name": Talkative, "stop.rounds": 4}, **options)


def test_the_events_in_a_replay_are_bounded_in_number_and_length(monkeypatch):
    monkeypatch.setattr(replay, "MOST_EVENTS", 150)
    result = run(events=True)
    shown = result._replay["events"]
    rows = [row for rows in shown["by_node"] for row in rows]
    assert len(rows) == shown["kept"] == 150 < shown["total"] == len(result.events)
    assert max(len(text) for row in rows for text in row[1:]) == replay.LONGEST_TEXT
    assert max(row[0] for row in rows) == pytest.approx(shown["until"])
    json.dumps(shown, allow_nan=False)


def opened(page, result, folder):
    report = Page("A run", replays=[Replay("", {"": result._replay})])
    (folder / "report.html").write_bytes(report.files()["report.html"])
    page.goto((folder / "report.html").as_uri())
    page.select_option(".node", "0")


@pytest.mark.slow
def test_a_selected_node_shows_its_events_as_text_or_says_how_to_get_them(page, tmp_path):
    opened(page, run(events=True), tmp_path)
    at_first = page.inner_text(".events tbody")
    page.fill(".scrub", "2")
    assert page.inner_text(".events tbody") != at_first
    assert MARKUP in at_first + page.inner_text(".events tbody")
    assert page.locator(".events img").count() == 0

    opened(page, netsim.Result.load(ROOT / "tests/stored/format-1/result"), tmp_path)
    assert "--events" in page.inner_text(".events .note")
    assert not page.is_visible(".events table")
