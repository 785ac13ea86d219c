from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from netsim import InputError, from_arrays, run
from netsim.paths import Paths
from netsim.phy.modulation import OQPSK, bit_error_rate
from tests.support import site_of

RADIO = {"link": {"phy": "ieee802154", "mac": "tdma"}}
OTHERS = np.arange(1, 20_001, dtype=np.int32)


def model(name, scenario="sensors-los", seed=1, **radio):
    site = site_of(scenario, RADIO | {"radio": radio, "seed": seed})
    return next(each for each in site.channel if type(each).__name__ == name)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "direct"), [("rayleigh", 0), ("rician", 0.5), ("rician", 10)])
def test_outage_follows_the_closed_form(kind, direct):
    powers = model("Fading", fading=kind, rician_k=direct or 4).fade(0, OTHERS, 3.0)
    law = stats.ncx2(2, 2 * direct, scale=1 / (2 * (direct + 1))) if direct else stats.expon()
    assert stats.kstest(powers, law.cdf).pvalue > 0.001
    assert powers.mean() == pytest.approx(1, abs=0.02)


def test_a_fade_is_reciprocal_and_lasts_its_coherence_time():
    fading = model("Fading", fading="rayleigh", coherence_time=2.0)
    now = fading.fade(0, OTHERS, 7.0)
    assert fading.fade(5, np.array([0], np.int32), 7.0)[0] == now[4]
    alike = [np.corrcoef(now, fading.fade(0, OTHERS, 7.0 + later))[0, 1] for later in (0.5, 1.0, 2.0)]
    assert alike == pytest.approx([0.75, 0.5, 0.0], abs=0.03)


@pytest.mark.slow
def test_frames_are_lost_in_fades_as_the_integral_says():
    snr = 10 ** ((95.99 - 40.2 - 30 * np.log10(50)) / 10)
    pair = from_arrays([[0, 0], [50, 0]], [0], starts=[[0, 0], [1, 1]])
    radio = {"fading": "rayleigh", "coherence_time": 1e-3}
    counts = run(pair, RADIO | {"radio": radio, "protocol.name": "ppm", "stop.rounds": 3000}).receptions
    chance = integrate.quad(lambda g: np.exp(-g) * (1 - bit_error_rate(OQPSK, snr * g)) ** (8 * 36), 0, 20)[0]
    assert 0.6 < chance < 0.9
    assert counts.delivered / counts.offered == pytest.approx(chance, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("distance", [None, 10.0])
def test_shadowing_has_its_deviation_and_its_correlation_in_space(distance):
    """Paths 0–1 and 0–2 differ by 10 m at one end, 0–1 and 3–2 by 5 m more at the other, and 0–4 is short."""
    places = from_arrays([[0, 0], [100, 0], [100, 10], [0, 5], [2, 0]], [0], overrides={"network.radius": 20})
    paths = Paths(np.array([0, 0, 0, 1, 3]), np.array([1, 2, 4, 0, 2]), np.ones(5))
    first = model("Shadowing", places, shadowing=6, shadowing_distance=distance)
    gains = np.array([type(first)(first.parameters, replace(first.scene, seed=s)).gain(paths) for s in range(2000)])
    np.testing.assert_allclose(gains[:, 0], gains[:, 3], atol=1e-4)
    assert gains.std(axis=0) == pytest.approx(6, rel=0.06)
    expected = np.exp([-1, -1.5]) if distance else [0, 0]
    assert np.corrcoef(gains.T)[0, [1, 4]] == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"radio.fading": "rayleigh"}, "radio.fading"),
        (RADIO | {"radio.coherence_time": 1}, "radio.fading"),
        (RADIO | {"radio.shadowing_distance": 5}, "radio.shadowing_distance"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(settings, key):
    with pytest.raises(InputError, match=f"{key}: "):
        run("sensors-los", settings)
