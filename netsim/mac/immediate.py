"""No arbitration."""

from netsim.mac.arbiter import Arbiter


class Immediate(Arbiter, name="none"):
    """Sends at once."""
