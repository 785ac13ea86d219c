"""How large the numbers in messages are, and whether they are precise enough for the site's coordinates."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from netsim.errors import SettingError
from netsim.network import INTEGER_BYTES
from netsim.quantizer import MARK_BITS, Quantizer
from nodes.protocol import Protocol, ProtocolError
from scenarios.schema.hardware import LinkSettings
from scenarios.schema.setup import Setup
from scenarios.world.instance import Instance

NOTICEABLE = 5e-4  # of a typical range; finer rounding needs no warning
ADVICE = "Move the origin to the site, by subtracting one point from all coordinates, or raise link.float_bits."


def largest_payload(link: LinkSettings, numbers: int, has_integers: bool) -> int:
    """Return the most bytes that a message of so many numbers can take, without headers."""
    if link.quantize is None:
        return numbers * link.float_bits // 8
    bits = link.quantize + MARK_BITS
    if has_integers:
        bits = max(bits, 8 * INTEGER_BYTES)
    return link.float_bits // 8 + math.ceil(numbers * bits / 8)


def rounding_warnings(link: LinkSettings, instance: Instance) -> list[str]:
    """Warn if messages round the coordinates noticeably, as for a site in UTM coordinates.

    Raises:
        SettingError: If floats of `link.float_bits` cannot hold the coordinates at all.
    """
    bits = link.float_bits
    coordinates = np.concatenate([instance.fixed, instance.layout.starts])
    largest = np.nanmax(np.abs(coordinates), initial=0.0)
    float_type = np.finfo(f"float{bits}")
    if largest > float(float_type.max):
        raise SettingError("link.float_bits", f"{bits} bits cannot hold a coordinate of {largest:,.0f} m. {ADVICE}")
    if link.quantize:
        return []  # the floats hold only the scale, and `quantizing_warnings` judges the rest
    step = float(np.spacing(float_type.dtype.type(largest)))
    extent = instance.scale
    if largest:
        extent += np.nanmax(np.fmax.reduce(coordinates) - np.fmin.reduce(coordinates))
    is_near_origin = largest < 4 * extent
    if step < NOTICEABLE * instance.scale or is_near_origin:
        return []
    return [
        f"With link.float_bits = {bits}, coordinates as large as {largest:,.0f} m are rounded to steps of "
        f"{step:.2g} m in every message, which adds to the error. {ADVICE}"
    ]


def check_quantizing(setup: Setup) -> None:
    """Refuse `link.quantize` for a protocol that is known to fail with it."""
    kind = setup.protocol.kind
    if setup.settings.link.quantize and issubclass(kind, Protocol) and kind._why_not_quantized:
        problem = f"does not work with {setup.protocol.name}, as {kind._why_not_quantized}."
        raise SettingError("link.quantize", f"{problem} Use link.float_bits instead, or another protocol.")


def quantizing_warnings(quantizer: Quantizer | None, instance: Instance) -> list[str]:
    """Warn if the messages that were sent had noticeable steps between their levels."""
    if quantizer is None:
        return []
    step = 2 * quantizer.largest_scale / (2**quantizer.bits - 1)
    if step < NOTICEABLE * instance.scale:
        return []
    return [
        f"With link.quantize = {quantizer.bits}, messages held numbers as large as {quantizer.largest_scale:.3g}, so "
        f"their coordinates were rounded to steps of up to {step:.2g} m, which adds to the error. Raise link.quantize, "
        "move the origin to the middle of the site, or send smaller numbers, such as changes of position."
    ]


@contextmanager
def naming_quantization(link: LinkSettings) -> Iterator[None]:
    """Add to a protocol's failure that its messages were quantized, as few protocols are written for that."""
    try:
        yield
    except ProtocolError as error:
        if link.quantize is None:
            raise
        raise ProtocolError(
            f"{error}\nWith link.quantize, a small number beside a large one can arrive with the wrong sign, even if "
            "it is a variance. If the run works without that key, use link.float_bits instead."
        ) from error
