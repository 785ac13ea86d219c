"""`netsim` and `python -m netsim`."""

import sys

from netsim.installation import imported


def main() -> None:
    try:
        command_line = imported(__name__, "main", {"scenarios.cli.app": ["main"]})
    except ImportError as error:
        print(f"netsim: {error}", file=sys.stderr)
        sys.exit(2)
    command_line()


if __name__ == "__main__":
    main()
