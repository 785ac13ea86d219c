"""Films a report's replay: python examples/film.py netsim-demo/cost/report.html docs/replay.gif

It needs Playwright, and Chromium on the PATH.
"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

FRAMES, MILLISECONDS = 40, 150

with sync_playwright() as playwright:
    page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
    page.goto(Path(sys.argv[1]).resolve().as_uri())
    last, frames = int(page.get_attribute(".scrub", "max")), []
    for frame in range(FRAMES):
        page.fill(".scrub", str(round(last * frame / (FRAMES - 1))))
        frames.append(Image.open(io.BytesIO(page.locator(".stage").first.screenshot())).convert("RGB"))
palette = frames[len(frames) // 3].quantize(64, Image.Quantize.FASTOCTREE)
first, *rest = (
    frame.crop((0, 0, *palette.size)).quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames
)
first.save(sys.argv[2], save_all=True, append_images=rest, loop=0, duration=[MILLISECONDS] * len(rest) + [2500])
