"""The largest inputs accepted. Each is checked before the memory for it is taken."""

NODES = 200_000
PAIRS = 5_000_000
PATHS = 20_000_000  # on which signals interfere
WALLS = 100_000
TRACKED_NODES = 20_000  # anchors included
FULLY_LINKED_NODES = 1_500  # the same, where a model needs a link between every two
PATH_POINTS = 20_000_000  # moving nodes × steps
DURATION = 1e6  # seconds
ROUNDS = 1_000_000
HELD_NUMBERS = 200_000_000  # links × exchanges × message size: what all nodes hold of their neighbours
SWEEP_CELLS = 10_000
SWEEP_RUNS = 5_000_000
JOBS = 512
FILE_BYTES = 256 * 2**20  # after unpacking, too
WORKBOOK_CELLS = 10_000_000
SCENARIO_BYTES = 16 * 2**20
LENGTH = 1e12  # metres
