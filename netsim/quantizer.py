"""Stochastic quantization of the real numbers in a message, as `link.quantize` asks for.

The scheme is that of Alistarh and others, "QSGD: Communication-Efficient SGD via Gradient Quantization and Encoding",
with the largest magnitude as the scale and without entropy coding.
"""

import math
import zlib

import numpy as np

from netsim.streams import keyed_uniforms

MARK_BITS = 2  # say whether a number is finite, NaN, or an infinity of either sign


class Quantizer:
    """Rounds numbers at random to 2 ** `bits` evenly spaced levels, from minus the scale to the scale.

    The scale has no sign, so its sign bit is free. It says that the message holds NaN or an infinity, and that every
    number then carries a mark of `MARK_BITS`.

    Args:
        bits: The bits per number.
        scale_bytes: The size of the floating-point number that holds the scale.
        rng: The source of the draws.

    Attributes:
        largest_scale: The largest finite scale of any message so far.
    """

    def __init__(self, bits: int, scale_bytes: int, rng: np.random.Generator) -> None:
        self.bits = bits
        self.scale_bytes = scale_bytes
        self.largest_scale = 0.0
        self._scale_type = np.dtype(f"f{scale_bytes}").type
        self._salt = int(rng.integers(2**62))

    def size(self, reals: np.ndarray) -> int:
        """Return the bytes that these numbers take, with their scale."""
        if not len(reals):
            return 0
        bits = self.bits if np.isfinite(reals).all() else self.bits + MARK_BITS
        return self.scale_bytes + math.ceil(len(reals) * bits / 8)

    def quantized(self, reals: np.ndarray, sender: int, number: int) -> np.ndarray:
        """Return the numbers of one message as the receiver will have them. Their expected values are `reals`.

        The draws follow from the arguments alone, so a repeat of a message carries the same values.

        Args:
            reals: The message's real numbers.
            sender: The sender's address.
            number: Tells the sender's messages apart, as its step does.
        """
        decoded = reals.astype(float)
        finite = np.isfinite(decoded)
        scale = self._scale(np.abs(decoded[finite]).max(initial=0.0))
        if scale == 0:
            return decoded
        if math.isinf(scale):  # out of range, so the run diverges, as it does without quantization
            decoded[finite] = np.copysign(math.inf, decoded[finite])
            return decoded
        self.largest_scale = max(self.largest_scale, scale)
        intervals = 2**self.bits - 1
        scaled = decoded[finite] / scale
        position = (scaled + 1) / 2 * intervals
        level = np.floor(position)
        level += self._draws(scaled, sender, number) < position - level
        decoded[finite] = scale * (2 * level / intervals - 1)
        return decoded

    def _scale(self, largest: float) -> float:
        """Return the scale as it is sent. It is rounded up, because clipping a number would bias it."""
        with np.errstate(over="ignore"):
            scale = self._scale_type(largest)
            if float(scale) < largest:
                scale = np.nextafter(scale, self._scale_type(math.inf))
        return float(scale)

    def _draws(self, scaled: np.ndarray, sender: int, number: int) -> np.ndarray:
        # The content separates one step's messages to different neighbours. Its last bits differ between machines.
        content = zlib.crc32(scaled.astype("<f2").tobytes())
        message = np.random.SeedSequence([self._salt, int(sender), int(number), content])
        salt = int(message.generate_state(1, np.uint64)[0]) >> 1
        return keyed_uniforms(salt, np.arange(len(scaled)))
