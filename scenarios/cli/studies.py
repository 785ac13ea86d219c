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
Protocols = Annotated[str | None, Option(metavar="A,B", help="The protocols to set side by side.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Labels = Annotated[
    list[str] | None, Option("--label", metavar="OLD=NEW", help="Rename a label in figures and LaTeX. May be repeated.")
]
Folder = Annotated[Path, Option(metavar="DIR", help="The folder to write to.")]
INTERRUPTED = 130


def demo(out: Folder = Path("netsim-demo"), jobs: Jobs = None) -> None:
    """Answer the three questions for a small network, follow some robots, and write the report."""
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
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Run every combination of settings on the same instances."""
    _study("sweep", scenario, sets, out, as_json, vary=varied(vary), trials=trials, jobs=jobs, cluster=cluster)


def compare(
    scenario: ScenarioName,
    schedules: Annotated[
        str | None,
        Option(metavar="A,B", help="By default sync, barrier and two kinds of async, under four conditions."),
    ] = None,
    protocols: Protocols = None,
    vary: Vary = None,
    sets: Sets = None,
    trials: Trials = 30,
    out: Out = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Synchronous or asynchronous? Or which protocol? The first key varied is compared, under each of the others."""
    _study(
        "compare",
        scenario,
        sets,
        out,
        as_json,
        vary=_contenders(protocols, vary, schedules),
        trials=trials,
        jobs=jobs,
        cluster=cluster,
    )


def cost(
    scenario: ScenarioName,
    ratios: Annotated[str | None, Option(metavar="A,B", help="Targets, as multiples of the reference's RMSE.")] = None,
    rmses: Annotated[str | None, Option(metavar="A,B", help="Targets, in metres.")] = None,
    sizes: Annotated[
        str | None, Option(metavar="A,B", help="Numbers of unknowns. The default is half and twice.")
    ] = None,
    periods: Annotated[str | None, Option(metavar="A,B", help="For nodes that move: seconds between updates.")] = None,
    protocols: Protocols = None,
    vary: Vary = None,
    sets: Sets = None,
    trials: Trials = 30,
    out: Out = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """How many messages to converge, against accuracy and against size?"""
    lists = {
        "vary": _contenders(protocols, vary),
        "ratios": numbers("--ratios", ratios),
        "rmses": numbers("--rmses", rmses),
        "sizes": numbers("--sizes", sizes),
        "periods": numbers("--periods", periods),
    }
    _study("cost", scenario, sets, out, as_json, trials=trials, jobs=jobs, cluster=cluster, **lists)


def stress(
    scenario: ScenarioName,
    losses: Annotated[str | None, Option(metavar="A,B", help="The default is 0 to 0.9 in steps of 0.1.")] = None,
    bursts: Annotated[
        str | None, Option(metavar="A,B", help="Mean burst lengths in frames, or none. The default is 10.")
    ] = None,
    burst_times: Annotated[
        str | None,
        Option(metavar="A,B", help="The same in seconds; with --protocols or --vary, 10 periods by default."),
    ] = None,
    latencies: Annotated[str | None, Option(metavar="A,B", help="Latencies to try, in seconds, or none.")] = None,
    longer: Annotated[
        int, Option(metavar="N", help="Run a trial that fails again, with this many times the rounds.")
    ] = 4,
    protocols: Protocols = None,
    vary: Vary = None,
    level: Annotated[float, Option(metavar="SHARE", help="The success rate that must be kept.")] = 0.8,
    sets: Sets = None,
    trials: Trials = 40,
    out: Out = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """How much loss can it take?"""
    lists: dict[str, Any] = {"vary": _contenders(protocols, vary), "longer": longer}
    for name, text in (("bursts", bursts), ("burst_times", burst_times), ("latencies", latencies)):
        if text is not None:
            lists[name] = [burst for burst in values("", text) if burst != "none"]
    if losses:
        lists["losses"] = numbers("--losses", losses)
    _study("stress", scenario, sets, out, as_json, level=level, trials=trials, jobs=jobs, cluster=cluster, **lists)


def scale(
    scenario: ScenarioName,
    sizes: Annotated[
        str | None, Option(metavar="A,B", help="Numbers of unknowns. The default is 1, 3 and 10 times as many.")
    ] = None,
    protocols: Protocols = None,
    vary: Vary = None,
    sets: Sets = None,
    trials: Trials = 20,
    out: Out = None,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Distributed or centralized? By default frugal against collect, as the network grows and things go wrong."""
    lists = {"vary": _contenders(protocols, vary), "sizes": numbers("--sizes", sizes)}
    _study("scale", scenario, sets, out, as_json, trials=trials, jobs=jobs, cluster=cluster, **lists)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that was given as --out.")], labels: Labels = None
) -> None:
    """Draw a report again from what is stored, without simulating."""
    from scenarios.api.result import Result
    from scenarios.api.sweep import Sweep
    from scenarios.cli import demo
    from scenarios.reports.study_files import write_study
    from scenarios.runs.output_folder import OutputFolder
    from scenarios.studies import store
    from scenarios.studies.study import Study

    if demo.is_demo(folder):
        demo.write_demo(folder, renamed(labels))
    elif (folder / "result.json").is_file():
        OutputFolder(folder).update(Result.load(folder)._drawn_files(renamed(labels)))
    elif (folder / store.FILE).is_file():
        with store.exclusive(folder):
            write_study(found := Study.load(folder), folder, renamed(labels))
        print(Sweep(found), end="\n\n")
    else:
        raise InputError(f"{folder}: holds no result.json and no {store.FILE}. Name a folder that was given as --out.")
    print(f"Report: {folder / 'report.html'}")


def reproduce(
    paper: Annotated[str, Argument(metavar="PAPER", help="gholami, chen, mirzaeifard, krska or keskin.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="The default is results/PAPER.")] = None,
    trials: Annotated[int | None, Option(metavar="N", help="The default takes a few minutes.")] = None,
    jobs: Jobs = None,
    force: Force = False,
) -> None:
    """Draw a paper's experiments, and then its algorithm under loss and asynchrony."""
    from scenarios.papers.reproduction import reproduce

    out = out or Path("results", paper)
    print(reproduce(paper, out, trials, jobs, force).as_text())
    print(f"\nReport: {out / 'report.html'}")


def leaderboard(
    own: Annotated[list[str] | None, Argument(metavar="[FILE.py:CLASS]...", help="Your own, to rank too.")] = None,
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


def _contenders(protocols: str | None, vary: list[str] | None, schedules: str | None = None) -> dict[str, list[Any]]:
    named = [f"{key}={text}" for key, text in (("protocol.name", protocols), ("schedule.mode", schedules)) if text]
    return varied(named + (vary or []))


def _study(name: str, scenario: str, sets: list[str] | None, out: Path | None, as_json: bool, **arguments: Any) -> None:
    with _resumable(out):
        from scenarios.api import studies

        found: Sweep = getattr(studies, name)(scenario, overrides=overrides(sets), out=out, progress=True, **arguments)
        print(found.to_json() if as_json else found)
    if not as_json:
        print(f"\nReport: {out / 'report.html'}" if out else "\nAdd --out DIR to keep the trials, figures and report.")
    if failures := found.failures:
        print(
            *failures[:3], f"netsim: {len(failures):,} of {len(found.trials):,} runs failed.", sep="\n", file=sys.stderr
        )
        raise Exit(1)


@contextmanager
def _resumable(out: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        kept = f"Finished trials are kept in {out}: run the same command to resume."
        print("\nStopped.", kept if out else "Give --out to keep trials and resume.", file=sys.stderr)
        raise Exit(INTERRUPTED) from None
