"""Time and memory to read a ranges file, as it grows tenfold."""

import time
import tracemalloc

import numpy as np

from scenarios.inputs.layout import Layout
from scenarios.inputs.ranges_file import read_ranges
from scenarios.schema.files import InputFile

LAYOUT = Layout([f"n{k}" for k in range(1000)], np.zeros((1000, 2)), np.zeros(1000, bool), np.zeros((1000, 2)))


def measure(rows):
    rng = np.random.default_rng(0)
    first = rng.integers(990, size=rows)
    readings = zip(first, first + rng.integers(1, 10, rows), rng.uniform(9, 10, rows), strict=True)
    text = "from,to,range\n" + "".join(f"n{a},n{b},{reading:.7f}\n" for a, b, reading in readings)
    arguments = ((InputFile("ranges.csv", text.encode()),), LAYOUT, None)
    start = time.process_time()
    read_ranges.__wrapped__(*arguments)
    seconds = time.process_time() - start
    tracemalloc.start()
    read_ranges.__wrapped__(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main():
    (few_time, few_memory), (many_time, many_memory) = measure(100_000), measure(1_000_000)
    print(f"  a million rows take {many_time:.1f} s and {many_memory:.0f} MB")
    print(f"  against 100,000: {many_time / few_time:.1f} times the time, {many_memory / few_memory:.1f} the memory")
