"""Line-of-sight light: the Lambertian gain, and a photodiode's noise. Arrays broadcast, with vectors last."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import Boltzmann, elementary_charge

# The receiver of Komine and Nakagawa (2004), with the values that public simulators quote from it.
RESPONSIVITY = 0.53  # A/W
BACKGROUND_CURRENT = 5100e-6  # A
I2 = 0.562
I3 = 0.0868  # noise bandwidth factors
TEMPERATURE = 295.0  # K
OPEN_LOOP_GAIN = 10.0
TRANSCONDUCTANCE = 30e-3  # S
CHANNEL_NOISE_FACTOR = 1.5
CAPACITANCE = 112e-12 / 1e-4  # F/m²
AREA = 1e-4  # m²


def lambertian_gain(
    path: np.ndarray,
    beam: np.ndarray,
    facing: np.ndarray,
    order: ArrayLike = 1.0,
    area: ArrayLike = AREA,
    field_of_view: ArrayLike = np.pi / 2,
) -> np.ndarray:
    """Return the received power divided by the sent power.

    This is (m + 1)·A·cosᵐφ·cosψ / (2πd²) inside the field of view, and 0 outside it. Here φ is the angle of emission, ψ
    the angle of incidence, and d the distance. Reflections are not modelled.

    Args:
        path: The vector from the LED to the photodiode, in metres.
        beam: The LED's unit normal.
        facing: The photodiode's unit normal.
        order: The LED's Lambertian order m.
        area: The photodiode's area A, in m².
        field_of_view: The largest ψ, in radians.
    """
    distance = np.linalg.norm(path, axis=-1)
    distance = np.where(distance > 0, distance, np.inf)
    cos_emission = (path * beam).sum(axis=-1) / distance
    cos_incidence = -(path * facing).sum(axis=-1) / distance
    in_view = (cos_emission > 0) & (cos_incidence > 0) & (cos_incidence >= np.cos(field_of_view))
    gain = np.add(order, 1) * area * np.power(np.abs(cos_emission), order) * cos_incidence / (2 * np.pi * distance**2)
    return np.where(in_view, gain, 0.0)


def noise_current(power: ArrayLike, bandwidth: float, area: ArrayLike = AREA) -> np.ndarray:
    """Return the standard deviation of shot and thermal noise, in amperes.

    Divide it by `RESPONSIVITY` for the same noise in watts of light.

    Args:
        power: The received power, in watts.
        bandwidth: The receiver's bandwidth, in Hz.
        area: The photodiode's area, in m².
    """
    shot = 2 * elementary_charge * (np.multiply(RESPONSIVITY, power) + BACKGROUND_CURRENT * I2) * bandwidth
    heat = Boltzmann * TEMPERATURE
    capacitance = np.multiply(CAPACITANCE, area)
    feedback = 8 * np.pi * heat * capacitance * I2 * bandwidth**2 / OPEN_LOOP_GAIN
    channel = 16 * np.pi**2 * heat * CHANNEL_NOISE_FACTOR * capacitance**2 * I3 * bandwidth**3 / TRANSCONDUCTANCE
    return np.sqrt(shot + feedback + channel)
