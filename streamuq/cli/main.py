"""The command group. Commands import what is heavy only when they run."""

from typing import Any

import click

from streamuq import __version__
from streamuq.cli.admin import files, notifications, streams
from streamuq.cli.admin.status import status
from streamuq.cli.bridge import bridge
from streamuq.cli.calibrate import calibrate
from streamuq.cli.compare import compare
from streamuq.cli.demo import demo
from streamuq.cli.feed import feed
from streamuq.cli.inspect import inspect
from streamuq.cli.replay import replay
from streamuq.cli.sample import sample
from streamuq.cli.serve import serve
from streamuq.cli.terminal import printable_error
from streamuq.cli.watch import watch
from streamuq.errors import StreamuqError


class _Group(click.Group):
    """The group of all commands, which turns our own errors into messages."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except StreamuqError as error:
            raise click.ClickException(printable_error(str(error))) from None


@click.group(
    cls=_Group,
    commands=[
        *(compare, demo, feed, replay, serve, watch, sample, calibrate, status, bridge, inspect),
        *(streams.streams, streams.export, streams.import_, streams.reset, streams.delete),
        *(streams.resume, streams.retract, files.backup, files.migrate, files.keygen),
        *(notifications.mute, notifications.mutes, notifications.unmute, notifications.test_hooks),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__, prog_name="streamuq")
def main() -> None:
    """Calibrated uncertainty for live point forecasts. Start with `streamuq demo`."""
