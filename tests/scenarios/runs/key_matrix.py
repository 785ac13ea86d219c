"""Tiny runs of every kind, and another value for every key of the schema."""

import numpy as np

import netsim

PLACES = {"A": (0, 0), "B": (20, 0), "C": (0, 20), "D": (20, 20), "n0": (6, 7), "n1": (13, 8), "n2": (9, 14)}
UNKNOWNS = ["n0", "n1", "n2"]
NODE_COLUMNS = ["id", "x", "y", "z", "anchor", "x0", "y0", "z0"]
WALL_COLUMNS = ["x1", "y1", "x2", "y2", "material"]


def write_files(folder):
    """The input files that the runs name."""
    rng = np.random.default_rng(1)

    def write(name, header, rows):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")

    def observed(first, second):
        east, north = np.subtract(PLACES[second], PLACES[first]) + rng.normal(0, 0.2, 2)
        distance = np.hypot(east, north)
        return first, second, distance, np.arctan2(north, east), -44 - 24 * np.log10(distance)

    pairs = [(first, second) for first in UNKNOWNS for second in PLACES if first != second]
    nodes = [(name, x, y, int(name not in UNKNOWNS)) for name, (x, y) in PLACES.items()]
    for name in ("nodes.csv", "timed/nodes.csv", "untimed/nodes.csv", "other/nodes.csv"):
        write(name, "id,x,y,anchor", nodes)
    write("high.csv", "id,x,y,z,anchor", [(name, x, y, x * y / 100, anchor) for name, x, y, anchor in nodes])
    write("moved.csv", "id,x,y,anchor", [(name, x + 0.1 * y, y, anchor) for name, x, y, anchor in nodes])
    for name in ("ranges.csv", "ranges2.csv"):
        write(name, "from,to,range", [observed(*pair)[:3] for pair in pairs])
    for name in ("untimed", "other"):
        write(f"{name}/readings.csv", "from,to,range,bearing,rss", [observed(*pair) for pair in pairs])
    timed = [(0.02 * row, *observed(*pair)) for row, pair in enumerate(pairs * 4)]
    write("timed/readings.csv", "time,from,to,range,bearing,rss", timed)
    write(
        "timed/paths.csv", "time,id,x,y,heading", [(t, name, *PLACES[name], 0) for t in (0, 1, 2) for name in UNKNOWNS]
    )
    write("timed/odometry.csv", "time,id,speed,turn", [(t, name, 0.01, 0) for t in (0, 1, 2) for name in UNKNOWNS])
    for name, step in (("walk.csv", 1), ("walk2.csv", 2)):
        write(
            name,
            "time,id,x,y",
            [(t, node, PLACES[node][0] + step * t, 7 + k) for t in (0, 2) for k, node in enumerate(UNKNOWNS)],
        )
    write("walls.csv", "x1,y1,x2,y2,material", [(4, -1, 4, 12, "brick")])
    write(
        "light.csv", "from,to,power", [(f"L{k}", f"{unit}/1", 1e-7 * (k + 2)) for k in range(1, 5) for unit in UNKNOWNS]
    )
    ids = [*PLACES, "a0", "a1", "a2", "a3"]
    trace = [
        (f"2020-01-01 00:00:0{second}", first, other, channel, -70, 0.1 if (second, channel) == (0, 11) else 0.9, 100)
        for second in (0, 1) for channel in (11, 12) for first in ids for other in ids if first != other
    ]  # fmt: skip
    write("trace.k7", '{"channels": [11, 12]}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count', trace)


def _unit(name, x, y):
    facing = [5 - x, 5 - y, 0.1]
    return {
        "id": name,
        "position": [x, y, 1],
        "start": [x + 0.3, y, 1],
        "leds": [{"orientation": facing}],
        "photodiodes": [{}, {"orientation": facing}],
    }


CEILING = [{"id": f"L{k}", "position": [x, y, 5]} for k, (x, y) in enumerate([(1, 1), (1, 9), (9, 1), (9, 9)], 1)]
UNITS = [_unit("n0", 2, 5), _unit("n1", 7, 7), _unit("n2", 6, 2)]

ROUNDS = {"stop.rounds": 12}
LAYOUT = {"network.layout": "random", "network.unknowns": 3, "network.size": [20, 20], "ranging.sigma": 0.2}
MEASURED = {"network.nodes": "nodes.csv", "network.ranges": "ranges.csv"}
SOURCE = LAYOUT | {"network.unknowns": 1, "network.source": "n0", "network.anchors": 5, "network.placement": "random"}
LIGHT = {"light.room": [10, 10, 5], "light.ceiling": CEILING, "light.units": UNITS}
HALL = {"light.room": [6, 6, 3], "light.hall.units": 3}
READINGS = LAYOUT | {"measure.kinds": ["range", "bearing"]}
MOTION = {"motion.duration": 0.8}
WALKING = LAYOUT | MOTION | {"network.start_error": 0.5}  # with guesses, the filters need no slow search
RECORDING = {"recording.path": "timed"}
RADIO = {"link.phy": "uwb", "link.mac": "csma"}


def _by(protocol):
    return {"protocol.name": protocol}


KINDS = {
    "ranges, scheduled": LAYOUT | ROUNDS | _by("gbp"),
    "ranges, scheduled, radio": LAYOUT | ROUNDS | RADIO | _by("gbp"),
    "ranges, reactive": LAYOUT | ROUNDS | _by("dv-distance"),
    "ranges, reactive, radio": LAYOUT | ROUNDS | RADIO | _by("collect"),
    "ranges, centralized, radio": LAYOUT | RADIO | _by("central-fit"),
    "measured, scheduled": MEASURED | ROUNDS | _by("gbp"),
    "measured, centralized": MEASURED | _by("central-fit"),
    "source, scheduled": SOURCE | ROUNDS | _by("dsrl"),
    "source, centralized": SOURCE | _by("source-ls"),
    "light, scheduled": LIGHT | ROUNDS | _by("csgp"),
    "light, scheduled, optical": LIGHT | ROUNDS | {"link.phy": "optical", "link.mac": "csma"} | _by("csgp"),
    "light, centralized": LIGHT | _by("light-ml") | {"protocol.starts": 1},
    "light, hall": HALL | ROUNDS | _by("csgp"),
    "readings, scheduled": READINGS | ROUNDS | _by("gbp"),
    "static tdoa": LAYOUT | {"measure.kinds": ["tdoa"]} | _by("central-fit"),
    "static recording, scheduled": {"recording.path": "untimed"} | ROUNDS | _by("gbp"),
    "motion": WALKING | _by("gbp"),
    "motion, silent": WALKING | _by("ekf"),
    "motion, odometry, radio": WALKING | RADIO | {"motion.odometry": True} | _by("luft"),
    "motion, centralized": WALKING | _by("joint-ekf"),
    "moving light": LIGHT | {"motion.duration": 0.5} | _by("luft"),
    "moving source": SOURCE | MOTION | _by("dsrl"),
    "recording": RECORDING | _by("gbp"),
    "recording, silent": RECORDING | _by("ekf"),
    "recording, centralized": RECORDING | _by("joint-ekf"),
}

CRASH = {"kind": "crash", "at": 0.3, "node": "n1"}
MOVE = {"kind": "move", "at": 0.3, "node": "a0", "to": [3, 3]}
ON_THE_AIR = {"ranging.method": "corrected", "clock.drift": 20.0}
STAMPS = {"clock.drift": 20.0}
UPLINK = {"ranging.method": "tdoa-uplink", "ranging.sync_period": 0.1}
RETRYING = {"schedule.mode": "sync", "schedule.on_loss": "retry"}
LOSSY = {"link.loss": 0.4}
BUSY = {"radio.rate": 110e3, "radio.preamble": 4096, "schedule.period": 0.01, "link.mac": "aloha"}
TDMA = {"link.mac": "tdma"}
DRAWS = {"radio.idle_watts": 0.1, "radio.sleeping_watts": 1e-3, "radio.waking_watts": 0.2, "radio.wake_time": 1e-5}
SLEEPING = TDMA | DRAWS | {"link.cycle": 0.05}
TRACE = {"link.trace": "trace.k7"}
IN_A_ROW = {"network.anchors": [[0, 10], [7, 10], [13, 10], [20, 10], [10, 35]]}
THREE_D = {"network.size": [20, 20, 5]}


def _correcting(stream, **changes):
    return {"corrections": [{"stream": stream, **changes}]}


class Change:
    """Another value for a key.

    Args:
        value: The new value. For a key in a list of tables, it goes into the first table.
        needs: Settings without which the key does nothing. The change is tried with and without them.
        given: Settings that make the run reach a limit or a threshold. The change is tried only with them.
    """

    def __init__(self, value, needs=None, given=None):
        self.value = value
        self.needs = needs
        self.given = given or {}


CHANGES = {
    "format": Change(2),
    "seed": Change(2),
    "network.nodes": Change("moved.csv"),
    "network.ranges": Change("ranges2.csv"),
    "network.layout": Change("grid"),
    "network.unknowns": Change(4),
    "network.size": Change([25, 15], needs={"network.layout": "grid", "network.spacing": 5}),
    "network.spacing": Change(4, needs={"network.layout": "grid"}),
    "network.anchors": Change(6),
    "network.placement": Change("corner", needs={"network.anchors": [[0, 0], [20, 0], [0, 20], [20, 20]]}),
    "network.holes": Change([[2, 2, 18, 18]]),
    "network.degree": Change([3, 9], given={"network.radius": 11}),
    "network.radius": Change(7),
    "network.source": Change("n1"),
    "network.start_error": Change(3),
    "network.start_from": Change("dv-hop"),
    "network.start_rounds": Change(3, needs={"network.start_from": "dv-hop"}),
    "network.height_error": Change(2, needs=THREE_D, given={"network.start_error": 1}),
    "network.known_heights": Change(True, needs=THREE_D),
    "network.walls": Change([[4, -1, 4, 12, "brick"]]),
    "network.cooperate": Change(False),
    # The readers refuse a heading that their file lacks, which shows that they looked for it.
    **{
        f"columns.{name}": Change("absent") for name in [*NODE_COLUMNS, "from", "to", "range", "bearing", "rss", "time"]
    },
    **{f"columns.{name}": Change("absent", needs={"network.walls": "walls.csv"}) for name in WALL_COLUMNS},
    **{f"columns.{name}": Change("absent") for name in ["heading", "speed", "turn", "anchor_a", "anchor_b", "tdoa"]},
    "columns.anchor_value": Change(0),
    "ranging.noise": Change("laplace"),
    "ranging.sigma": Change(0.7),
    "ranging.proportional": Change(0.1),
    "ranging.nlos": Change(0.6),
    "ranging.nlos_bias": Change("exponential", needs={"ranging.nlos": 0.6}),
    "ranging.nlos_mean": Change(3, needs={"ranging.nlos": 0.6}),
    "ranging.outliers": Change(0.6),
    "ranging.outlier_max": Change(20, needs={"ranging.outliers": 0.6}),
    "ranging.unit": Change("ft"),
    "ranging.method": Change("symmetric"),
    "ranging.carrier_error": Change(5, needs=ON_THE_AIR),
    "ranging.double_sided": Change(False, needs={"ranging.method": "group"}, given=STAMPS),
    "ranging.gap": Change(1e-3, needs={"ranging.method": "group"}, given=STAMPS),
    "ranging.entries": Change(1, needs={"ranging.method": "broadcast"}),
    "ranging.slot": Change(5e-3, needs={"ranging.method": "tdoa-downlink"}, given=STAMPS),
    "ranging.sync": Change("extrapolate", needs=UPLINK),
    "ranging.sync_period": Change(0.05, needs=UPLINK),
    "radio.stamp_noise": Change(1e-9, needs=ON_THE_AIR),
    "clock.wander": Change(5e3, needs=ON_THE_AIR),
    "ranging.offset": Change(0.5),
    "ranging.reply": Change(3e-3, needs=ON_THE_AIR),
    "ranging.second_reply": Change(3e-3, needs=ON_THE_AIR),
    "ranging.repeats": Change(2, needs=ON_THE_AIR),
    "ranging.attempts": Change(1, needs=ON_THE_AIR, given=LOSSY),
    "light.room": Change([9, 9, 6]),
    "light.origin": Change([1, 1, 1]),
    "light.ceiling_power": Change(2, needs={"light.ceiling": [led | {"power": 1} for led in CEILING]}),
    "light.unit_power": Change(2),
    "light.sigma": Change(1e-9),
    "light.bandwidth": Change(1e7, needs={"light.sigma": "physical"}),
    "light.noise": Change("exponential"),
    "light.cooperate": Change(False),
    "light.known_heights": Change(True),
    "light.readings": Change("light.csv"),
    "light.hall.units": Change(4),
    "light.hall.spacing": Change(2.5),
    "light.hall.height": Change(0.8),
    "light.hall.mast": Change(1.8),
    "light.hall.field_of_view": Change(60),
    "light.ceiling.id": Change("lamp"),
    "light.ceiling.position": Change([2, 2, 5]),
    "light.ceiling.orientation": Change([0.2, 0, -1]),
    "light.ceiling.order": Change(2),
    "light.ceiling.power": Change(2),
    "light.units.id": Change("cart"),
    "light.units.position": Change([3, 5, 1]),
    "light.units.height": Change(1.5, needs={"light.known_heights": True}),
    "light.units.start": Change([4, 4, 1]),
    "light.units.leds.offset": Change([0.2, 0, 0]),
    "light.units.leds.orientation": Change([1, 0.5, 0]),
    "light.units.leds.order": Change(2),
    "light.units.leds.power": Change(2),
    "light.units.photodiodes.offset": Change([0.2, 0, 0]),
    "light.units.photodiodes.orientation": Change([0.2, 0, 1]),
    "light.units.photodiodes.area": Change(2e-4),
    "light.units.photodiodes.field_of_view": Change(55),
    "light.units.photodiodes.sees": Change(["L1", "L2", "L3"]),
    "motion.model": Change("gauss-markov"),
    "motion.duration": Change(0.4),
    "motion.step": Change(0.5, given={"motion.model": "gauss-markov"}),
    "motion.odometry": Change(True),
    "motion.dimensions": Change(3, given=THREE_D),
    "motion.speed": Change(3, needs={"motion.model": "gauss-markov"}),
    "motion.memory": Change(0.5, needs={"motion.model": "gauss-markov"}),
    "motion.path": Change("walk2.csv", needs={"motion.model": "file", "motion.path": "walk.csv"}),
    "motion.speeds": Change([2, 3], needs={"motion.model": "gauss-markov"}),
    "motion.pause": Change(0.5, given={"motion.speeds": [60, 80]}),
    "measure.kinds": Change(["range", "rss"]),
    "measure.nearest": Change(1),
    "measure.choice": Change("distance", needs={"measure.nearest": 3}, given=IN_A_ROW),
    "measure.timeout": Change(1e-6, needs=ON_THE_AIR, given=LOSSY),
    "measure.sleep": Change(True),
    "measure.odometry_noise": Change([0.1, 0.1, 0.1]),
    "measure.acceleration": Change(3),
    "measure.bearing_sigma": Change(0.2, needs={"measure.kinds": ["range", "bearing"]}),
    "measure.rss_at_1m": Change(-50, needs={"measure.kinds": ["rss"]}),
    "measure.rss_exponent": Change(3, needs={"measure.kinds": ["rss"]}),
    "measure.rss_sigma": Change(2, needs={"measure.kinds": ["rss"]}),
    "recording.path": Change("other"),
    "recording.anchors_seen_by": Change(["n0"]),
    "recording.truth": Change("walk.csv"),
    "recording.time_unit": Change("ms"),
    "recording.height": Change(3),
    "recording.topics.name": Change("/ranges"),
    "recording.topics.fields": Change({"range": "distance"}),
    "recording.duration": Change(0.8),
    "recording.dimensions": Change(3, given={"network.nodes": "high.csv"}),
    "link.latency": Change(0.07),
    "link.jitter": Change(0.07),
    "link.inbox": Change(1, given={"clock.compute": 0.05}),
    "link.float_bits": Change(32),
    "link.quantize": Change(12),
    "link.phy": Change("ieee802154"),
    "link.mac": Change("aloha"),
    "link.ack": Change(False, given=LOSSY | RETRYING),
    "link.ack_retries": Change(0, given=LOSSY | RETRYING),
    "link.queue": Change(1, given=BUSY | {"link.replace": False}),
    "link.replace": Change(False, given=BUSY),
    "link.trace": Change("trace.k7"),
    "link.trace_channel": Change(11, needs=TRACE),
    "link.trace_speed": Change(0.5, needs=TRACE),
    "link.loss": Change(0.4),
    "link.burst": Change(5, needs=LOSSY),
    "link.burst_time": Change(0.5, needs=LOSSY),
    "link.backoff": Change(0.02),
    "link.wake_level": Change(-40, needs={"link.mac": "lpl"}),
    "link.check_rate": Change(30, needs={"link.mac": "lpl"}),
    "link.slots": Change("single", needs=TDMA, given={"network.radius": 9, "radio.interference_radius": 1}),
    "link.guard": Change(2e-3, needs=TDMA),
    "link.cycle": Change(0.05, needs=TDMA),
    "link.sleep": Change(False, needs=SLEEPING),
    "link.resync": Change(False, needs=TDMA, given={"clock.drift": 100.0}),
    "radio.capture": Change(False, given={"link.mac": "none", "radio.shadowing": 10, "schedule.period": 2e-3}),
    "radio.sending_watts": Change(2),
    "radio.listening_watts": Change(1),
    "radio.idle_watts": Change(1, needs=SLEEPING | {"link.sleep": False}),
    "radio.sleeping_watts": Change(0.01, needs=SLEEPING),
    "radio.waking_watts": Change(1, needs=SLEEPING),
    "radio.wake_time": Change(1e-4, needs=SLEEPING),
    "radio.delayed_receive": Change(True, needs={"measure.sleep": True}),
    "radio.level_bias": Change(True, needs=ON_THE_AIR),
    "radio.battery": Change(1),
    "radio.fading": Change("rayleigh", given={"radio.power": -30}),
    "radio.rician_k": Change(
        0.1, needs={"radio.fading": "rician"}, given={"radio.fading": "rayleigh", "radio.power": -30}
    ),
    "radio.coherence_time": Change(1e-3, needs={"radio.fading": "rayleigh"}, given={"radio.power": -30}),
    "radio.exponent": Change(5),
    "radio.shadowing": Change(30),
    "radio.shadowing_distance": Change(50, needs={"radio.shadowing": 30}),
    "radio.largest_frame": Change(20),
    "radio.power": Change(-45),
    "radio.noise_figure": Change(40),
    "radio.interference_radius": Change(1, given=BUSY | {"network.radius": 12}),
    "radio.rate": Change(850e3),
    "radio.channel": Change(9, given={"radio.power": -20}),
    "radio.prf": Change(16),
    "radio.preamble": Change(256),
    "channel.name": Change("tests.scenarios.runs.key_matrix:HalfLost"),
    "clock.offset": Change(0.3),
    "clock.drift": Change(5e4),
    "clock.compute": Change(0.09),
    "clock.slow": Change(0.9, given={"clock.compute": 0.02}),
    "clock.slowdown": Change(3, needs={"clock.slow": 0.9}, given={"clock.compute": 0.02}),
    "schedule.mode": Change("sequential"),
    "schedule.period": Change(0.07),
    "schedule.wake": Change("periodic", needs={"schedule.mode": "sync"}),
    "schedule.wake_jitter": Change(0.8, needs={"schedule.wake": "periodic"}),
    "schedule.on_loss": Change("retry", needs={"schedule.mode": "sync"}, given=LOSSY),
    "schedule.retries": Change(1, needs=RETRYING, given=LOSSY),
    "schedule.retry_timeout": Change(0.03, needs=RETRYING, given=LOSSY),
    "schedule.patience": Change(1, needs={"schedule.mode": "barrier"}, given=LOSSY),
    "protocol.name": Change("mds-map"),
    "stop.rounds": Change(7),
    "stop.target_ratio": Change(2),
    "stop.target_rmse": Change(2),
    "stop.target_p95": Change(2),
    "stop.tolerance": Change(2, needs={"stop.target_rmse": 2}),
    "stop.reference": Change("robust", needs={"stop.target_ratio": 2}, given={"ranging.outliers": 0.3}),
    "stop.quiet": Change(50, given={"stop.least_sends": 2}),
    "stop.least_sends": Change(2, needs={"stop.quiet": 50}),
    "groups.nodes": Change(["n1"], given={"groups": [{"nodes": ["n2"], "sigma": 2}], "ranging.sigma": 0.2}),
    "groups.sigma": Change(3, given={"groups": [{"nodes": "non-anchors", "sigma": 2}]}),
    "groups.power": Change(-60, given={"groups": [{"nodes": "non-anchors", "power": -10}]}),
    "groups.period": Change(0.3, given={"groups": [{"nodes": ["n1", "n2"], "period": 0.05}]}),
    "groups.battery": Change(3, given={"groups": [{"nodes": "non-anchors", "battery": 2}]}),
    "corrections.stream": Change("rss", given=_correcting("range", add=0.5)),
    "corrections.nodes": Change(["A"], given=_correcting("range", add=0.5)),
    "corrections.since": Change(0.4, given=_correcting("range", add=0.5)),
    "corrections.until": Change(0.4, given=_correcting("range", add=0.5)),
    "corrections.multiply": Change(1.1, given=_correcting("range", add=0.5)),
    "corrections.add": Change(0.2, given=_correcting("range", add=0.5)),
    "corrections.shift": Change(0.2, given=_correcting("range", add=0.5, nodes=["A"])),
    "corrections.drift": Change(0.2, given=_correcting("range", add=0.5, nodes=["A"])),
    "corrections.swap": Change(False, given=_correcting("range", swap=True, nodes=["A", "B"])),
    "corrections.drop": Change(False, given=_correcting("range", drop=True, nodes=["A"])),
    "corrections.missing": Change(0, given=_correcting("range", add=0.5)),
    "corrections.frozen": Change(True, given=_correcting("path", move=[0.1, 0])),
    "corrections.axes": Change(["y", "x"], given=_correcting("anchors", move=[1, 0])),
    "corrections.rotate": Change(5, given=_correcting("anchors", move=[1, 0])),
    "corrections.move": Change([0, 1], given=_correcting("anchors", move=[1, 0])),
    "corrections.lever": Change([0.3, 0], given=_correcting("path", move=[0.1, 0])),
    "faults.kind": Change("join", given={"faults": [CRASH]}),
    "faults.at": Change(0.1, given={"faults": [CRASH]}),
    "faults.until": Change(0.35, given={"faults": [CRASH]}),
    "faults.node": Change("n2", given={"faults": [CRASH]}),
    "faults.nodes": Change(["n2"], given={"faults": [{"kind": "partition", "at": 0.0, "nodes": ["n1"]}]}),
    "faults.to": Change([5, 1], given={"faults": [MOVE]}),
    "faults.surveyed": Change(False, needs={"faults": [MOVE]}, given={"faults": [CRASH]}),
}


# Where a key neither acts nor is named, or does both: patterns of the kind of run and of the key, and why.
EXCEPTIONS = [
    ("", "seed", "A study sets it for every trial, also where nothing is random."),
    ("reactive, radio", "link.queue", "collect waits until its queue is empty, so it never reaches the limit."),
    ("^(ranges|measured), cent|tdoa", r"network\.(start|height)_error", "central-fit keeps a guess only if it wins."),
    ("^motion", "ranging.nlos_bias", "Without NLOS it shifts the stream of the noise, but changes no distribution."),
]


class HalfLost(netsim.Channel):
    def loss(self, paths):
        return 0.5
