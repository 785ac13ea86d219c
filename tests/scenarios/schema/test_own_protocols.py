import pytest

from netsim import InputError, check_protocol, run
from scenarios.schema import catalogue
from tests.support import ROOT, SMALL, command, flags

EXAMPLE = f"{ROOT}/examples/gauss_newton.py:GaussNewton"
HEAD = "import numpy as np\nfrom nodes import Message, Protocol\n\nclass Own(Protocol):\n    def update(self, heard):\n"


@pytest.fixture
def own(tmp_path):
    def write(body):
        (tmp_path / "own.py").write_text(HEAD + "".join(f"        {line}\n" for line in body.split("\n")))
        return f"{tmp_path}/own.py:Own"

    return write


def test_the_tutorial_shows_the_example_and_it_finds_the_least_squares_answer():
    assert (ROOT / "examples/gauss_newton.py").read_text() in (ROOT / "docs/own-protocol.md").read_text()
    result = run("sensors-los", SMALL | {"protocol.name": EXAMPLE, "network.start_error": 3, "stop.rounds": 200})
    assert result.rmse == pytest.approx(result.reference_rmse, rel=0.01)


def test_a_parameter_is_declared_once():
    assert "damping = 0.1: Added to the normal matrix" in command("list", EXAMPLE).out
    with pytest.raises(InputError, match=r"protocol\.dampng: is not a parameter.*'damping'"):
        run("sensors-los", {"protocol": {"name": EXAMPLE, "dampng": 1}})
    with pytest.raises(InputError, match=r"protocol\.damping: must be a valid number"):
        run("sensors-los", {"protocol": {"name": EXAMPLE, "damping": "much"}})


def test_an_exception_names_the_node_the_time_and_the_line(own):
    name = own("if self.node.address == 3 and heard.round == 2:\n    return np.ones(2) @ np.ones(3)")
    outcome = command("run", "sensors-los", *flags({"protocol.name": name, "schedule.mode": "sync"}))
    assert outcome.status == 1
    assert "node n3 at 0.2 s of simulated time: ValueError" in outcome.err
    assert "own.py, line 7: return np.ones(2) @ np.ones(3)" in outcome.err
    assert "Traceback" not in outcome.err


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("return np.ones(3)", 1, "message_size()"),
        ("return np.ones((2, 2))", 1, "shape (2, 2)"),
        ("return 'text'", 1, "not a flat list of numbers"),
        ("return Message(np.ones((1, 2)), to=[999])", 1, "IndexError"),
        ("return Message(np.ones((2, 2)), to=[0, 0])", 1, "twice"),
        ("return Message([0.5, 1], integers=1)", 1, "16 bits"),
        ("heard.values[:] = 0", 1, "read-only"),
        ("self.estimate = [1, 2, 3]", 1, "None or 2 numbers"),
        ("return (", 2, "line 6: SyntaxError"),
    ],
)
def test_a_mistake_gets_one_clear_message(own, body, status, words):
    outcome = command("run", "sensors-los", *flags(SMALL | {"protocol.name": own(body)}))
    assert (outcome.status, words in outcome.err) == (status, True), outcome.err


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("self.estimate = np.random.random(2)", "gave other estimates"),
        ("self.estimate = np.full(2, np.nan)", "not finite"),
        ("self.estimate = None", "no estimate"),
    ],
)
def test_the_conformance_checks_catch_a_bad_protocol(own, body, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check_protocol(own(body))


def test_an_entry_point_is_found(own, tmp_path, monkeypatch):
    own("return self.estimate")
    metadata = tmp_path / "plug-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: plug\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[netsim.protocols]\nplugged = own:Own\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(catalogue, "_installed", catalogue._installed.__wrapped__)
    assert "plugged" in command("list").out
    assert run("sensors-los", SMALL | {"protocol.name": "plugged"}).total.messages == 16 + 4 * 20
