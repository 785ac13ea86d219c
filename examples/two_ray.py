"""A channel model of your own: --set channel.name=examples/two_ray.py:TwoRay"""

import numpy as np

import netsim

LIGHT_SPEED = 299_792_458  # m/s


class TwoRay(netsim.Channel):
    """The direct ray and its reflection off level ground, which nearly cancel far away."""

    replaces_path_loss = True

    class Parameters(netsim.Parameters):
        height: float = 1.0
        """The height of every antenna above the ground, in metres."""

    def gain(self, paths):
        """Return the gain of each path, in dB."""
        wavelength = LIGHT_SPEED / self.scene.phy.frequency
        direct = np.maximum(paths.lengths, 1.0)
        reflected = np.hypot(direct, 2 * self.parameters.height)
        lag = 2 * np.pi * (reflected - direct) / wavelength
        field = 1 / direct - np.exp(-1j * lag) / reflected  # the reflection inverts the phase
        return 20 * np.log10(wavelength / (4 * np.pi) * np.abs(field))
