import math

import numpy as np
import pytest

import netsim
from netsim import InputError, RunError, load, run, sweep
from tests.support import ROOT, SMALL, command

SLOTTED, TWO_RAY = f"{ROOT}/examples/slotted_aloha.py:SlottedAloha", f"{ROOT}/examples/two_ray.py:TwoRay"
RADIO = {"link.phy": "ieee802154"}


@pytest.mark.parametrize("name", ["slotted_aloha.py", "two_ray.py"])
def test_the_examples_are_short_and_use_the_front_door_alone(name):
    text = (ROOT / "examples" / name).read_text()
    assert len(text.splitlines()) < 50
    assert "from " not in text.replace("from the", "")


@pytest.mark.slow
@pytest.mark.parametrize("load_", [0.3, 1.0])
def test_slotted_aloha_delivers_exp_of_minus_the_load(load_):
    """Pure ALOHA would give exp(−2G). Of 100 Poisson senders in one room, 99 can spoil a frame."""
    slot = (6 + 30) * 32e-6 + 1e-6
    settings = {
        "network": {"unknowns": 1, "anchors": 99, "size": [5, 5], "radius": 10, "start_error": 1},
        "link": {"mac": SLOTTED, "replace": False},
        "radio.capture": False,
        "schedule.period": 100 * slot / load_,
        "stop.rounds": 400,
    }
    events = run("sensors-los", RADIO | settings)
    # Clocks that have fired their last stop sending, so the load is taken as it was in each period.
    sent = np.diff(events.history["frames"], prepend=100)[1:]
    expected = np.average(np.exp(-0.99 * load_ * np.convolve(sent, np.ones(9) / 9, "same") / 100), weights=sent)
    assert events.receptions.delivered / events.receptions.offered == pytest.approx(expected, abs=0.012)


@pytest.mark.slow
@pytest.mark.parametrize("height", [0.2, 0.5])
def test_two_rays_fall_with_the_fourth_power_of_distance(height):
    """Far away the gain is h⁴/d⁴. Where that gives an SNR of −1 dB, 802.15.4 loses a bit in 877."""
    noise = -174 + 10 * math.log10(2e6) + 15
    distance = height * 10 ** ((-noise + 1) / 40)
    pair = netsim.from_arrays([[0, 0], [distance, 0]], [0], starts=[[0, 0], [1, 1]])
    settings = {"link.mac": "tdma", "channel": {"name": TWO_RAY, "height": height}, "protocol.name": "ppm"}
    counts = run(pair, RADIO | settings | {"stop.rounds": 3000}).receptions
    assert counts.delivered / counts.offered == pytest.approx((1 - 0.00114) ** (8 * 36), abs=0.03)


class Fog(netsim.Channel):
    class Parameters(netsim.Parameters):
        density: float = 0.5
        """The share of frames lost."""

    def loss(self, paths):
        return self.parameters.density


class Oven(netsim.Channel):
    def start(self, links):
        def cycle():
            while True:
                for loss in (1.0, 0.0, 0.0, 0.0):
                    links.set_loss(loss)
                    yield links.env.timeout(0.013)

        links.env.process(cycle())


def test_models_stack_and_lose_frames_independently():
    settings = {"channel": {"name": [Fog, Oven], "density": 0.2}, "link": {"loss": 0.3, "burst": 3}, "stop.rounds": 600}
    counts = run("sensors-los", SMALL | settings).receptions
    assert counts.delivered / counts.offered == pytest.approx(0.8 * 0.75 * 0.7, abs=0.015)


def test_a_key_is_declared_once():
    assert "link.silence = 1e-06: Seconds between" in command("list", SLOTTED).out
    scenario = load("sensors-los", RADIO | {"link.mac": SLOTTED, "channel.name": TWO_RAY})
    assert (scenario["link.silence"], scenario.to_dict()["channel"]["height"]) == (1e-6, 1.0)
    assert "silence" not in scenario.replace({"link.silence": 1e-5}).replace({"link.mac": "csma"}).to_dict()["link"]
    assert "For `tdma`: the silence in each slot" in command("new", "sensors-los").out


def test_built_in_and_own_models_are_swept_together():
    vary = {"link.mac": ["aloha", netsim.load("sensors-los", RADIO | {"link.mac": SLOTTED})["link.mac"]]}
    found = sweep("sensors-los", vary, trials=1, overrides=SMALL | RADIO, jobs=1)
    assert found.trials["delivered"].nunique() == 2


class Rival(netsim.Arbiter):
    class Parameters(netsim.Parameters):
        slots: int = 4


class Greedy(netsim.Arbiter):
    class Parameters(netsim.Parameters):
        queue: int = 4


def test_a_users_key_may_have_the_name_of_a_built_in_models():
    stored = load("sensors-los", RADIO).to_dict()
    assert load(stored, {"link.mac": Rival})["link.slots"] == 4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (RADIO | {"link.mac": SLOTTED, "link.silense": 1}, "link.silense: is not a key. Did you mean 'silence'"),
        (RADIO | {"link.mac": SLOTTED, "link.silence": "x"}, "link.silence: must be a valid number"),
        (RADIO | {"link.mac": "csmaa"}, "link.mac: 'csmaa' is not an arbitration scheme. Did you mean 'csma'"),
        (
            RADIO | {"link.mac": Fog},
            "link.mac: .*Fog is not an arbitration scheme. Make it a subclass of netsim.Arbiter",
        ),
        (RADIO | {"link.mac": Greedy}, "declares queue, which is a key of .link. already"),
        (RADIO | {"channel.name": TWO_RAY, "radio.exponent": 2}, "radio.exponent: .*not in force"),
        (RADIO | {"channel.name": [TWO_RAY, "log-distance"]}, "each give the path loss"),
        ({"channel.name": TWO_RAY}, 'channel.name: .*means nothing with link.phy = "ideal"'),
        ({"channel.height": 2}, "channel.height: is not a key"),
        ({"channel.name": 3}, "channel.name: must be a valid string"),
        ({"link.mac": "nowhere.at_all:Mac"}, "'nowhere.at_all' cannot be imported"),
    ],
)
def test_a_mistake_names_its_key(settings, message):
    with pytest.raises(InputError, match=message):
        load("sensors-los", settings)


class Broken(netsim.Arbiter):
    def access(self, node, attempt, urgent):
        yield self.env.timeout(1 / 0)


def test_an_exception_in_a_model_gives_its_line():
    with pytest.raises(RunError, match=r"(?s)ZeroDivisionError.*test_own_models.py, line \d+: yield"):
        run("sensors-los", SMALL | RADIO | {"link.mac": Broken})
