"""The UWB radio against its data sheets, and against measurements."""

import numpy as np
import pytest

from benchmarks.uwb import DWM1001_NOISE_FIGURE, bias_by_distance, delivery_by_level, placements, snr_at
from netsim import InputError, load
from netsim.phy.modulation import BPSK, bit_error_rate
from netsim.phy.uwb import Uwb
from tests.support import SMALL, site_of

UWB = SMALL | {"link.phy": "uwb"}


@pytest.mark.parametrize(("channel", "decibels"), [(5, 4.22), (9, 6.02)])
def test_a_higher_channel_loses_more_on_every_path(channel, decibels):
    default = site_of("sensors-los", UWB).signals.link_snr
    higher = site_of("sensors-los", UWB | {"radio.channel": channel}).signals.link_snr
    np.testing.assert_allclose(10 * np.log10(default / higher), decibels, atol=0.01)


def test_an_unknown_channel_is_refused():
    with pytest.raises(InputError, match=r"radio.channel.*2, 5 or 9"):
        load("sensors-los", UWB | {"radio.channel": 6})


@pytest.mark.parametrize(("preamble", "is_warned"), [(16, True), (64, False)])
def test_a_preamble_that_the_chip_cannot_send_is_named(preamble, is_warned):
    warnings = site_of("sensors-los", UWB | {"radio.preamble": preamble}).warnings
    assert any("radio.preamble" in warning for warning in warnings) == is_warned


@pytest.mark.parametrize(("level", "failing"), [(-92, 0.01), (-93, 0.1)])
def test_a_higher_noise_figure_gives_the_error_curve_of_the_dwm1001_within_a_third_of_a_decibel(level, failing):
    radio = Uwb(Uwb.Parameters(noise_figure=DWM1001_NOISE_FIGURE))
    stronger, weaker = (1 - (1 - bit_error_rate(BPSK, snr)) ** 160 for snr in snr_at(radio, [level + 0.3, level - 0.3]))
    assert stronger < failing < weaker


def test_delivery_falls_with_the_level_as_was_measured(field_data):
    shares = delivery_by_level(placements(field_data), DWM1001_NOISE_FIGURE)
    np.testing.assert_allclose(shares["modelled"], shares["measured"], atol=0.1)


@pytest.mark.parametrize("prf", [16, 64])
def test_the_level_explains_most_of_the_measured_bias(field_data, prf):
    bias, _ = bias_by_distance(placements(field_data), prf)
    assert (bias["measured"] - bias["modelled"]).var() < 0.2 * bias["measured"].var()
