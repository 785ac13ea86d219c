"""`netsim` and `python -m netsim`."""

import atexit
import gc
import os
import sys

from netsim.installation import imported


def main() -> None:
    """Run the command line. If one of the user's files hides a package of netsim, say so and exit."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # runs use one in any case, and starting more takes time
    try:
        command_line = imported(__name__, "main", {"scenarios.cli.app": ["main"]})
    except ImportError as error:
        print(f"netsim: {error}", file=sys.stderr)
        sys.exit(2)
    # Start-up makes half a million objects that last. The garbage collector would scan them often, and again at exit.
    gc.set_threshold(50_000, 20)
    atexit.register(gc.freeze)
    command_line()


if __name__ == "__main__":
    main()
