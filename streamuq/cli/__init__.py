"""The `streamuq` command."""

import signal
import sys

# The imports take a while, and a reload meanwhile must not end a service that is starting.
if (
    sys.platform != "win32"
    and sys.argv[1:2] == ["serve"]
    and sys.argv[0].endswith(("/streamuq", "/streamuq/__main__.py"))
):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

from streamuq.cli.main import main

__all__ = ["main"]
