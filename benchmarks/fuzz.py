"""Fuzzes one reader, outside CI: `pip install atheris`, then `python -m benchmarks.fuzz nodes -max_total_time=180`.

Whatever ends in other than an InputError stops it, and is saved as crash-….
"""

import io
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["scenarios.inputs", "scenarios.schema.files"]):
    from netsim.errors import InputError
    from scenarios.inputs import k7_file, movement, nodes_file, ranges_file, recording, walls_file
    from scenarios.inputs.logs import mrclam
    from scenarios.inputs.logs.reader import Source, read_logs
    from scenarios.schema.files import InputFile, is_timed

FIELD = Path(__file__).parent.parent / "tests" / "cases" / "field"
NODES = InputFile("nodes.csv", (FIELD / "units-row" / "nodes.csv").read_bytes())
KINDS = ("range", "bearing", "rss")
ROBOT = {
    "Barcodes.dat": b"1 5\n2 14\n",
    "Landmark_Groundtruth.dat": b"2 1.0 2.0\n",
    "Robot1_Measurement.dat": b"1.0 14 2.2 0.1\n2.0 14 2.1 0.1\n",
    "Robot1_Odometry.dat": b"1.0 0.1 0.0\n",
    "Robot1_Groundtruth.dat": b"1.0 0 0 0\n2.0 0.1 0 0\n",
}


def archive(names, content):
    """The content's parts, which bars divide, as files."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as folder:
        for name, part in zip(names, content.split(b"||"), strict=False):
            folder.writestr(name, part)
    return InputFile("folder", packed.getvalue())


def ranges(file):
    with suppress(InputError):
        ranges_file.read_ranges((file,), nodes_file.read_nodes(NODES), None)
    ranges_file.read_ranges((file,), ranges_file.nodes_in((file,)), None)


def tables(file):
    folder = archive(["ranges.csv", "paths.csv", "odometry.csv"], file.content)
    recording.from_zero(read_logs(Source(folder, KINDS, is_timed(folder), NODES)))


# By name: the reader, and samples to start from.
READERS = {
    "nodes": (nodes_file.read_nodes, [path.read_bytes() for path in FIELD.glob("*/nodes.csv")]),
    "ranges": (ranges, [*map(Path.read_bytes, FIELD.glob("*/ranges.csv")), b",A,B,t\nA,0,,5\nB,,0,8\nt,5,8,0\n"]),
    "walls": (walls_file.read_walls, [b"x1,y1,x2,y2,material,thickness (cm),loss\n0,0,5,0,brick,12,3\n1,1,1,4,,,\n"]),
    "recording": (
        tables,
        [
            b"time,from,to,range,bearing\n0.5,t,A,5,0.1\n1.5,t,B,9,\n||time,id,x,y\n0,t,1,1\n2,t,2,1\n||t,id,v,omega\n0,t,1,0\n",
            b"date,tag,anchor,rssi\n2025-01-01 10:00:00.5,t,A,-60\n2025-01-01T10:00:01Z,t,B,-61\n",
        ],
    ),
    "mrclam": (
        lambda file: recording.from_zero(mrclam.read_mrclam(archive(ROBOT, file.content), KINDS)),
        [b"||".join(ROBOT.values())],
    ),
    "movement": (
        movement.read_movement,
        [
            b"time,id,x,y\n0,a,1,1\n2,a,2,1\n",
            b'$node_(0) set X_ 1\n$node_(0) set Y_ 1\n$ns_ at 1 "$node_(0) setdest 5 5 2"\n',
        ],
    ),
    "k7": (
        lambda file: k7_file.read_k7(file, None),
        [b"datetime,src,dst,channel,mean_rssi,pdr\n2020-01-01,1,2,11,-70,0.8\n"],
    ),
}

if __name__ == "__main__":
    reader, samples = READERS[sys.argv.pop(1)]
    warnings.simplefilter("error", RuntimeWarning)

    def attempt(content):
        with suppress(InputError):
            reader(InputFile("given.csv", content))

    with tempfile.TemporaryDirectory() as corpus:
        for number, sample in enumerate(samples):
            Path(corpus, str(number)).write_bytes(sample)
        atheris.Setup([*sys.argv, corpus, "-timeout=10"], attempt)
        atheris.Fuzz()
