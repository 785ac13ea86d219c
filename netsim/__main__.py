"""`netsim` and `python -m netsim`."""

import atexit
import gc
import os
import sys

from netsim.installation import imported


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # runs use one in any case, and starting more takes time
    try:
        command_line = imported(__name__, "main", {"scenarios.cli.app": ["main"]})
    except ImportError as error:
        print(f"netsim: {error}", file=sys.stderr)
        sys.exit(2)
    gc.set_threshold(50_000, 20)  # start-up makes half a million objects that last, and Python would sift them often
    atexit.register(gc.freeze)  # and once more at the end
    command_line()


if __name__ == "__main__":
    main()
