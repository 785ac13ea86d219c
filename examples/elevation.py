"""A kind of measurement of your own: --set 'measure.kinds=["bearing", "examples/elevation.py:Elevation"]'"""

import numpy as np

import netsim


class Elevation(netsim.Measurement):
    """The angle at which a camera sees the top of another node's mast. Its Jacobian is left to finite differences."""

    column = "elevation"

    class Parameters(netsim.Parameters):
        mast: float = 2.0
        """Metres above the camera."""
        elevation_sigma: float = 0.005
        """In radians."""

    def predict(self, offsets, headings):
        return np.arctan2(self.parameters.mast, np.linalg.norm(offsets[..., :2], axis=-1))

    def noise(self, predicted):
        return self.parameters.elevation_sigma
