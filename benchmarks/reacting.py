"""A `Reactive` protocol, and whole runs of the trackers, against an earlier release."""

import netsim
from benchmarks.common import receptions, standard
from benchmarks.release import against_release

BEACONS = {
    "with jitter": {},
    "without jitter": {"link": {"jitter": 0}},
    "on 802.15.4 with csma": {"link": {"phy": "ieee802154", "mac": "csma"}},
}
MOVING = {
    "robots with luft": ("robots", {"protocol.name": "luft"}),
    "robots with gbp": ("robots", {"protocol.name": "gbp"}),
    "warehouse-tags": ("warehouse-tags", {}),
}


class Beacon(netsim.Reactive):
    """Broadcasts two numbers in each period, and keeps the newest message of each neighbour."""

    def on_start(self):
        self.newest = {}
        self.after(self.period * self.node.rng.random(), self.broadcast)

    def broadcast(self):
        self.send([1.0, 2.0])
        self.after(self.period, self.broadcast)

    def on_message(self, sender, values):
        self.newest[sender] = values


def beacons(overrides):
    """Return a simulation of `Beacon` on the standard load, as work for `against_release`."""
    scenario, instance = standard(rounds=100, protocol={"name": Beacon}, **overrides)
    return lambda: receptions(scenario, instance)


def reactive():
    against_release(beacons, BEACONS, target=3, repeats=7)


def whole_run(load):
    """Return a whole run of a preset, with its reference and its scores, as work for `against_release`."""
    preset, overrides = load
    return lambda: netsim.run(preset, overrides).total.frames


def moving():
    against_release(whole_run, MOVING, target=3, repeats=5)
