"""The `streamuq` command."""

from streamuq.cli.main import main

__all__ = ["main"]
