"""A copy of a state folder, which appears only once every shard is copied."""

from pathlib import Path

from streamuq._partial import scratch_folder
from streamuq.store import files
from streamuq.store.base import UNFINISHED
from streamuq.store.folder_layout import shard_folder, write_layout
from streamuq.store.sqlite import FILE, copy_database, explained


def back_up(source: Path, target: Path, shards: int) -> None:
    """Copy each shard as of one moment, whether or not a service is using it."""
    with explained(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        # A folder that exists may be on a disk of its own, or the only one that can be written.
        with scratch_folder(target if target.is_dir() else target.parent) as scratch:
            for shard in range(shards):
                copy_database(shard_folder(source, shard, shards), scratch / FILE)
                # Flushed now, so that the target is unfinished for only a moment.
                files.move(scratch / FILE, scratch / str(shard))
            target.mkdir(0o700, exist_ok=True)
            write_layout(target, UNFINISHED)
            for shard in range(shards):
                folder = shard_folder(target, shard, shards)
                folder.mkdir(0o700, exist_ok=True)
                files.move(scratch / str(shard), folder / FILE)
            write_layout(target, shards)
