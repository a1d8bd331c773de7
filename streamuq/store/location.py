"""Where state lives: nowhere, in a folder or in PostgreSQL; whole, or cut into shards."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from streamuq._stored import replacing
from streamuq.errors import StoreError
from streamuq.store.base import Store
from streamuq.store.nothing import NoStore
from streamuq.store.sqlite import FILE, SqliteStore, explained

OFF = "off"
# The number of shards of a store that a migration has begun to fill.
UNFINISHED = 0
_LAYOUT = "shards"


def shard_of(stream: str, shards: int) -> int:
    """Part of the stored format: the same on every machine and in every release."""
    return int.from_bytes(hashlib.blake2b(stream.encode(), digest_size=8).digest()) % shards


@dataclass(frozen=True)
class Location:
    """One shard is stored just as a single process stores everything."""

    state: str

    @property
    def is_server(self) -> bool:
        return self.state.startswith(("postgresql://", "postgres://"))

    def __str__(self) -> str:
        # A URL may hold a password.
        return "PostgreSQL" if self.is_server else self.state

    def shards(self, default: int | None = None) -> int | None:
        """How many shards the store has. A new one takes `default`, unless that is None."""
        if self.state == OFF:
            return default
        if self.is_server:
            from streamuq.store.postgres import read_layout

            return read_layout(self.state, default)
        folder = Path(self.state)
        with explained(folder):
            if (folder / _LAYOUT).exists():
                if not (text := (folder / _LAYOUT).read_text().strip()).isdecimal():
                    raise StoreError(f"the store in {folder} is damaged: {_LAYOUT} is no number")
                return int(text)
            if (folder / FILE).exists():
                return 1
        if default not in (None, 1):
            self.set_shards(default)
        return default

    def set_shards(self, shards: int) -> None:
        if self.is_server:
            from streamuq.store.postgres import write_layout

            write_layout(self.state, shards)
            return
        folder = Path(self.state)
        with explained(folder):
            folder.mkdir(0o700, parents=True, exist_ok=True)
        with replacing(folder / _LAYOUT) as file:
            file.write(b"%d\n" % shards)

    def existing_shards(self) -> int:
        shards = self.shards()
        if shards is None:
            raise StoreError(f"there is no store in {self}; name the service's with --state")
        self.require(shards)
        return shards

    def require(self, shards: int) -> None:
        found = self.shards(shards)
        if found == UNFINISHED:
            raise StoreError(f"a migration into {self} did not finish; empty it and migrate again")
        if found != shards:
            raise StoreError(
                f"the store in {self} has {found} shard(s), not {shards}; move it with "
                f"`streamuq migrate OLD NEW --shards {shards}`"
            )

    def folder(self, shard: int, shards: int) -> Path:
        return Path(self.state) if shards == 1 else Path(self.state) / f"shard-{shard}"

    def open(self, shard: int, shards: int, sync: bool = True) -> Store:
        if self.state == OFF:
            return NoStore()
        if self.is_server:
            from streamuq.store.postgres import PostgresStore

            return PostgresStore(self.state, shard, sync)
        return SqliteStore(self.folder(shard, shards), sync)
