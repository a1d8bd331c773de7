"""Where state lives: nowhere, in a folder or in PostgreSQL; whole, or cut into shards."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from streamuq.errors import StoreError
from streamuq.store import folder_layout
from streamuq.store.address import LIBPQ_SCHEMES, server_address
from streamuq.store.base import UNFINISHED, Store
from streamuq.store.nothing import NoStore
from streamuq.store.sqlite import SqliteStore

__all__ = ["OFF", "UNFINISHED", "Location", "shard_of"]

OFF = "off"


def shard_of(stream: str, shards: int) -> int:
    """The shard that holds a stream.

    This is part of the stored format: the same on every machine and in every release.
    """
    return int.from_bytes(hashlib.blake2b(stream.encode(), digest_size=8).digest()) % shards


@dataclass(frozen=True, repr=False)
class Location:
    """Where the state lives: nowhere, in a folder or in PostgreSQL.

    One shard is stored just as a single process stores everything.
    """

    state: str

    def __post_init__(self) -> None:
        # Format 1 took all other forms of address for folders, and must not lose its state.
        other_form = self.is_server and not self.state.startswith(LIBPQ_SCHEMES)
        if other_form and folder_layout.holds_store(Path(self.state)):
            raise StoreError(
                "the state reads as a PostgreSQL address, and is also a folder that holds a store; "
                "rename the folder, or begin its name with ./"
            )

    @property
    def is_server(self) -> bool:
        return server_address(self.state) is not None

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def __str__(self) -> str:
        # A URL may hold a password.
        return "PostgreSQL" if self.is_server else self.state

    def shards(self, default: int | None = None) -> int | None:
        """How many shards the store has. A new one takes `default`, unless that is None."""
        if self.state == OFF:
            return default
        if address := server_address(self.state):
            from streamuq.store.postgres.layout import read_layout

            return read_layout(address, default)
        return folder_layout.read_layout(Path(self.state), default)

    def set_shards(self, shards: int) -> None:
        if address := server_address(self.state):
            from streamuq.store.postgres.layout import write_layout

            write_layout(address, shards)
        else:
            folder_layout.write_layout(Path(self.state), shards)

    def existing_shards(self) -> int:
        shards = self.shards()
        if shards is None:
            raise self._no_store()
        self.require(shards)
        return shards

    def require(self, shards: int) -> None:
        """Refuse a store that is unfinished, lacks a shard, or has another number of them."""
        found = self.shards(shards)
        if found == UNFINISHED:
            raise StoreError(f"a migration into {self} did not finish; empty it and migrate again")
        if found and self.state != OFF and not self.is_server:
            for shard in range(found):
                folder_layout.require_shard(Path(self.state), shard, found)
        if found != shards:
            raise StoreError(
                f"the store in {self} has {found} shard(s), not {shards}; move it with "
                f"`streamuq migrate OLD NEW --shards {shards}`"
            )

    def folder(self, shard: int, shards: int) -> Path:
        return folder_layout.shard_folder(Path(self.state), shard, shards)

    def open(self, shard: int, shards: int, sync: bool = True, read_only: bool = False) -> Store:
        """Open one shard's store.

        A read-only store shows one moment, changes nothing, and takes no shard over.
        """
        if self.state == OFF:
            return NoStore(read_only)
        if address := server_address(self.state):
            from streamuq.store.postgres.store import PostgresStore, ReadOnlyPostgresStore

            if read_only:
                return ReadOnlyPostgresStore(address, shard)
            return PostgresStore(address, shard, sync)
        if self.shards(None if read_only else shards) is None:
            raise self._no_store()
        folder_layout.require_shard(Path(self.state), shard, shards)
        return SqliteStore(self.folder(shard, shards), sync, read_only)

    def _no_store(self) -> StoreError:
        return StoreError(f"there is no store in {self}; name the service's with --state")
