"""The runs that record.py records. A recording holds its own copy, so a change here affects only the next one.

Paths are relative to the release's folder. Every run is tiny, as all are repeated at each test.
"""

from typing import NamedTuple


class Case(NamedTuple):
    scenario: str | dict
    overrides: dict


def family(scenario, shared, variations):
    """Cases by their ids: the scenario with the `shared` overrides, and with those of each variation."""
    return {name: Case(scenario, shared | overrides) for name, overrides in variations.items()}


def protocol(name):
    return {"protocol.name": name}


def each_protocol(*names):
    return {name: protocol(name) for name in names}


def fault(kind, at, **details):
    return {"faults": [{"kind": kind, "at": at, **details}]}


def group(nodes, **settings):
    return {"groups": [{"nodes": nodes, **settings}]}


def each_fault(at, until):
    return {
        "crash": fault("crash", at, node="n1"),
        "crash-until": fault("crash", at, node="n1", until=until),
        "restart": fault("restart", at, node="n1"),
        "join": fault("join", at, node="n2"),
        "outage": fault("outage", at, nodes=["n0", "n1"], until=until),
        "partition": fault("partition", at, nodes=["n0", "n2"], until=until),
        "anchor-crash": fault("crash", at, node="a0", until=until),
    }


SYNC = {"schedule.mode": "sync"}
BARRIER = {"schedule.mode": "barrier"}
SEQUENTIAL = {"schedule.mode": "sequential"}
LOSSY = {"link.loss": 0.2, "link.latency": 0.004, "link.jitter": 0.01}
UWB = {"link.phy": "uwb", "link.mac": "csma"}
IEEE = {"link.phy": "ieee802154", "link.mac": "csma"}
LPL = IEEE | {"link.mac": "lpl", "link.check_rate": 32}
TDMA = UWB | {"link.mac": "tdma"}
BATTERY = {"radio.battery": 2.0}
DRIFT = {"clock.drift": 40}
OFFSET = {"clock.offset": 0.05}
ON_AIR = {"ranging.method": "alternative"}
WALLS = {"network.walls": [[8, 0, 8, 12, "brick"], [12, 14, 20, 14, "plasterboard"]]}
HEIGHTS = {"network.size": [20, 20, 4], "network.known_heights": True}
READINGS = {"protocol.name": "gbp", "measure.kinds": ["range", "bearing", "rss"]}
NO_ODOMETRY = {"motion.odometry": False, "measure.kinds": ["range"], "network.radius": 25}

# What static and moving nodes are both run under.
CONDITIONS = {
    "sync": SYNC | LOSSY,
    "sequential": SEQUENTIAL | LOSSY,
    "barrier": BARRIER | LOSSY,
    "async-poisson": {"schedule.wake": "poisson"} | LOSSY,
    "async-periodic": {"schedule.wake": "periodic"} | LOSSY,
    "burst": {"link.loss": 0.3, "link.burst": 3},
    "burst-time": {"link.loss": 0.3, "link.burst_time": 0.3},
    "float32": {"link.float_bits": 32},
    "nlos-outliers": {"ranging.nlos": 0.3, "ranging.nlos_mean": 1.0, "ranging.outliers": 0.1},
    "laplace-proportional": {"ranging.noise": "laplace", "ranging.proportional": 0.01},
    "no-cooperation": {"network.cooperate": False},
    "walls": WALLS,
    "walls-uwb": WALLS | UWB,
    "walls-metal-ieee802154": IEEE | {"network.walls": [[8, 3, 8, 12, "metal"], [12, 8, 12, 17, "metal"]]},
    "drift": SYNC | DRIFT,
    "uwb-csma": UWB,
    "uwb-no-mac": UWB | {"link.mac": "none"},
    "uwb-aloha": UWB | {"link.mac": "aloha"},
    "uwb-token": UWB | {"link.mac": "token", "link.loss": 0.05, "radio.rate": 110e3},
    "uwb-tdma-drift": TDMA | DRIFT | {"link.cycle": 0.05},
    "uwb-tdma-single-awake": TDMA | {"link.slots": "single", "link.sleep": False, "link.cycle": 0.05},
    "ieee802154-csma": IEEE | SYNC | LOSSY,
    "ieee802154-lpl": LPL,
    "shadowing": IEEE | {"radio.shadowing": 8, "radio.power": -15},
    "shadowing-correlated": IEEE | {"radio.shadowing": 8, "radio.shadowing_distance": 5, "radio.power": -15},
    "rayleigh": IEEE | {"radio.fading": "rayleigh", "radio.power": -15},
    "rician": UWB | {"radio.fading": "rician", "radio.exponent": 2.6},
    "rician-weak-signal": IEEE | {"radio.fading": "rician", "radio.power": -22},
    "battery": UWB | BATTERY,
    "group-power-battery": IEEE | group("non-anchors", power=-15, battery=1.0),
    "group-period": group(["n0", "n1"], period=0.25),
}

STATIC = family(
    "sensors-los",
    {
        "network.unknowns": 5,
        "network.size": [20, 20],
        "network.radius": 18,
        "ranging.sigma": 0.2,
        "protocol.name": "ppb",
        "stop.rounds": 10,
    },
    {
        **{
            name: protocol(name) | LOSSY
            for name in ("admm", "admm-hybrid", "disk-nesterov", "dv-distance", "dv-hop", "gbp", "pocs", "ppb", "ppm")
        },
        **each_protocol("central-fit", "mds-map", "edm", "sdp-bias", "sdp-midpoint"),
        **CONDITIONS,
        **each_fault(at=0.35, until=0.65),
        "restart-uwb": UWB | fault("restart", 0.35, node="n1"),
        "frugal": protocol("frugal") | LOSSY | {"stop.rounds": 60, "stop.target_ratio": 2},
        "frugal-uwb-nlos": protocol("frugal") | UWB | {"stop.rounds": 60, "ranging.nlos": 0.2},
        "collect": protocol("collect") | {"stop.rounds": 40, "link.loss": 0.1},
        "collect-ieee802154": protocol("collect") | IEEE | {"stop.rounds": 40, "protocol.solver": "mds-map"},
        "admm-ieee802154-fragments": protocol("admm")
        | IEEE
        | {"radio.largest_frame": 32, "network.size": [20, 20, 10]},
        "readings-gbp": READINGS | LOSSY,
        "readings-gbp-walls": READINGS | WALLS | SYNC,
        "readings-gbp-group-sigma": READINGS | group("anchors", sigma=0.02),
        "group-sigma": group("anchors", sigma=0.02),
        "retry": SYNC | LOSSY | {"schedule.on_loss": "retry"},
        "retry-admm-uwb": protocol("admm") | SYNC | LOSSY | UWB | {"schedule.on_loss": "retry"},
        "barrier-admm-slow": protocol("admm") | BARRIER | LOSSY | {"clock.compute": 0.01, "clock.slow": 0.3},
        "barrier-uwb": BARRIER | UWB | LOSSY,
        "barrier-crash": BARRIER | LOSSY | {"schedule.patience": 4} | fault("crash", 0.05, node="n1"),
        "start-from-dv-distance": LOSSY | {"network.start_from": "dv-distance", "network.start_rounds": 6},
        "start-from-dv-hop-uwb": UWB | LOSSY | {"network.start_from": "dv-hop", "network.start_rounds": 6},
        "start-error": {"network.start_error": 2, "stop.target_rmse": 0.5},
        "quiet": {"stop.quiet": 0.2, "stop.least_sends": 2, "stop.rounds": 20},
        "robust-reference": {"stop.reference": "robust", "stop.target_ratio": 3, "ranging.nlos": 0.2},
        "cauchy": {"ranging.noise": "cauchy"},
        "offset": SYNC | OFFSET,
        "offset-tdma": TDMA | OFFSET | DRIFT | {"link.cycle": 0.05},
        "compute-slow": SYNC | {"clock.compute": 0.02, "clock.slow": 0.4},
        "on-air-single-sided": DRIFT | {"ranging.method": "single-sided", "ranging.reply": 1e-4},
        "on-air-corrected": DRIFT | LOSSY | {"ranging.method": "corrected", "ranging.repeats": 2},
        "on-air-symmetric": DRIFT | {"ranging.method": "symmetric", "ranging.second_reply": 0.0012},
        "on-air-uwb": DRIFT | UWB | ON_AIR | {"link.loss": 0.1},
        "on-air-battery-start-up": UWB | ON_AIR | BATTERY,
        "offset-battery-start-up": TDMA | OFFSET | BATTERY | {"link.cycle": 0.05},
        "measured-links": {"link.trace": "inputs/links.k7"},
        "measured-links-in-time": IEEE | {"link.trace": "inputs/links.k7", "link.trace_speed": 60},
        "anchor-move": fault("move", 0.35, node="a0", to=[3, 2]),
        "anchor-move-unsurveyed": fault("move", 0.35, node="a0", to=[3, 2], surveyed=False),
        "central-fit-crash": protocol("central-fit") | fault("crash", 0.35, node="n1"),
        "3d": {"network.size": [20, 20, 10], "network.anchors": 5, "network.radius": 30},
        "3d-known-heights": HEIGHTS,
        "3d-known-heights-gbp": HEIGHTS | protocol("gbp"),
        "own-protocol": protocol("inputs/own.py:Scheduled") | LOSSY,
        "own-reactive": protocol("inputs/own.py:Asking") | LOSSY | DRIFT | OFFSET | {"clock.compute": 0.01},
        "own-reactive-uwb-restart": protocol("inputs/own.py:Asking") | UWB | fault("restart", 0.35, node="n1"),
        "own-reactive-with-update": protocol("inputs/own.py:Greeting") | LOSSY,
        "own-reactive-with-update-barrier": protocol("inputs/own.py:Greeting") | LOSSY | BARRIER,
    },
)

FILES = family(
    {"network": {"nodes": "inputs/nodes.csv"}},
    {"protocol.name": "gbp", "ranging.sigma": 0.05, "stop.rounds": 10},
    {
        "ranges": {"network.ranges": "inputs/ranges.csv"},
        "fitted-offset": {"network.ranges": "inputs/ranges.csv", "ranging.offset": "fit"},
        "datum": {"network.nodes": "inputs/nodes-datum.csv", "network.ranges": "inputs/ranges.csv"},
        "own-settings": IEEE | {"network.nodes": "inputs/nodes-own-settings.csv"},
    },
)

SURVEY = family(
    "survey-grid",
    {"network.unknowns": 6, "network.start_error": 2, "stop.rounds": 8},
    {
        **{name: protocol(name) | LOSSY for name in ("csg", "ncsg", "ncsg-bls", "ncsg-tbls", "nclm")},
        **each_protocol("survey-lm"),
        "ncsg-tbls-long-steps": protocol("ncsg-tbls") | {"protocol.step": 1.0},
        "ladder-sync": SYNC | {"network.layout": "ladder", "protocol.consensus_steps": 2},
    },
)

SOURCE = family(
    "source-outliers",
    {"network.anchors": 7, "network.radius": 50, "ranging.sigma": 0.5, "stop.rounds": 10},
    {
        **{name: protocol(name) | LOSSY for name in ("dsrl", "el-admm")},
        **each_protocol("source-ls", "source-l1"),
        "collect": protocol("collect") | {"stop.rounds": 30},
    },
)

LIGHT = family(
    "light-room",
    {"stop.rounds": 10},
    {
        **{name: protocol(name) | LOSSY for name in ("csgp", "ccgp")},
        "light-newton": protocol("light-newton") | {"protocol.projections": 4},
        "light-ml": protocol("light-ml") | {"protocol.starts": 5},
        "optical-csma": {"link.phy": "optical", "link.mac": "csma"},
        "3d-physical-noise": {"light.known_heights": False, "light.sigma": "physical"},
        "exponential-noise": {"light.noise": "exponential"},
        "moving-ekf": protocol("ekf") | {"motion.duration": 2, "stop.rounds": None},
        "moving-ekf-odometry": protocol("ekf") | {"motion.duration": 2, "motion.odometry": True, "stop.rounds": None},
    },
)

MOVING = family(
    "robots",
    {"network.unknowns": 3, "network.radius": 14, "motion.duration": 3, "schedule.period": 0.5},
    {
        **{name: protocol(name) | LOSSY for name in ("dead-reckoning", "ekf", "naive-ekf", "ci", "luft", "gbp")},
        **{f"{name}-no-odometry": protocol(name) | NO_ODOMETRY for name in ("ekf", "ci", "luft", "joint-ekf")},
        **each_protocol("joint-ekf"),
        **CONDITIONS,
        **each_fault(at=1.1, until=2.1),
        "restart-uwb": UWB | fault("restart", 1.1, node="n1"),
        "gbp-uwb": protocol("gbp") | UWB,
        "gauss-markov": {"motion.model": "gauss-markov"},
        "paths-from-file": {"motion.model": "file", "motion.path": "inputs/paths.csv"},
        "waypoint-pause": {"motion.speeds": [5, 9], "motion.pause": 0.5, "network.radius": 10},
        "rss": {"measure.kinds": ["range", "rss"]},
        "target": {"stop.target_rmse": 0.5},
        "sleep": protocol("ekf") | UWB | {"measure.sleep": True},
        "sleep-luft": UWB | SYNC | DRIFT | {"measure.sleep": True},
        "offset-no-odometry": NO_ODOMETRY | OFFSET,
        "offset-odometry": {"clock.offset": 0.3},
        "3d-known-heights": HEIGHTS | {"network.anchors": 4, "network.radius": 20},
        "nearest": {"measure.nearest": 1},
        "on-air": NO_ODOMETRY | ON_AIR | DRIFT | {"link.loss": 0.05},
        "on-air-symmetric-uwb": UWB | DRIFT | {"ranging.method": "symmetric", "ranging.second_reply": 0.0012},
        "group-sigma": group("anchors", sigma=0.02),
        "joint-ekf-crash": protocol("joint-ekf") | fault("crash", 1.1, node="n1"),
        "sleep-offset-battery-start-up": protocol("ekf")
        | NO_ODOMETRY
        | UWB
        | OFFSET
        | BATTERY
        | {"measure.sleep": True},
        "own-tracker-broadcasts": protocol("inputs/own.py:Broadcasting") | LOSSY,
        "own-tracker-unicasts": protocol("inputs/own.py:Unicasting") | LOSSY,
        "own-tracker-unicasts-uwb": protocol("inputs/own.py:Unicasting") | UWB,
        "own-tracker-compute-slow": protocol("inputs/own.py:Unicasting") | {"clock.compute": 0.01, "clock.slow": 0.4},
    },
)

TAGS = family("warehouse-tags", {"network.unknowns": 3, "motion.duration": 3}, {"on-air-nearest-sleep-battery": {}})

RECORDING = family(
    {"recording": {"path": "inputs/log-full"}},
    {"protocol.name": "luft", "ranging.sigma": 0.1, "schedule.period": 0.5},
    {
        **each_protocol("luft", "ekf", "joint-ekf", "gbp"),
        "lossy-uwb": UWB | LOSSY,
        "restart": fault("restart", 2.1, node="r2"),
        "anchors-seen-by-one": {"recording.anchors_seen_by": ["r1"], "recording.duration": 3},
        "no-odometry": {"recording.path": "inputs/log-no-odometry"},
        "no-truth": {"recording.path": "inputs/log-no-truth"},
        "no-odometry-no-truth": {"recording.path": "inputs/log-bare", "protocol.name": "ekf"},
    },
)

FAMILIES = {
    "static": STATIC,
    "files": FILES,
    "survey": SURVEY,
    "source": SOURCE,
    "light": LIGHT,
    "moving": MOVING,
    "tags": TAGS,
    "recording": RECORDING,
}
CASES = {f"{prefix}-{name}": case for prefix, cases in FAMILIES.items() for name, case in cases.items()}
