"""Decides which streams of a recording to compare, and in which order."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from scenarios.diagnosis.streams import candidates
from scenarios.diagnosis.streams.against_odometry import AgainstOdometry
from scenarios.diagnosis.streams.against_paths import AcrossJump, AgainstPaths, Reference, true_reference
from scenarios.diagnosis.streams.among_anchors import AmongAnchors
from scenarios.diagnosis.streams.candidates import Suspects
from scenarios.diagnosis.streams.comparison import ALWAYS, Comparison, Fit, Period, StreamHypothesis
from scenarios.diagnosis.streams.models import Models, Noise, is_to_anchor
from scenarios.diagnosis.streams.search import Answer, Cause, Finding, Question, State, answer
from scenarios.diagnosis.streams.wording import Report
from scenarios.world.streams import TIME, MeasuredData, Streams, X, Z, poses_at

ENOUGH_TRUTH = 0.8  # the share of the measurements that true paths must cover, to make a fit without them needless


def check_recording(measured: MeasuredData) -> tuple[list[str], list[int]]:
    """Return warnings of faults in a recording of moving nodes, and the addresses of the nodes that they blame."""
    with np.errstate(all="ignore"):  # a wrong hypothesis may overflow, and then simply fits badly
        report = _Checks(measured).run()
    return report.warnings, report.blamed


class _Checks:
    """Asks the questions in turn. Each sees the streams with the faults corrected that were found before."""

    def __init__(self, measured: MeasuredData) -> None:
        self.models = Models(measured)
        self.streams, self.truth = true_reference(self.models.checkable(measured.streams))
        self.odometry_noise = measured.settings.measure.odometry_noise
        self.report = Report(measured)
        self._noise = (self.streams.values, Noise(self.models, self.streams.values))

    def run(self) -> Report:
        """Check the measurements, and then the odometry against the path that they support."""
        with_truth = self._ask(self._against_truth()) if self.streams.paths else None
        if with_truth and not with_truth.disagreements and self._truth_share(with_truth) >= ENOUGH_TRUTH:
            self.report.add_excess_noise(with_truth, self._noise_of(self.streams))
            self._check_odometry(self.streams.paths, self.truth)
            return self.report

        warning_count = len(self.report.warnings)
        without_truth = self._check_without_truth()
        was_corrected = len(self.report.warnings) > warning_count  # that fault may have hidden another
        if with_truth and (self._fill_in_heights(without_truth) or was_corrected):
            with_truth = self._ask(self._against_truth())
        if self.report.add_disagreement(without_truth, "the other measurements and the anchors' positions"):
            return self.report
        self.report.add_excess_noise(without_truth, self._noise_of(self.streams))
        is_truth_blamed = with_truth and self.report.add_disagreement(with_truth, "the true path", agree_alone=True)

        true_paths = {} if is_truth_blamed else self.streams.paths
        self._check_odometry(true_paths, self.truth)
        if not is_to_anchor(self.streams.values, self.streams.is_anchor).all():
            self._check_peers(*_fitted_paths(without_truth))
        if self.streams.odometry.keys() - true_paths.keys():
            paths, reference = _fitted_paths(without_truth, in_plane=True)
            self._check_odometry({node: path for node, path in paths.items() if node not in true_paths}, reference)
        return self.report

    def _ask(self, question: Question) -> State:
        """Report the faults that a question finds, correct them, and return the state that remains."""
        return self._accept(answer(question, self.streams))

    def _accept(self, reply: Answer) -> State:
        for finding in reply.findings:
            self.report.add_finding(finding)
        self.streams = reply.state.streams
        return reply.state

    def _noise_of(self, streams: Streams) -> Noise:
        if self._noise[0] is not streams.values:
            self._noise = (streams.values, Noise(self.models, streams.values))
        return self._noise[1]

    def _truth_share(self, state: State) -> float:
        with_path = np.isin(self.streams.values.node, list(self.streams.paths)).mean()
        was_left_out = any(cause.correction.stream == "path" for cause in self.report.causes)
        return float(with_path * (was_left_out or np.mean(~np.isnan(state.fit.residuals))))

    def _fill_in_heights(self, without_truth: State) -> bool:
        """Give the fitted heights to true paths that need a z and have none. Tell whether there were such paths."""
        flat = [node for node, path in self.streams.paths.items() if np.isnan(path[:, Z]).all()]
        if not (flat and self.models.heights_change):
            return False
        fitted, reference = _fitted_paths(without_truth)
        paths = dict(self.streams.paths)
        for node in fitted.keys() & flat:
            paths[node] = paths[node].copy()
            paths[node][:, Z] = poses_at(fitted[node], paths[node][:, TIME], reference.gaps[node])[:, Z]
        self.streams = replace(self.streams, paths=paths)
        return True

    def _measurement_hypotheses(self, streams: Streams, comparison: Comparison, fit: Fit) -> Iterator[StreamHypothesis]:
        suspects = Suspects(streams, comparison.labels, fit.residuals)
        lengths = {kind for kind, is_length in zip(streams.kinds, self.models.is_length, strict=True) if is_length}
        yield from candidates.of_measurements(suspects, comparison.labels, lengths, is_timed=True)
        yield from candidates.of_worst_link(suspects, comparison.labels, fit.residuals)
        if suspects.anchors:
            yield from candidates.of_anchors(suspects, heights_are_known=not self.models.heights_change)

    def _against_truth(self) -> Question:
        def compare(streams: Streams, period: Period) -> Comparison:
            return AgainstPaths(streams, self._noise_of(streams), self.truth, period)

        def hypotheses(streams: Streams, comparison: Comparison, fit: Fit) -> Iterator[StreamHypothesis]:
            yield from self._measurement_hypotheses(streams, comparison, fit)
            has_bearings = self.models.is_angle[comparison.labels.kind].any() and candidates.has_headings(streams)
            yield from candidates.of_paths(Suspects(streams, comparison.labels, fit.residuals), has_bearings)

        def cross_check(streams: Streams) -> Comparison:
            return AgainstOdometry(streams, self.truth, self.odometry_noise)

        return Question(compare, hypotheses, cross_check if self.streams.odometry else None)

    def _check_without_truth(self) -> State:
        """Look for ids that are swapped midway, and compare the measurements of the anchors with each other."""

        def across_jump(streams: Streams, period: Period) -> Comparison:
            return AcrossJump(streams, self._noise_of(streams), period)

        def swaps(streams: Streams, comparison: Comparison, fit: Fit) -> Iterator[StreamHypothesis]:
            assert isinstance(comparison, AcrossJump) and comparison.moment is not None
            for swap in candidates.of_swapped_movers(Suspects(streams, comparison.labels, fit.residuals)):
                yield swap.during((comparison.moment, np.inf))

        def among_anchors(streams: Streams, period: Period) -> Comparison:
            return AmongAnchors(streams, self._noise_of(streams), period)

        if (~self.streams.is_anchor).sum() > 1:
            self._ask(Question(across_jump, swaps))
        reply = answer(Question(among_anchors, self._measurement_hypotheses), self.streams)
        if [finding.cause.kind for finding in reply.findings] == ["unexplained"]:
            late = self._late_anchor(reply.state)
            if late.findings:
                self._accept(late)
                return self._ask(Question(among_anchors, self._measurement_hypotheses))
        return self._accept(reply)

    def _late_anchor(self, without_it: State) -> Answer:
        """Try time shifts on an anchor that disagrees, against the paths that the other anchors give."""

        def hypotheses(streams: Streams, comparison: Comparison, fit: Fit) -> Iterator[StreamHypothesis]:
            return candidates.of_late_anchors(Suspects(streams, comparison.labels, fit.residuals))

        return answer(Question(self._against_fitted(*_fitted_paths(without_it)), hypotheses), self.streams)

    def _check_peers(self, paths: dict[int, np.ndarray], reference: Reference) -> None:
        """Compare what moving nodes measured of each other with the paths that the anchors give them."""

        def hypotheses(streams: Streams, comparison: Comparison, fit: Fit) -> Iterator[StreamHypothesis]:
            suspects = Suspects(streams, comparison.labels, fit.residuals)
            return candidates.of_worst_link(suspects, comparison.labels, fit.residuals)

        state = self._ask(Question(self._against_fitted(paths, reference, between_movers=True), hypotheses))
        self.report.add_disagreement(state, "the moving nodes' measurements of the anchors")

    def _against_fitted(
        self, paths: dict[int, np.ndarray], reference: Reference, between_movers: bool = False
    ) -> Callable[[Streams, Period], Comparison]:
        def compare(streams: Streams, period: Period) -> Comparison:
            values = streams.values
            fitted = replace(streams, paths=paths)
            kept = streams.is_anchor[values.other] != between_movers
            for node in paths:  # the paths of a long recording cover only a sample of it
                rows = kept & (values.node == node)
                kept[rows] = ~np.isnan(reference.poses(fitted, node, values.time[rows])[:, X])
            return AgainstPaths(replace(fitted, values=values[kept]), self._noise_of(streams), reference, period)

        return compare

    def _check_odometry(self, paths: dict[int, np.ndarray], reference: Reference) -> None:
        if paths.keys().isdisjoint(self.streams.odometry):
            return

        def compare(streams: Streams, period: Period = ALWAYS) -> Comparison:
            return AgainstOdometry(streams, reference, self.odometry_noise, period)

        def hypotheses(streams: Streams, comparison: Comparison, fit: Fit) -> Iterator[StreamHypothesis]:
            suspects = Suspects(streams, comparison.labels, fit.residuals)
            return candidates.of_odometry(suspects, is_path_true=not reference.is_fitted)

        reply = answer(Question(compare, hypotheses), replace(self.streams, paths=paths))
        if reference.is_fitted:
            reply = replace(reply, findings=[_as_bearings(finding) for finding in reply.findings])
        self.report.add_odometry(reply, "the measurements" if reference.is_fitted else "the true path")


def _fitted_paths(state: State, in_plane: bool = False) -> tuple[dict[int, np.ndarray], Reference]:
    assert isinstance(state.comparison, AmongAnchors)
    if not len(state.comparison.labels):
        return {}, Reference({}, {}, is_fitted=True)
    return state.comparison.fitted_paths(state.fit, in_plane)


def _as_bearings(finding: Finding) -> Finding:
    """A fitted heading comes from the bearings, so an offset in it is the opposite offset in them."""

    def translated(cause: Cause) -> Cause:
        if cause.correction.stream != "heading":
            return cause
        return Cause(
            cause.kind, cause.correction.model_copy(update={"stream": "bearing", "add": -cause.correction.add})
        )

    return replace(finding, cause=translated(finding.cause), others=[translated(other) for other in finding.others])
