"""`python -m benchmarks [NAME ...]`. Every figure is a ratio within one run, so it holds across machines."""

import sys

from benchmarks import (
    agents,
    agreement,
    diagnosis,
    events,
    loading,
    peer,
    planning,
    radio,
    reacting,
    recording_faults,
    replay,
    scale,
    speed,
    stamps,
    swarm,
    sweeps,
    tracking,
    updates,
    uwb,
    waiting,
)

ALL = {
    "speed": speed.main,
    "radio": radio.main,
    "reactive": reacting.reactive,
    "agents": agents.main,
    "moving": reacting.moving,
    "events": events.main,
    "agreement": agreement.main,
    "uwb": uwb.main,
    "stamps": stamps.main,
    "ns3": peer.main,
    "scale": scale.main,
    "radio-scale": scale.on_radios,
    "largest": scale.whole_runs,
    "shapes": scale.shapes,
    "commands": waiting.main,
    "updates": updates.main,
    "silent": updates.silent,
    "loading": loading.main,
    "tracking": tracking.main,
    "replay": replay.main,
    "swarm": swarm.main,
    "diagnosis": diagnosis.main,
    "recording-faults": recording_faults.main,
    "planning": planning.main,
    "sweeps": sweeps.main,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or ALL:
        print(f"\n{name}")
        ALL[name]()
