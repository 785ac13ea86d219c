"""Commands that make many runs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from netsim.errors import InputError
from scenarios.cli.options import (
    Force,
    Jobs,
    Json,
    Out,
    ScenarioName,
    Sets,
    Trials,
    numbers,
    overrides,
    renamed,
    values,
    varied,
)

if TYPE_CHECKING:
    from scenarios.api.sweep import Sweep

Vary = Annotated[list[str] | None, Option(metavar="KEY=A,B,C", help="A setting and its values. May be repeated.")]
Protocols = Annotated[
    str | None,
    Option(metavar="A,B", help='The protocols to set side by side. Each may have parameters: "admm(penalty=5),ppb".'),
]
Tune = Annotated[
    bool, Option("--tune", help="First let each candidate choose its parameters, on other seeds than those scored.")
]
Sensitivity = Annotated[
    bool, Option("--sensitivity", help="Test the verdicts against the settings that you did not choose.")
]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Labels = Annotated[
    list[str] | None, Option("--label", metavar="OLD=NEW", help="Rename a label in figures and LaTeX. May be repeated.")
]
Against = Annotated[
    str | None, Option(metavar="COST", help="Draw the median error against rounds, time, frames, bytes or energy.")
]
Folder = Annotated[Path, Option(metavar="DIR", help="The folder to write to.")]
INTERRUPTED = 130  # the exit status after Ctrl-C
MOST_FAILURES_SHOWN = 3


def demo(out: Folder = Path("netsim-demo"), jobs: Jobs = None) -> None:
    """Study messages, schedules and loss on a small network, track some robots, and write a report."""
    with _resumable(out):
        from scenarios.cli.demo import demo

        page = demo(out, jobs)
    print(page.as_text(), f"Report: {out / 'report.html'}", sep="\n\n")


def sweep(
    scenario: ScenarioName,
    vary: Vary = None,
    sets: Sets = None,
    trials: Trials = 20,
    out: Out = None,
    against: Against = None,
    labels: Labels = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Run every combination of some settings on the same random instances."""
    _study(
        "sweep",
        scenario,
        sets,
        out,
        as_json,
        vary=_candidates(None, vary),
        trials=trials,
        against=against,
        labels=renamed(labels),
        jobs=jobs,
        cluster=cluster,
    )


def compare(
    scenario: ScenarioName,
    schedules: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="The default schedules are sync, barrier and two kinds of async, under four conditions.",
        ),
    ] = None,
    protocols: Protocols = None,
    vary: Vary = None,
    sets: Sets = None,
    tune: Tune = False,
    sensitivity: Sensitivity = False,
    trials: Trials = 30,
    out: Out = None,
    against: Against = None,
    labels: Labels = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Compare synchronous with asynchronous updates, or one protocol with another.

    The values of the first key that is varied are compared, under each combination of the other keys.
    """
    _study(
        "compare",
        scenario,
        sets,
        out,
        as_json,
        vary=_candidates(protocols, vary, schedules),
        tune=tune,
        sensitivity=sensitivity,
        trials=trials,
        against=against,
        labels=renamed(labels),
        jobs=jobs,
        cluster=cluster,
    )


def cost(
    scenario: ScenarioName,
    ratios: Annotated[
        str | None, Option(metavar="A,B", help="Targets, as multiples of the RMSE of the centralized reference.")
    ] = None,
    rmses: Annotated[str | None, Option(metavar="A,B", help="Targets, in metres.")] = None,
    sizes: Annotated[
        str | None, Option(metavar="A,B", help="Numbers of unknown nodes. The default is half and twice as many.")
    ] = None,
    periods: Annotated[str | None, Option(metavar="A,B", help="For nodes that move: seconds between updates.")] = None,
    protocols: Protocols = None,
    vary: Vary = None,
    sets: Sets = None,
    tune: Tune = False,
    sensitivity: Sensitivity = False,
    trials: Trials = 30,
    out: Out = None,
    against: Against = None,
    labels: Labels = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Count the messages needed to converge, against the target accuracy and the size of the network."""
    arguments = {
        "vary": _candidates(protocols, vary),
        "ratios": numbers("--ratios", ratios),
        "rmses": numbers("--rmses", rmses),
        "sizes": numbers("--sizes", sizes),
        "periods": numbers("--periods", periods),
    }
    _study(
        "cost",
        scenario,
        sets,
        out,
        as_json,
        tune=tune,
        sensitivity=sensitivity,
        trials=trials,
        against=against,
        labels=renamed(labels),
        jobs=jobs,
        cluster=cluster,
        **arguments,
    )


def stress(
    scenario: ScenarioName,
    losses: Annotated[
        str | None, Option(metavar="A,B", help="Loss rates. The default is 0 to 0.9 in steps of 0.1.")
    ] = None,
    bursts: Annotated[
        str | None, Option(metavar="A,B", help="Mean burst lengths in frames, or none. The default is 10.")
    ] = None,
    burst_times: Annotated[
        str | None,
        Option(
            metavar="A,B", help="Mean burst lengths in seconds. With --protocols or --vary, the default is 10 periods."
        ),
    ] = None,
    latencies: Annotated[str | None, Option(metavar="A,B", help="Latencies to try, in seconds, or none.")] = None,
    longer: Annotated[
        int, Option(metavar="N", help="Run a trial that fails again, with this many times the rounds.")
    ] = 4,
    protocols: Protocols = None,
    vary: Vary = None,
    level: Annotated[float, Option(metavar="SHARE", help="The success rate that must be kept.")] = 0.8,
    sets: Sets = None,
    tune: Tune = False,
    sensitivity: Sensitivity = False,
    trials: Trials = 40,
    out: Out = None,
    against: Against = None,
    labels: Labels = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Find how much packet loss a protocol can take."""
    arguments: dict[str, Any] = {"vary": _candidates(protocols, vary), "longer": longer}
    for name, text in (("bursts", bursts), ("burst_times", burst_times), ("latencies", latencies)):
        if text is not None:
            arguments[name] = [value for value in values("", text) if value != "none"]
    if losses:
        arguments["losses"] = numbers("--losses", losses)
    _study(
        "stress",
        scenario,
        sets,
        out,
        as_json,
        level=level,
        tune=tune,
        sensitivity=sensitivity,
        trials=trials,
        against=against,
        labels=renamed(labels),
        jobs=jobs,
        cluster=cluster,
        **arguments,
    )


def scale(
    scenario: ScenarioName,
    sizes: Annotated[
        str | None, Option(metavar="A,B", help="Numbers of unknown nodes. The default is 1, 3 and 10 times as many.")
    ] = None,
    protocols: Protocols = None,
    vary: Vary = None,
    sets: Sets = None,
    tune: Tune = False,
    sensitivity: Sensitivity = False,
    trials: Trials = 20,
    out: Out = None,
    against: Against = None,
    labels: Labels = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Compare distributed with centralized localization as the network grows.

    By default, frugal is compared with collect: without loss, under loss, and when nodes die.
    """
    arguments = {"vary": _candidates(protocols, vary), "sizes": numbers("--sizes", sizes)}
    _study(
        "scale",
        scenario,
        sets,
        out,
        as_json,
        tune=tune,
        sensitivity=sensitivity,
        trials=trials,
        against=against,
        labels=renamed(labels),
        jobs=jobs,
        cluster=cluster,
        **arguments,
    )


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that was given as --out.")],
    labels: Labels = None,
    against: Against = None,
) -> None:
    """Draw a report again from what is stored, without simulating."""
    from scenarios.api.result import Result
    from scenarios.api.sweep import Sweep
    from scenarios.cli import demo
    from scenarios.reports.study_files import write_study
    from scenarios.runs.output_folder import OutputFolder
    from scenarios.studies import store
    from scenarios.studies.curves import check_against
    from scenarios.studies.study import Study

    if against is not None:
        check_against(against)
        if demo.is_demo(folder) or (folder / "result.json").is_file():
            raise InputError(f"{folder}: --against draws the trials of one study. Name a folder with a {store.FILE}.")
    if demo.is_demo(folder):
        demo.write_demo(folder, renamed(labels))
    elif (folder / "result.json").is_file():
        OutputFolder(folder).update(Result.load(folder)._drawn_files(renamed(labels)))
    elif (folder / store.FILE).is_file():
        with store.exclusive(folder):
            study = Study.load(folder)
            write_study(study, folder, renamed(labels), against=against)
        print(Sweep(study, against=against), end="\n\n")
    else:
        raise InputError(f"{folder}: holds no result.json and no {store.FILE}. Name a folder that was given as --out.")
    print(f"Report: {folder / 'report.html'}")


def reproduce(
    paper: Annotated[str, Argument(metavar="PAPER", help="One of gholami, chen, mirzaeifard, krska or keskin.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder to write to. The default is results/PAPER.")
    ] = None,
    trials: Annotated[
        int | None, Option(metavar="N", help="The number of trials. The default takes a few minutes.")
    ] = None,
    jobs: Jobs = None,
    force: Force = False,
) -> None:
    """Repeat a paper's experiments, and then try its algorithm under loss and asynchrony."""
    from scenarios.papers.reproduction import reproduce

    out = out or Path("results", paper)
    print(reproduce(paper, out, trials, jobs, force).as_text())
    print(f"\nReport: {out / 'report.html'}")


def leaderboard(
    own: Annotated[
        list[str] | None, Argument(metavar="[FILE.py:CLASS]...", help="Your own protocols, to rank with the others.")
    ] = None,
    out: Folder = Path("results/leaderboard"),
    trials: Trials = 20,
    jobs: Jobs = None,
    cluster: Cluster = None,
) -> None:
    """Rank every cooperative protocol on the standard presets."""
    with _resumable(out):
        from scenarios.papers.leaderboard import leaderboard

        print(leaderboard(out, trials, own or [], jobs=jobs, cluster=cluster, progress=True).as_text())
    print(f"\nReport: {out / 'report.html'}")


def _candidates(protocols: str | None, vary: list[str] | None, schedules: str | None = None) -> dict[str, list[Any]]:
    """Parse --protocols and --schedules, which are short forms of --vary, and then --vary itself."""
    from scenarios.studies.candidate_settings import split_at_commas

    texts = []
    if protocols:
        texts.append(f"protocol.name={protocols}")
    if schedules:
        texts.append(f"schedule.mode={schedules}")
    texts += vary or []
    values_by_key = varied(texts)
    for text in texts:
        key, _, names = text.partition("=")
        if key.strip() == "protocol.name":  # a comma between a candidate's parameters does not end the candidate
            values_by_key["protocol.name"] = [name.strip("\"'") for name in split_at_commas(names)]
    return values_by_key


def _study(name: str, scenario: str, sets: list[str] | None, out: Path | None, as_json: bool, **arguments: Any) -> None:
    """Call the API's function of that name, print its outcome, and exit with status 1 if any run failed."""
    with _resumable(out):
        from scenarios.api import studies

        run_study = getattr(studies, name)
        study: Sweep = run_study(scenario, overrides=overrides(sets), out=out, progress=True, **arguments)
        print(study.to_json() if as_json else study)
    if not as_json:
        print(f"\nReport: {out / 'report.html'}" if out else "\nAdd --out DIR to keep the trials, figures and report.")
    failures = study.failures
    if failures:
        for failure in failures[:MOST_FAILURES_SHOWN]:
            print(failure, file=sys.stderr)
        print(f"netsim: {len(failures):,} of {len(study.trials):,} runs failed.", file=sys.stderr)
        raise Exit(1)


@contextmanager
def _resumable(out: Path | None) -> Iterator[None]:
    """On Ctrl-C, say how the study can be resumed."""
    try:
        yield
    except KeyboardInterrupt:
        kept = f"Finished trials are kept in {out}: run the same command to resume."
        print("\nStopped.", kept if out else "Give --out to keep trials and resume.", file=sys.stderr)
        raise Exit(INTERRUPTED) from None
