"""How often a bit is wrong."""

import math

from netsim.compiling import compiled

MODULATIONS = ("oqpsk", "bpsk", "on-off")
OQPSK, BPSK, ON_OFF = range(3)


@compiled
def bit_error_rate(modulation: int, sinr: float) -> float:
    """Return the probability that a bit is wrong.

    Args:
        modulation: An index into `MODULATIONS`.
        sinr: The signal to interference and noise ratio, as a ratio and not in dB.
    """
    if modulation == BPSK:
        return 0.5 * math.erfc(math.sqrt(sinr))
    if modulation == ON_OFF:  # Q(R·P/σ), where the SINR is (R·P/σ)²
        return 0.5 * math.erfc(math.sqrt(sinr / 2))
    if sinr > 5:  # under 1e-21, and most receptions are
        return 0.0
    # The formula of IEEE 802.15.4 for O-QPSK at 2.4 GHz, as in ns-3's lr-wpan.
    total = 0.0
    binomial = 16.0
    for k in range(2, 17):
        binomial *= (17 - k) / k
        total += (-1) ** k * binomial * math.exp(20 * sinr * (1 / k - 1))
    return total / 30
