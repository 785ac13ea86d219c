"""The keys about ranging and time stamps that have no effect on a run. `unused_keys.py` applies these rules."""

from collections.abc import Iterator

from nodes.agent import Agent
from scenarios.runs.key_rules import Run, Unused, keys_in
from scenarios.runs.schemes import has_turn_slots
from scenarios.schema.catalogue import SCHEME
from scenarios.schema.setup import declared

PAIRWISE_KEYS = ["ranging.second_reply", "measure.timeout"]
EXCHANGE_KEYS = [*keys_in("ranging", "carrier_error", "reply", "repeats", "attempts"), *PAIRWISE_KEYS]
STAMP_KEYS = ["clock.wander", "radio.stamp_noise", "radio.level_bias"]
SCHEME_KEYS = sorted({key for kind in SCHEME.built_in.values() for key in declared(SCHEME, kind)})


def ranging_rules(run: Run) -> Iterator[Unused]:
    """The errors of ranges, and the keys of a way to range that was not chosen."""
    ranging = run.settings.ranging
    scheme = run.setup.scheme
    if not ranging.nlos:
        yield Unused(keys_in("ranging", "nlos_bias", "nlos_mean"), "ranging.nlos is 0")
    if not ranging.outliers:
        yield Unused(["ranging.outlier_max"], "ranging.outliers is 0")

    may_read_stamps = issubclass(run.setup.protocol.kind, Agent)
    if ranging.method is None:
        keys = [key for key in EXCHANGE_KEYS if key != "ranging.carrier_error" or not may_read_stamps]
        yield Unused([*keys, *SCHEME_KEYS], "ranging.method is not set")
    if run.centralized or (ranging.method is None and not may_read_stamps):
        yield Unused(STAMP_KEYS, "nothing is measured on the air")
    in_force = declared(SCHEME, scheme.kind) if scheme else []
    others = [key for key in SCHEME_KEYS if key not in in_force or run.centralized]
    yield Unused(others, f"ranging.method is {ranging.method}, which has no such parameter")

    single_sided_group = ranging.method == "group" and scheme and not scheme.parameters.double_sided
    is_own_scheme = scheme and scheme.name not in SCHEME.built_in
    if not (ranging.method == "corrected" or single_sided_group or is_own_scheme or may_read_stamps):
        yield Unused(["ranging.carrier_error"], 'ranging.method is neither "corrected" nor a single-sided "group"')


def scheme_rules(run: Run) -> Iterator[Unused]:
    """What a ranging scheme, or a slot for each turn, decides by itself."""
    scheme = run.setup.scheme
    if has_turn_slots(run.setup):
        keys = [*keys_in("schedule", "mode", "wake", "wake_jitter"), "groups.period", "link.cycle", "link.sleep"]
        yield Unused([*keys, "measure.timeout"], "tdma gives each node that ranges one slot in each schedule.period")
    if scheme is None:
        return
    name = scheme.name
    yield Unused(PAIRWISE_KEYS, f"{name} is no pairwise exchange")
    if run.tracks:
        yield Unused(["schedule.wake"], f"the turns of {name} are always periodic")
    if not scheme.kind.chooses_nearest:
        yield Unused(["measure.nearest", "measure.choice"], f"{name} measures all the nodes that it hears")
    if name not in SCHEME.built_in:
        return

    if name != "group":
        yield Unused(["ranging.reply"], f"no frame of {name} is answered")
    if name == "broadcast":
        keys = ["measure.sleep", "radio.delayed_receive"]
        yield Unused(keys, "with broadcast a node listens all the time")
    if name == "tdoa-uplink":
        yield Unused(["measure.sleep", "radio.delayed_receive"], "with tdoa-uplink a tag always sleeps between blinks")
        yield Unused(["measure.choice"], "the server of tdoa-uplink takes the anchors that hear a blink first")
    sends_nothing = run.outcome and not run.outcome.record.total.messages
    if sends_nothing and run.setup.mac.name in ("none", "aloha", "csma"):
        yield Unused(["link.mac", "link.backoff"], f"the frames of {name} are delayed sends, which skip arbitration")
    if sends_nothing and run.tracks and run.tracks.cooperate and not scheme.kind.measures_peers:
        yield Unused(["network.cooperate"], f"{name} measures only to anchors")
