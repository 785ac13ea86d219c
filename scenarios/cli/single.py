"""Commands about one scenario."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from scenarios.cli.options import Force, Json, Out, ScenarioName, Sets, overrides

TraceFile = Annotated[
    str | None,
    Option("--trace", metavar="[FILE]", help="Write every frame, for Perfetto; by default to trace.json in --out."),
]


def run(
    scenario: ScenarioName,
    sets: Sets = None,
    out: Out = None,
    as_json: Json = False,
    force: Force = False,
    trace: TraceFile = None,
) -> None:
    """Simulate a scenario once."""
    from scenarios.api import single
    from scenarios.api.inputs import input_paths
    from scenarios.api.result import RUN_OUTPUTS
    from scenarios.runs.output_folder import OutputFolder, check_file, make_folder
    from scenarios.schema.scenario import load

    loaded = load(scenario, overrides(sets))
    inputs = input_paths(loaded)
    if out is not None:
        OutputFolder(out, force, inputs).check(RUN_OUTPUTS)
    path = None if trace is None else Path(trace or (out or Path()) / "trace.json")
    if path is not None:
        check_file(path, force, inputs, "Name another file, or add --force to replace it.")
        make_folder(path.parent)
    result = single.run(loaded, trace=path)
    print((result.to_json() if out is None else result._stored_json()) if as_json else result)
    if out is not None:
        result.save(out, force)
        if not as_json:
            print(f"Wrote {out}")


def check(
    scenario: ScenarioName, sets: Sets = None, as_json: Json = False, out: Out = None, force: Force = False
) -> None:
    """Is the scenario valid, and which nodes can be localized? With --out, it maps the best possible error."""
    from scenarios.api.checking import check

    found = check(scenario, overrides(sets))
    print(found.to_json() if as_json else found)
    if out is not None:
        found.save(out, force)
    if not as_json:
        print(
            "\nAdd --out DIR for a map of the best possible error." if out is None else f"\nMap: {out / 'report.html'}"
        )


def list_all(
    own: Annotated[list[str] | None, Argument(metavar="[FILE.py:CLASS]...", help="Your own, to list too.")] = None,
) -> None:
    """Show the presets, the tutorials, and the models with their parameters."""
    from scenarios.cli.starter import listing

    print(listing(own or []))


def new(
    preset: Annotated[str, Argument(metavar="NAME", help="A preset or a tutorial from `netsim list`.")],
    out: Annotated[
        Path | None, Option(metavar="PATH", help="A preset's file, in place of standard output; a tutorial's folder.")
    ] = None,
    force: Force = False,
) -> None:
    """Print a commented scenario to edit, or write a tutorial's files."""
    from scenarios.cli.starter import TUTORIALS, commented, tutorial_files
    from scenarios.runs.output_folder import check_file, write_files

    if preset in TUTORIALS:
        folder, contents = out or Path(), tutorial_files(preset)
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
