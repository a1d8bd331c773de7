"""The commands that work on a store's files and on keys, and never ask the service."""

from pathlib import Path

import click

from streamuq.cli import terminal
from streamuq.errors import InputError
from streamuq.service.protocol import keys, wire

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("target", type=_PATH)
@click.option("--state", default=wire.STATE, envvar="STREAMUQ_STATE", metavar="DIR")
def backup(target: Path, state: str) -> None:
    """Copy the store, even while it is in use, into the new folder TARGET."""
    from streamuq.store.backup import back_up
    from streamuq.store.location import Location

    source, copy = Location(state), Location(str(target))
    if source.is_server:
        raise InputError("back up a store in PostgreSQL with pg_dump")
    if copy.is_server:
        raise InputError("a backup goes into a folder; copy to PostgreSQL with `streamuq migrate`")
    shards = source.existing_shards()
    if copy.shards() is not None:
        raise InputError(f"{target} already holds a store; back up into a new folder")
    back_up(Path(state), target, shards)
    click.echo(terminal.printable(f"Backed up. To restore: streamuq serve --state {target}"))


@click.command()
@click.argument("old")
@click.argument("new")
@click.option("--shards", default=1, type=click.IntRange(1, 4096), help="1 suits a single process.")
def migrate(old: str, new: str, shards: int) -> None:
    """Copy a stopped service's state from OLD to NEW, each a folder or a PostgreSQL URL."""
    from streamuq.service.node import migration
    from streamuq.store.location import Location

    moved = migration.migrate(Location(old), Location(new), shards)
    click.echo(f"Copied {moved:,} streams into {shards:,} shard(s). The old store is still there.")


@click.command()
@click.argument("name")
@click.option("--keys", "folder", type=_PATH, default="keys", envvar="STREAMUQ_KEYS", metavar="DIR")
@click.option("--read-only", is_flag=True, help="The key may subscribe and ask, and not write.")
def keygen(name: str, folder: Path, read_only: bool) -> None:
    """Make a key for the client NAME, and list it in the service's key folder."""
    role, target = keys.READER if read_only else keys.WRITER, Path(f"{name}.key_secret")
    keys.generate(folder, name, role, target)
    click.echo(f"Give {target} to the client, which uses it with --key. It is a {role}.")
    click.echo(terminal.printable(f"Run the service with: streamuq serve --keys {folder}"))
