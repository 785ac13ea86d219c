"""Compares plans for 100 UWB tags in a warehouse, against a required error and a required battery life.

Run it with `python plans.py`. It takes a few minutes. Edit the settings below to describe your own site.
"""

import math

import netsim

REQUIRED_P95 = 0.3  # metres
REQUIRED_DAYS = 365
TRIALS = 6

# What all the plans share. The floor, the anchors and the coin cell are those of the preset warehouse-tags.
SITE = {
    "network.unknowns": 100,
    "schedule.period": 1.0,
    "motion.duration": 30,
    "measure.acceleration": 0.5,
    "radio.rate": 6.8e6,
    "radio.stamp_noise": 1e-10,
    "clock.drift": 10,
    "clock.wander": 1,
    "stop.target_p95": REQUIRED_P95,
}

# A tag that hears the anchors can keep a time slot, and can turn its receiver off until each answer is due.
IN_SLOTS = {"link.mac": "tdma", "radio.delayed_receive": True, "ranging.reply": 0.3e-3}
# A tag that never listens cannot keep a slot, so it sends by its own clock.
BLINKS = {
    "ranging.method": "tdoa-uplink",
    "ranging.sync": "extrapolate",
    "ranging.sync_period": 0.25,
    "schedule.mode": "async",
    "measure.nearest": 12,
}
PLANS = {
    "pairwise": IN_SLOTS | {"ranging.method": "alternative"},
    "group, double-sided": IN_SLOTS | {"ranging.method": "group"},
    "group, single-sided": IN_SLOTS | {"ranging.method": "group", "ranging.double_sided": False},
    "broadcast": {"ranging.method": "broadcast", "schedule.mode": "async"},
    "downlink TDoA": {"ranging.method": "tdoa-downlink", "radio.delayed_receive": True},
    "uplink TDoA": BLINKS,
}


def evaluate(settings, trials=TRIALS, **execution):
    """Return the medians of one plan over several random sites, with their intervals, as one row of a table."""
    study = netsim.sweep("warehouse-tags", {}, trials=trials, overrides=SITE | settings, **execution)
    return study.summary.iloc[0]


def describe(name, row):
    """Return a line of the table."""
    error = "no estimate" if math.isinf(row.p95_all_time) else f"{row.p95_all_time:.2f}"
    if math.isfinite(row.p95_all_time_high):
        error += f" ({row.p95_all_time_low:.2f} to {row.p95_all_time_high:.2f})"
    return f"{name:22}{error:>24}{row.lifetime_first:>18,.1f}{row.frames_a_second:>20,.0f}"


def verdict(rows):
    """Return sentences that say which plan is best, and whether it meets the requirements."""
    lasting = {name: row for name, row in rows.items() if row.lifetime_first >= REQUIRED_DAYS}
    accurate = [name for name, row in rows.items() if row.p95_all_time <= REQUIRED_P95]
    both = [name for name in lasting if name in accurate]
    if both:
        return f"These plans meet both requirements: {', '.join(both)}."
    sentences = ["No plan meets both requirements."]
    sentences.append(f"Plans that hold {REQUIRED_P95} m: {', '.join(accurate) or 'none'}.")
    sentences.append(f"Plans that last {REQUIRED_DAYS} days: {', '.join(lasting) or 'none'}.")
    if lasting:
        best = min(lasting, key=lambda name: lasting[name].p95_all_time)
        sentences.append(f"Of those, {best} has the least median error, at {lasting[best].p95_all_time:.2f} m.")
    return "\n".join(sentences)


def main(trials=TRIALS, **execution):
    """Evaluate every plan, and print the table and the verdict."""
    print(f"{'plan':22}{'95th percentile (m)':>24}{'battery (days)':>18}{'frames per second':>20}")
    rows = {}
    for name, settings in PLANS.items():
        rows[name] = evaluate(settings, trials, **execution)
        print(describe(name, rows[name]), flush=True)
    print(verdict(rows))


if __name__ == "__main__":
    main()
