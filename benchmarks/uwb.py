"""The UWB radio's delivery and range bias, against the static measurements of Hanyang University's ADIP laboratory."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light

from netsim.phy.modulation import BPSK, bit_error_rate
from netsim.phy.uwb import Uwb

FRAME_BYTES = 20  # an assumption, as are the rate of 6.8 Mb/s and the PRF
DWM1001_NOISE_FIGURE = 7.25
FAR = 40  # metres, from which the signal is weak enough for the chip to estimate its level well


def placements(field_data):
    """One row for each placement, with the share of its polls that were answered."""
    table = pd.read_csv(Path(field_data, "hanyang-static", "links.csv"))
    return table.assign(measured=table["responses"] / table["polls"])


def snr_at(radio, levels):
    return radio.snr(np.asarray(levels) - radio.parameters.power, None)


def delivery_by_level(table, noise_figure):
    """The measured and the modelled share of answered polls, by the level that the chip reported, in whole dBm."""
    radio = Uwb(Uwb.Parameters(noise_figure=noise_figure))
    bits = 2 * radio.bits(FRAME_BYTES)  # a poll and its response
    modelled = [(1 - bit_error_rate(BPSK, snr)) ** bits for snr in snr_at(radio, table["level_dbm"])]
    return table.assign(modelled=modelled).groupby(table["level_dbm"].round())[["measured", "modelled"]].mean()


def bias_by_distance(table, prf):
    """The measured and the modelled bias with a line of sight, in metres, and the dB that were added to free space.

    The chip's estimate of the level stops rising near −79 dBm. So the level is that of free space, raised to agree
    with the estimate at the far placements.
    """
    radio = Uwb(Uwb.Parameters(channel=5, prf=prf))
    medians = table[table["condition"] == "LOS"].groupby("distance")[["bias", "level_dbm"]].median()
    distances = medians.index.to_numpy()
    free_space = radio.parameters.power - 20 * np.log10(4 * np.pi * distances * radio.frequency / speed_of_light)
    gain = (medians["level_dbm"] - free_space)[distances >= FAR].mean()
    modelled = [radio.range_bias(snr) for snr in snr_at(radio, free_space + gain)]
    return pd.DataFrame({"measured": medians["bias"], "modelled": modelled}), gain


def main():
    if not (field_data := os.environ.get("NETSIM_FIELD_DATA")):
        print("  Skipped: NETSIM_FIELD_DATA is not set.")
        return
    table = placements(field_data)
    for noise_figure in (Uwb.Parameters().noise_figure, DWM1001_NOISE_FIGURE):
        print(f"  Answered polls at a noise figure of {noise_figure} dB")
        print(delivery_by_level(table, noise_figure).loc[-95:-91].round(2).T.to_string())
    for prf in (64, 16):
        bias, gain = bias_by_distance(table, prf)
        growth = bias.loc[50] - bias.loc[2]
        residual = bias["measured"] - bias["modelled"]
        print(
            f"  PRF {prf} MHz, {gain:.1f} dB over free space: from 2 to 50 m the bias grows by "
            f"{growth['modelled']:.2f} m (measured {growth['measured']:.2f} m). Of its standard deviation of "
            f"{bias['measured'].std():.3f} m, the model leaves {residual.std():.3f} m."
        )
