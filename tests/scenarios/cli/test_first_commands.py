"""What a new user sees first: `netsim run` alone, the help, the list, and the summaries."""

import json
import re
import shlex

import pytest

import netsim
from scenarios.cli.app import COMMANDS
from scenarios.cli.single import NEXT_STEPS
from scenarios.reports.run_summary import facts, headline
from scenarios.schema.catalogue import ROLES
from tests.support import command

MOVING_SOURCE = {
    "motion.model": "waypoint",
    "motion.duration": 2,
    "network.size": [60, 60],
    "network.anchors": 12,
    "network.radius": 35,
}
KINDS_OF_RUN = {
    "static": ("first-run", {"link.loss": 0.2}),
    "not converged": ("first-run", {"stop.rounds": 2}),
    "solver": ("first-run", {"protocol.name": "mds-map"}),
    "moving": ("robots", {"motion.duration": 5}),
    "source": ("source-outliers", {"stop.rounds": 5}),
    "moving source": ("source-outliers", MOVING_SOURCE),
    "light": ("light-room", {"stop.rounds": 5}),
}
SENTENCE = r"[A-Z].* .*\."
FIGURE_WITH_UNIT = r"[\d.,]+( of [\d,]+)? (s|J|rounds?|messages?|frames?|bytes?|nodes?|receptions?)\b.*"


def test_run_alone_converges_and_says_what_to_try_next():
    outcome = command("run")
    assert (outcome.status, outcome.err) == (0, "")
    assert "Yes, the RMSE reached the target" in outcome.out
    assert "warning" not in outcome.out
    assert NEXT_STEPS in outcome.out


def test_the_suggestions_stay_out_of_json_and_of_a_named_scenario():
    assert json.loads(command("run", "--json").out)["converged"]
    assert NEXT_STEPS not in command("run", "first-run").out


@pytest.mark.parametrize("seed", range(2, 12))
def test_the_default_converges_without_a_warning_on_other_seeds(seed):
    result = netsim.run("first-run", {"seed": seed})
    assert (result.converged, result.warnings) == (True, [])


@pytest.mark.slow
@pytest.mark.parametrize("suggestion", re.findall(r": +netsim (.*)", NEXT_STEPS))
def test_each_suggestion_works(suggestion, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = shlex.split(suggestion)
    if arguments[0] == "compare":
        arguments += ["--trials", 2, "--jobs", 1]
    outcome = command(*arguments)
    assert outcome.status == 0, outcome.err


def test_help_lines_are_whole_at_80_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    printed = command("--help").out
    assert max(map(len, printed.splitlines())) <= 80
    for function in COMMANDS.values():
        first_line = function.__doc__.splitlines()[0]
        assert "".join(first_line.split()) in "".join(printed.split())


def test_the_list_names_every_model_in_80_lines_of_80_columns():
    printed = command("list").out
    lines = printed.splitlines()
    assert len(lines) <= 80
    assert max(map(len, lines)) <= 80
    assert {name for role in ROLES for name in role.names()} <= set(re.split(r"[,\s]+", printed))


@pytest.mark.parametrize(
    ("topic", "shown", "not_shown"),
    [
        ("tdma", "tdma: ", "csma: "),
        ("macs", "csma: ", "frugal: "),
        ("admm", "protocol.", "frugal: "),
        ("first-run", "unknowns = 20", "Protocols"),
        ("all", "waypoint: ", "unknowns = 20"),
    ],
)
def test_the_list_gives_details_on_request(topic, shown, not_shown):
    printed = command("list", topic).out
    assert shown in printed
    assert not_shown not in printed


def test_the_list_suggests_the_nearest_name():
    outcome = command("list", "frugl")
    assert outcome.status == 2
    assert "'frugal'" in outcome.err


@pytest.mark.parametrize("kind", KINDS_OF_RUN)
def test_each_line_of_a_summary_is_a_sentence_or_a_figure_with_its_unit(kind):
    result = netsim.run(*KINDS_OF_RUN[kind])
    assert "n/a" not in str(result) + headline(result)
    for _, text in facts(result):
        assert re.fullmatch(SENTENCE, text) or re.fullmatch(FIGURE_WITH_UNIT, text), text


def test_a_check_is_in_sentences_around_its_table():
    opening, table_and_notes = command("check", "first-run").out.split("\n\n")[:2]
    assert "n/a" not in table_and_notes
    for line in [*opening.splitlines(), table_and_notes.splitlines()[-1]]:
        assert re.fullmatch(SENTENCE, line), line


def test_run_says_how_to_choose_a_protocol():
    done = command("run", "--protocol", "gbp")
    assert done.status == 2
    assert "--set protocol.name=gbp" in done.err
