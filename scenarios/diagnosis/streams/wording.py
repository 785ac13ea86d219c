"""Words the findings in a recording: what disagrees, the likely cause, and the setting that corrects it."""

import json
import math

import numpy as np

from scenarios.diagnosis.streams.candidates import (
    DEGREE,
    LEAST_REPEATS,
    LENGTH_UNITS,
    ROUND_TRIP,
    SPEED_UNITS,
    frozen_period,
)
from scenarios.diagnosis.streams.comparison import Period, in_period, typical_size
from scenarios.diagnosis.streams.disagreement import CAP, Disagreement
from scenarios.diagnosis.streams.models import Noise
from scenarios.diagnosis.streams.search import Answer, Cause, Finding, State
from scenarios.schema.corrections import CorrectionSettings
from scenarios.world.static import NORMAL_MEDIAN
from scenarios.world.streams import NOBODY, SPEED, TIME, TURN, MeasuredData

CLEAR_EXCESS = 2.0  # standard deviations; a smaller disagreement with no known cause is usual in real data
CLEAR_NOISE = 3.0  # times the stated noise
# For each stream: what its values are called, and their unit.
STREAMS = {
    "range": ("the ranges", " m"),
    "tdoa": ("the TDoA values", " m"),
    "rss": ("the signal strengths", " dB"),
    "bearing": ("the bearings", " rad"),
    "power": ("the powers", " W"),
    "measurements": ("the measurements", ""),
    "odometry": ("the rows of odometry", " m"),
    "speed": ("the odometry's speeds", " m/s"),
    "turn": ("the odometry's rates of turn", " rad/s"),
    "path": ("the true positions", " m"),
    "heading": ("the true headings", " rad"),
    "anchors": ("the anchors' coordinates", " m"),
}
DIRECTIONS = {"range": ("long", "short"), "rss": ("strong", "weak"), "power": ("strong", "weak")}
NOISE_KEYS = {"range": "ranging.sigma", "tdoa": "ranging.sigma", "rss": "measure.rss_sigma"}
NOISE_KEYS |= {"bearing": "measure.bearing_sigma"}


class Report:
    """Collects the warnings about one set of measured data.

    Attributes:
        warnings: The sentences that the user reads.
        causes: The causes that they name.
    """

    def __init__(self, measured: MeasuredData) -> None:
        self.measured = measured
        self.warnings: list[str] = []
        self.causes: list[Cause] = []

    @property
    def blamed(self) -> list[int]:
        """The addresses of the nodes that the causes name."""
        ids = self.measured.streams.ids
        return [ids.index(name) for cause in self.causes for name in map(str, cause.correction.nodes) if name in ids]

    def add_finding(self, finding: Finding) -> None:
        """Warn of a fault whose cause was found."""
        state = finding.before
        worst = state.disagreements[0]
        condition = _condition(finding.cause)
        text = f"{_capitalized(_subject(worst.stream))} do not fit"
        before, after = (
            _residual(state, worst, residuals) for residuals in (state.fit.residuals, finding.residuals_after)
        )
        if worst.stream in ("odometry", "heading"):
            text = f"The odometry and {'the path' if worst.stream == 'odometry' else 'the true heading'} do not fit"
        elif finding.cause.correction.stream in ("path", "heading"):
            text = f"{_capitalized(_subject(worst.stream))} and the true path do not fit"
        if finding.cause.kind == "unexplained" and finding.cause.correction.drop:
            subject = _subject(finding.cause.correction.stream, finding.cause.correction.nodes)
            when = _when(_period_of(finding.cause.correction))
            text = f"{_capitalized(subject)} disagree with the others{when}, by {before}. No one cause explains it."
        elif np.isnan(finding.residuals_after[worst.rows]).mean() > 0.3:
            text += f", as {condition}."
        else:
            text += f": they leave a residual of {before}. It falls to {after} if {condition}."
        text += f" {self._advice(finding.cause)}"
        others = dict.fromkeys(_condition(other) for other in finding.others if _differs(other, finding.cause))
        others.pop(condition, None)
        if others:
            text += f" The data fit nearly as well if {', or if '.join(list(others)[:2])}."
        self.warnings.append(text)
        self.causes.append(finding.cause)

    def add_disagreement(self, state: State, others: str, agree_alone: bool = False) -> bool:
        """Warn if streams clearly disagree for no known cause, and tell whether they do.

        Args:
            state: The comparison, after the known faults were corrected.
            others: What the stream was compared with.
            agree_alone: Whether the stream was found to agree with itself.
        """
        squares = np.minimum(state.comparison.squares(state.fit.residuals), CAP)
        clear = [
            disagreement
            for disagreement in state.disagreements
            if squares[disagreement.rows].mean() > CLEAR_EXCESS**2 or not state.comparison.is_robust
        ]
        if not clear:
            return False
        worst = clear[0]
        subject = _subject(worst.stream, [] if worst.node == NOBODY else [state.streams.ids[worst.node]])
        noise = _amount(typical_size(state.comparison.noise[worst.rows]), worst.stream)
        self.warnings.append(
            f"{_capitalized(subject)} {'agree with each other, but ' if agree_alone else ''}disagree with {others}"
            f"{_when(worst.period)}. They leave a residual of {_residual(state, worst, state.fit.residuals)}, where "
            f"the noise explains {noise}. No one cause explains it, so the result may be wrong."
        )
        return True

    def add_excess_noise(self, state: State, noise: Noise) -> None:
        """Warn of measurements that scatter far more than the scenario states. The comparisons allow for that."""
        labels = state.comparison.labels
        for kind in np.unique(labels.kind).tolist():
            rows = labels.kind == kind
            stream = state.streams.kinds[kind]
            is_stated = self.measured.settings.ranging.sigma is not None or not noise.models.is_length[kind]
            stated = typical_size(noise.models.stated_noise(labels[rows]))
            scatter = typical_size((state.fit.residuals * state.comparison.noise)[rows]) / NORMAL_MEDIAN
            if is_stated and min(scatter, noise.jitter[kind]) > CLEAR_NOISE * stated:
                self.warnings.append(
                    f"{_capitalized(_subject(stream))} scatter by {_amount(noise.jitter[kind], stream)} from one to "
                    f"the next, but {NOISE_KEYS.get(stream, 'their model')} says {_amount(stated, stream)}. Correct it."
                )

    def add_odometry(self, reply: Answer, others: str) -> None:
        """Warn of what the comparison of the odometry with a path has found."""
        state = reply.findings[0].before if reply.findings else reply.state
        is_simple = len(reply.findings) == 1 and not reply.state.disagreements
        if is_simple:
            cause = reply.findings[0].cause
            is_simple = cause.kind == "sign" or not cause.correction.is_timed
        if not is_simple and self._add_frozen_odometry(state):
            return
        for finding in reply.findings:
            self.add_finding(finding)
        self.add_disagreement(reply.state, others)

    def _add_frozen_odometry(self, state: State) -> bool:
        """Warn if the odometry repeats one value while it disagrees, and tell whether it does.

        Odometry holds until its next row, so no correction can leave out only those rows.
        """
        labels = state.comparison.labels
        excess = np.maximum(np.minimum(np.nan_to_num(state.fit.residuals) ** 2, CAP) - 4, 0)
        if not state.disagreements:
            return False
        node = int(np.bincount(labels.node, excess).argmax())
        rows = state.streams.odometry[node]
        for stream, column in (("speed", SPEED), ("turn", TURN)):
            repeats = np.diff(rows[:, column], prepend=np.nan) == 0
            if repeats.sum() < LEAST_REPEATS:
                continue
            since, until = frozen_period(rows[:, TIME], repeats)
            is_within = in_period(rows[:, TIME], (since, until or np.inf))
            is_near = in_period(labels.time, (since - 3, (until or np.inf) + 3))
            if repeats[is_within].mean() > 0.95 and excess[is_near].sum() > 0.9 * excess.sum():
                name = state.streams.ids[node]
                correction = CorrectionSettings(stream="odometry", nodes=[name], drop=True)
                self.warnings.append(
                    f"The odometry does not fit, as {_subject(stream, [name])} freeze at {rows[is_within][0, column]:g}"
                    f"{STREAMS[stream][1]}{_when((since, until or np.inf))}. To do without the odometry, "
                    f"{_addition(correction)}"
                )
                self.causes.append(Cause("frozen", correction))
                return True
        return False

    def _advice(self, cause: Cause) -> str:
        correction = cause.correction
        settings = self.measured.settings
        is_common = not correction.nodes and not correction.is_timed
        offset = settings.ranging.offset
        if is_common and (cause.kind, correction.stream) == ("offset", "range") and offset != "fit":
            new_offset = round(offset - correction.add, 4)
            return f'An antenna delay has that effect. Set ranging.offset = {new_offset:g}, or "fit".'
        if is_common and correction.stream == "rss" and cause.kind in ("offset", "line"):
            model = self.measured.models[self.measured.streams.kinds.index("rss")].parameters
            advice = f"Set measure.rss_at_1m = {(model.rss_at_1m - correction.add) / correction.multiply:.1f}"
            exponent = model.rss_exponent / correction.multiply
            if cause.kind == "offset":
                return f"{advice}."
            if 0 < exponent <= 10:
                return f"{advice} and measure.rss_exponent = {exponent:.2f}."
        is_static = not self.measured.streams.values.time.any()
        if (settings.light and not correction.is_of_measurements) or (is_static and cause.kind == "height"):
            return "Correct that in the scenario or its files."
        if is_common and cause.kind == "height" and settings.recording:
            stated_height = settings.recording.height or 0.0
            streams = self.measured.streams
            if (streams.places[~streams.is_anchor, 2] == stated_height).all():
                height = round(stated_height + correction.add, 3)
                return f"Give the anchors a z and the moving nodes a z0. Or set recording.height = {height:g}."
        if cause.kind == "unexplained" and correction.drop:
            return f"To leave them out, {_addition(correction)}"
        hint = ""
        if (cause.kind, correction.stream) == ("offset", "power") and correction.add < 0 and is_common:
            hint = "Daylight or other ambient light has that effect. "
        if (cause.kind, correction.stream) == ("sign", "turn") and not self.measured.streams.paths:
            hint = "Anchors whose x and y are swapped have the same effect. "
        return f"{hint}To correct it, {_addition(correction)}"


def as_toml(correction: CorrectionSettings) -> str:
    """Return a correction as an inline table, with the keys that differ from their defaults."""
    keys = correction.model_dump(exclude_defaults=True)
    return "{" + ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()) + "}"


def _addition(correction: CorrectionSettings) -> str:
    return f"add {as_toml(correction)} to corrections."


def _differs(other: Cause, best: Cause) -> bool:
    """Tell whether a cause is another one, and not the best one with more unknowns or for fewer nodes."""
    same_stream = other.correction.stream == best.correction.stream
    is_narrower = set(best.correction.nodes) <= set(other.correction.nodes)
    is_variant = other.kind == best.kind or other.kind in ("line", "frame", "drift", "unexplained")
    return not (same_stream and is_narrower and is_variant)


def _condition(cause: Cause) -> str:
    """Return a clause that completes "The data fit if ..."."""
    correction = cause.correction
    when = _when(_period_of(correction))
    return _fault(cause.kind, correction) + ("," if when and not correction.frozen else "") + when


def _fault(kind: str, correction: CorrectionSettings) -> str:
    subject = _subject(correction.stream, correction.nodes)
    names = " and ".join(map(str, correction.nodes))
    if correction.swap:
        return f"the ids {names} are swapped in {_subject(correction.stream)}"
    if correction.drop:
        return f"{subject} are left out"
    if correction.frozen:
        return f"{subject} freeze"
    if correction.missing is not None:
        return f'the value {correction.missing:g} in {subject} stands for "missing"'
    if correction.drift:
        rate = 100 * (1 / (1 + correction.drift) - 1)
        return f"the clock of {subject} drifts, and runs {abs(rate):.3g} % too {'fast' if rate > 0 else 'slowly'}"
    if correction.shift:
        lag = f"{abs(correction.shift):.3g} s {'late' if correction.shift < 0 else 'early'}"
        return f"the clock of {subject} has a lag, and their time stamps are {lag}"
    if correction.lever:
        forward, left = correction.lever
        return (
            f"there is a lever arm: the antenna is {abs(forward):.2f} m {'ahead of' if forward >= 0 else 'behind'} "
            f"and {abs(left):.2f} m to the {'left' if left >= 0 else 'right'} of the point of {subject}"
        )
    if kind == "height":
        return (
            f"the height of {names or 'the nodes'} is wrong, and is {abs(correction.add):.3g} m "
            f"{'higher' if correction.add > 0 else 'lower'} against the anchors than stated"
        )
    if kind == "anchor":
        assert correction.move is not None
        move = ", ".join(f"{entry:.2f}" for entry in correction.move)
        return f"the anchor {names} stands {math.hypot(*correction.move):.2g} m from its stated position, by ({move})"
    changes = (
        _changes_of_frame(correction) if correction.stream in ("path", "anchors") else _changes_of_value(correction)
    )
    return f"{subject} {', and '.join(changes or ['are as given'])}"


def _changes_of_frame(correction: CorrectionSettings) -> list[str]:
    changes = _changes_of_value(correction)
    if correction.axes == ["y", "x"]:
        changes.append("have x and y swapped")
    elif correction.axes in (["x", "-y"], ["-x", "y"]):
        changes.append("are mirrored")
    elif correction.axes:
        changes.append(f"have other axes, so that the real ones are their {', '.join(correction.axes)}")
    if correction.rotate:
        changes.append(f"are in a frame that is rotated by {-correction.rotate:.4g}°")
    if correction.move and any(correction.move):
        changes.append(f"have their origin at ({', '.join(f'{entry:.2f}' for entry in correction.move)})")
    return changes


def _changes_of_value(correction: CorrectionSettings) -> list[str]:
    stream = correction.stream
    is_angle = stream in ("heading", "bearing", "turn")
    changes = []
    factor = abs(correction.multiply)
    units = {DEGREE: "in degrees per second" if stream == "turn" else "in degrees"} if is_angle else {}
    if stream == "speed":
        units = SPEED_UNITS
    elif stream in ("range", "tdoa", "path", "anchors"):
        units = LENGTH_UNITS | ({ROUND_TRIP: "round trips"} if stream == "range" else {})
    unit = next((words for known, words in units.items() if math.isclose(known, factor, rel_tol=1e-4)), None)
    if unit:
        changes.append(f"are {unit}")
    elif factor != 1:
        changes.append(f"have the wrong scale, and are {1 / factor:.4g} times what they should be")
    if correction.multiply < 0:
        changes.append("have the opposite sign" + (" (clockwise)" if is_angle else ""))
    if stream == "heading" and math.isclose(correction.add, np.pi / 2, abs_tol=0.01):
        changes.append("count from north (the y axis)")
    elif correction.add:
        too_large, too_small = DIRECTIONS.get(stream, ("large", "small"))
        direction = too_large if correction.add < 0 else too_small
        changes.append(f"have an offset, and are {abs(correction.add):.4g}{_unit(stream)} too {direction}")
    return changes


def _subject(stream: str, nodes: list[str | int] | None = None) -> str:
    noun = STREAMS.get(stream, (f"the values of {stream}", ""))[0]
    if not nodes:
        return noun
    return f"{noun} of {nodes[0]}" if len(nodes) == 1 else f"{noun} between {nodes[0]} and {nodes[1]}"


def _unit(stream: str) -> str:
    return STREAMS.get(stream, ("", ""))[1]


def _amount(size: float, stream: str) -> str:
    return f"{float(f'{size:.2g}'):g}{_unit(stream)}"


def _residual(state: State, disagreement: Disagreement, residuals: np.ndarray) -> str:
    """Return the RMS of the residuals of a disagreement with its unit, without the largest few."""
    sizes = np.abs(residuals * state.comparison.noise)[disagreement.rows]
    limit = np.nanquantile(sizes, 0.95) if state.comparison.is_robust and np.isfinite(sizes).any() else np.inf
    return _amount(_root_mean_square(sizes, limit**2), disagreement.stream)


def _root_mean_square(numbers: np.ndarray, largest_square: float) -> float:
    squares = np.minimum(numbers[~np.isnan(numbers)] ** 2, largest_square)
    return float(np.sqrt(squares.sum() / max(len(squares), 1)))


def _period_of(correction: CorrectionSettings) -> Period:
    since = -np.inf if correction.since is None else correction.since
    return since, np.inf if correction.until is None else correction.until


def _when(period: Period) -> str:
    since, until = period
    if since > 0.5:
        return f" from {since:.1f} s to {until:.1f} s" if np.isfinite(until) else f" from {since:.1f} s on"
    return f" until {until:.1f} s" if np.isfinite(until) else ""


def _capitalized(text: str) -> str:
    return text[0].upper() + text[1:]
