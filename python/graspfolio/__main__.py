"""The `graspfolio` program."""

import signal
import sys

from graspfolio import _native

LAUNCHER = [sys.executable, __file__]


def main() -> None:
    """Runs the program on the command line's arguments, and exits with its status."""
    # Python's own handler would wait for the engine to return.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.main(LAUNCHER, sys.argv[1:]))


if __name__ == "__main__":
    main()
