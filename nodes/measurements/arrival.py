"""TDoA as a kind of measurement that a scenario can choose."""

from nodes.measurements.range import Range


class Arrival(Range, name="tdoa"):
    """Time differences of arrival between anchors, in metres. Each anchor's path has the errors under [ranging].

    This class models one path. A node never learns a path's length: it gets the differences, as a `Tdoa`.
    """

    column = "tdoa"
