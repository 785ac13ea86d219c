"""Films a report's replay: python examples/film.py netsim-demo/cost/report.html docs/replay.gif

It needs Playwright, and Chromium on the PATH.
"""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

FRAMES = 40
FRAME_TIME = 150  # milliseconds
LAST_FRAME_TIME = 2500  # milliseconds


def screenshots(report):
    """Return pictures of the report's replay, at evenly spaced positions of its slider."""
    pictures = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.goto(Path(report).resolve().as_uri())
        last_position = int(page.get_attribute(".scrub", "max"))
        for frame in range(FRAMES):
            position = round(last_position * frame / (FRAMES - 1))
            page.fill(".scrub", str(position))
            png = page.locator(".stage").first.screenshot()
            pictures.append(Image.open(io.BytesIO(png)).convert("RGB"))
    return pictures


def save_gif(pictures, path):
    """Write the pictures as an animation, all with one size and one palette."""
    palette = pictures[len(pictures) // 3].quantize(64, Image.Quantize.FASTOCTREE)
    frames = []
    for picture in pictures:
        cropped = picture.crop((0, 0, *palette.size))
        frames.append(cropped.quantize(palette=palette, dither=Image.Dither.NONE))
    durations = [FRAME_TIME] * (len(frames) - 1) + [LAST_FRAME_TIME]
    frames[0].save(path, save_all=True, append_images=frames[1:], loop=0, duration=durations)


if __name__ == "__main__":
    save_gif(screenshots(sys.argv[1]), sys.argv[2])
