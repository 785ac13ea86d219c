"""The `netsim` command."""

from importlib import import_module


def main() -> None:
    """The entry point that an editable install of netsim 0.1 still calls."""
    import_module("netsim.__main__").main()
