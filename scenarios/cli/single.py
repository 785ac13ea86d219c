"""Commands about one scenario."""

import shlex
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from netsim.errors import InputError, counted
from scenarios.cli.options import Force, Json, Out, ScenarioName, Sets, overrides

if TYPE_CHECKING:
    from scenarios.schema.scenario import Scenario

TraceFile = Annotated[
    str | None,
    Option(
        "--trace", metavar="[FILE]", help="Record every frame, for Perfetto. The default file is trace.json in --out."
    ),
]
PcapFile = Annotated[Path | None, Option(metavar="FILE", help="Record a radio's frames, for Wireshark.")]
# The studies take --protocols, so people try it here too. It is accepted only to say what to write instead.
MistakenProtocol = Annotated[str | None, Option("--protocol", "--protocols", hidden=True)]
Events = Annotated[
    bool, Option("--events", help="Write every send, reception, drop, update and fault to events.csv, in --out.")
]
EventNodes = Annotated[str | None, Option(metavar="ID,...", help="Write only the events at these nodes.")]
EventTimes = Annotated[
    str | None, Option(metavar="START:END", help="Write only the events between these times, in seconds.")
]
EventTypes = Annotated[
    str | None, Option(metavar="TYPE,...", help="Write only these types of event, such as send,drop.")
]
OptionalScenario = Annotated[
    str | None,
    Argument(metavar="[SCENARIO]", help="A TOML file, or a preset's name. The default is the preset first-run."),
]

DEFAULT_PRESET = "first-run"
NEXT_STEPS = f"""
That was the preset {DEFAULT_PRESET}. Here is what to try next.
  Lose 30 % of the frames:  netsim run --set link.loss=0.3
  Draw a map and a replay:  netsim run --out results/first
  Compare two protocols:    netsim compare {DEFAULT_PRESET} --protocols frugal,gbp
  Edit the scenario:        netsim new {DEFAULT_PRESET} --out my.toml
  See what else there is:   netsim list"""


def run(
    scenario: OptionalScenario = None,
    sets: Sets = None,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
    trace: TraceFile = None,
    events: Events = False,
    event_nodes: EventNodes = None,
    event_times: EventTimes = None,
    event_types: EventTypes = None,
    pcap: PcapFile = None,
    protocol: MistakenProtocol = None,
) -> None:
    """Simulate a scenario once. With no scenario, run a small example."""
    if protocol is not None:
        raise InputError(f"run has no option --protocol. Write --set {shlex.quote(f'protocol.name={protocol}')}")
    from scenarios.api import single
    from scenarios.api.inputs import input_paths
    from scenarios.api.result import EVENTS_FILE, RUN_OUTPUTS
    from scenarios.runs.output_folder import OutputFolder, check_file, make_folder, write_files
    from scenarios.schema.scenario import load

    loaded = load(DEFAULT_PRESET if scenario is None else scenario, overrides(sets))
    inputs = input_paths(loaded)
    if out is not None:
        OutputFolder(out, force, inputs).check([*RUN_OUTPUTS, *_path_outputs(loaded, out)])
    wanted_events = _event_limits(event_nodes, event_times, event_types) or events
    events_path = (out or Path()) / EVENTS_FILE
    if wanted_events:
        check_file(events_path, force, inputs, "Choose another --out, or add --force to replace it.")
    trace_path = None
    if trace is not None:
        default_path = (out or Path()) / "trace.json"
        trace_path = Path(trace or default_path)
        check_file(trace_path, force, inputs, "Name another file, or add --force to replace it.")
        if wanted_events and trace_path.resolve() == events_path.resolve():
            raise InputError(f"{trace_path}: is where --events writes. Name another file for --trace.")
        make_folder(trace_path.parent)
    if pcap is not None:
        check_file(pcap, force, inputs, "Name another file, or add --force to replace it.")
        outputs = [events_path, *(out / name for name in RUN_OUTPUTS if out is not None)]
        if pcap.resolve() in [path.resolve() for path in outputs]:
            raise InputError(f"{pcap}: is the name of one of the run's results. Name another file for --pcap.")
        make_folder(pcap.parent)
    result = single.run(loaded, pcap=pcap, trace=trace_path, events=wanted_events)
    if not as_json:
        print(result)
    elif out is None:
        print(result.to_json())
    else:
        print(result._stored_json())
    if out is not None:
        result.save(out, force)
    elif wanted_events:
        write_files(Path(), result._event_files())
    if as_json:
        return
    if result.events is not None:
        print(f"Wrote {counted(len(result.events), 'event')} to {events_path}.")
    if out is not None:
        print(f"Wrote the results to {out}. Open {out / 'report.html'} to see them.")
    if scenario is None:
        print(NEXT_STEPS)


def _path_outputs(scenario: "Scenario", out: Path) -> list[str]:
    """The TUM files that a run would write. Their names need the nodes, so they are found only if one may clash."""
    if not (out / "paths").exists():
        return []
    from scenarios.reports.run_files import tum_names
    from scenarios.runs.runner import instance_of
    from scenarios.world.tracks import Tracked

    instance = instance_of(scenario)
    if not isinstance(instance, Tracked):
        return []
    ids = list(compress(instance.layout.ids, instance.estimating))
    true_paths = compress(tum_names(ids, of_truth=True), instance.scored[instance.estimating])
    return [*tum_names(ids, of_truth=False), *true_paths]


def _event_limits(nodes: str | None, times: str | None, types: str | None) -> dict[str, Any]:
    """Turn the options that limit the event log into the argument `events` of `netsim.run`."""
    limits: dict[str, Any] = {}
    if nodes is not None:
        limits["nodes"] = [name.strip() for name in nodes.split(",")]
    if times is not None:
        limits["times"] = [time.strip() or None for time in times.split(":")]
    if types is not None:
        limits["types"] = [name.strip() for name in types.split(",")]
    return limits


def check(
    scenario: ScenarioName, sets: Sets = None, as_json: Json = False, out: Out = None, force: Force = False
) -> None:
    """Check that a scenario is valid, and show which nodes can be localized.

    With --out, it also draws a map of the best possible error.
    """
    from scenarios.api.checking import check

    checked = check(scenario, overrides(sets))
    print(checked.to_json() if as_json else checked)
    if out is not None:
        checked.save(out, force)
    if as_json:
        return
    if out is None:
        print("\nAdd --out DIR for a map of the best possible error.")
    else:
        print(f"\nMap: {out / 'report.html'}")


def list_all(
    topics: Annotated[
        list[str] | None,
        Argument(
            metavar="[NAME]...",
            help="What to show in detail: a name from the list, a kind such as protocols, your own FILE.py:CLASS, "
            "or all.",
        ),
    ] = None,
) -> None:
    """List the presets, tutorials and models, or show the details of some."""
    from scenarios.cli import listing

    print(listing.details(topics) if topics else listing.overview())


def new(
    preset: Annotated[str, Argument(metavar="NAME", help="A preset or a tutorial from `netsim list`.")],
    out: Annotated[
        Path | None, Option(metavar="PATH", help="The file to write a preset to, or the folder to write a tutorial to.")
    ] = None,
    force: Force = False,
) -> None:
    """Print a commented scenario to edit, or write a tutorial's files."""
    from scenarios.cli.starter import TUTORIALS, commented, tutorial_files
    from scenarios.runs.output_folder import check_file, write_files

    if preset in TUTORIALS:
        folder = out or Path()
        contents = tutorial_files(preset)
        for name in contents:
            check_file(folder / name, force)
        write_files(folder, contents)
        print("Wrote", ", ".join(str(folder / name) for name in contents))
        return
    text = commented(preset)
    if out is None:
        print(text, end="")
    else:
        check_file(out, force, advice="Choose another name, or add --force to replace it.")
        write_files(out.parent, {out.name: text.encode()})
