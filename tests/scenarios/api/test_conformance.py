import random

import numpy as np
import pytest

import netsim
from netsim import check_arbiter, check_channel, check_phy, check_solver
from scenarios.schema.catalogue import CHANNEL, MAC, PHY
from tests.support import ROOT

CHANNEL_KEYS = {
    "random-loss": {"link.loss": 0.3},
    "shadowing": {"radio.shadowing": 4},
    "fading": {"radio.fading": "rician"},
    "walls": {"network.walls": [[5, 0, 5, 10, "brick"]]},
}


@pytest.mark.parametrize("name", PHY.built_in)
def test_every_physical_layer(name):
    assert check_phy(name) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", [*MAC.built_in, f"{ROOT}/examples/slotted_aloha.py:SlottedAloha"])
def test_every_arbitration_scheme(name):
    assert check_arbiter(name) is None


@pytest.mark.slow
@pytest.mark.parametrize("name", [*CHANNEL.built_in, f"{ROOT}/examples/two_ray.py:TwoRay"])
def test_every_channel_model(name, tmp_path):
    trace = tmp_path / "all.k7"
    trace.write_text(
        "datetime,src,dst,pdr\n" + "".join(f"2020-01-01,{a},{b},0.8\n" for a in range(10) for b in range(10))
    )
    assert check_channel(name, overrides=(CHANNEL_KEYS | {"measured": {"link.trace": trace}}).get(name)) is None


class Centroid(netsim.Solver):
    def solve(self, data):
        return np.where(data.free, np.nanmean(data.positions, axis=0), data.positions)


class Dice(netsim.Solver):
    def solve(self, data):
        return data.positions + random.random()


class Slow(netsim.Radio):
    modulation, draw = "bpsk", netsim.Draw(0.1, 0.1, 0.05, 0.05, 0.0)
    frequency, noise_bandwidth, preamble_time = 868e6, 2e5, 1e-3

    def data_time(self, size):
        return size * 8e-5


class Shrinking(Slow):
    def data_time(self, size):
        return 1 / size


class Drawless(netsim.Radio):
    modulation, preamble_time, data_time = "bpsk", 1e-3, Slow.data_time


class Never(netsim.Arbiter):
    def access(self, node, attempt, urgent):
        yield self.env.timeout(1e-3)
        return False


class Unseeded(netsim.Channel):
    def loss(self, paths):
        return random.random()


def test_sound_models_of_a_users_pass():
    assert check_solver(Centroid) is check_phy(Slow) is None


@pytest.mark.parametrize(
    ("check", "kind", "complaint"),
    [
        (check_solver, Dice, "gave other estimates"),
        (check_solver, "ppm", "no netsim.Solver"),
        (check_phy, Shrinking, "airtime must grow"),
        (check_phy, Drawless, "lacks draw"),
        (check_arbiter, Never, "never sent"),
        (check_channel, Unseeded, "two different runs"),
    ],
)
def test_a_faulty_model_is_caught(check, kind, complaint):
    with pytest.raises(AssertionError, match=complaint):
        check(kind)
