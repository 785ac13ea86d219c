"""A kind of measurement of your own: --set 'measure.kinds=["bearing", "examples/elevation.py:Elevation"]'"""

import numpy as np

import netsim


class Elevation(netsim.Measurement):
    """The angle at which a camera sees the top of another node's mast. Its Jacobian is left to finite differences."""

    column = "elevation"

    class Parameters(netsim.Parameters):
        mast: float = 2.0
        """The height of the mast's top above the camera, in metres."""
        elevation_sigma: float = 0.005
        """The standard deviation of the angle, in radians."""

    def predict(self, offsets, headings):
        """Return the angle above the horizontal, in radians."""
        ground_distances = np.linalg.norm(offsets[..., :2], axis=-1)
        return np.arctan2(self.parameters.mast, ground_distances)

    def noise(self, predicted):
        """Return the standard deviation of a measurement, in radians."""
        return self.parameters.elevation_sigma
