"""How many shards a state folder has, and whether they are all there.

A new sharded store writes its number under another name, creates every shard, and only then renames
the number into place. So once the number is there, a shard that is not has been lost.
"""

from pathlib import Path

from streamuq.errors import StoreError
from streamuq.store import files
from streamuq.store.base import UNFINISHED
from streamuq.store.sqlite import FILE, SqliteStore, explained

_LAYOUT, _NEW_LAYOUT = "shards", "shards.new"


def shard_folder(folder: Path, shard: int, shards: int) -> Path:
    return folder if shards == 1 else folder / f"shard-{shard}"


def holds_store(folder: Path) -> bool:
    try:
        return (folder / _LAYOUT).exists() or (folder / FILE).exists()
    except OSError:
        return False


def read_layout(folder: Path, default: int | None) -> int | None:
    """The number of shards. A new store takes `default`, unless that is None."""
    with explained(folder):
        if (shards := _recorded(folder)) is not None:
            return shards
        if (folder / FILE).exists():
            return 1
        if any(folder.glob(f"shard-*/{FILE}")) and not (folder / _NEW_LAYOUT).exists():
            raise StoreError(
                f"the store in {folder} is damaged: its file {_LAYOUT} is missing; "
                "restore a backup, or write the number of shards into that file"
            )
        if default == UNFINISHED:
            write_layout(folder, UNFINISHED)
        elif default is not None and default > 1:
            _create(folder, default)
    return default


def write_layout(folder: Path, shards: int) -> None:
    with explained(folder), files.new_file(folder / _LAYOUT) as partial:
        partial.write_bytes(b"%d\n" % shards)


def require_shard(folder: Path, shard: int, shards: int) -> None:
    path = shard_folder(folder, shard, shards) / FILE
    with explained(folder):
        if _recorded(folder) not in (None, UNFINISHED) and not path.exists():
            raise StoreError(
                f"the store in {folder} is damaged: {path.relative_to(folder)} is missing; "
                "restore a backup, or remove the whole folder to start empty"
            )


def _recorded(folder: Path) -> int | None:
    if not (folder / _LAYOUT).exists():
        return None
    if not (digits := (folder / _LAYOUT).read_bytes().strip()).isdigit():
        raise StoreError(f"the store in {folder} is damaged: {_LAYOUT} is no number")
    return int(digits)


def _create(folder: Path, shards: int) -> None:
    with files.new_file(folder / _NEW_LAYOUT) as partial:
        partial.write_bytes(b"%d\n" % shards)
    for shard in range(shards):
        SqliteStore(shard_folder(folder, shard, shards)).close()
    files.move(folder / _NEW_LAYOUT, folder / _LAYOUT)
