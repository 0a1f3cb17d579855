"""The Zarr side of a run's or a sweep's folder."""

import asyncio
import json
from pathlib import Path
from typing import Self

import numcodecs
import xarray as xr
import zarr
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype, cpu
from zarr.storage import LocalStore

from orjax.io.output import replace_file
from orjax.io.sharing import read_shared
from orjax.storage.checksums import read_checked, with_checksum
from orjax.storage.folder import ZARR_RECORD, Json

CODEC = numcodecs.Zstd(level=3, checksum=True)


def _is_metadata(name: str) -> bool:
    return name.rpartition("/")[2].startswith(".z")


class ZarrFolder(LocalStore):
    """Give Zarr and xarray this in place of a path, which they would read as an address if it held `::`.

    Its `metadata` is the folder's record, and reaches the disk by `commit`. Zarr's small files of metadata are only
    copies of that for other programs, so their loss costs nothing. It needs no hard links, which many disks lack.
    """

    def __init__(self, root: Path, metadata: Json | None = None, *, read_only: bool = False) -> None:
        super().__init__(root, read_only=read_only)
        self.metadata = {} if metadata is None else metadata

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self.root, self.metadata, read_only=read_only)

    def _files(self) -> Json:
        return self.metadata | {ZARR_RECORD: {"metadata": self.metadata, "zarr_consolidated_format": 1}}

    async def get(
        self, key: str, prototype: BufferPrototype | None = None, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if not _is_metadata(key):
            return await self._chunk(key, prototype, byte_range)
        content = self._files().get(key)
        return None if content is None else cpu.Buffer.from_bytes(json.dumps(content).encode())

    async def _chunk(
        self, key: str, prototype: BufferPrototype | None, byte_range: ByteRequest | None
    ) -> Buffer | None:
        try:
            return await super().get(key, prototype, byte_range)
        except PermissionError:  # a run may be replacing it
            if byte_range:  # Zarr asks for parts only of shards, which no store has
                raise
            return cpu.Buffer.from_bytes(await asyncio.to_thread(read_shared, self.root / key))

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        (self.root / key).parent.mkdir(exist_ok=True)
        if _is_metadata(key):
            self.metadata[key] = json.loads(value.to_bytes())
        else:
            await asyncio.to_thread(replace_file, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if await self.get(key) is None:  # there is one writer at a time
            await self.set(key, value)

    def array(self, name: str) -> zarr.Array:
        return zarr.open_array(self, path=name, mode="r+", zarr_format=2).with_config({"write_empty_chunks": True})

    def dataset(self, mask_and_scale: bool = True) -> xr.Dataset:
        """All that the store holds, lazily."""
        return xr.open_zarr(
            self.with_read_only(True),
            chunks=None,
            consolidated=True,
            zarr_format=2,
            mask_and_scale=mask_and_scale,
            decode_timedelta=False,
        )

    def outdated(self) -> list[str]:
        """The files of metadata that do not hold what they should, with the record last."""
        return [name for name, content in self._files().items() if _content(self.root / name) != content]

    def commit(self, **attributes: str | int) -> None:
        """Change these attributes, and let readers see the store as it now is."""
        self.metadata[".zattrs"] = self.metadata[".zattrs"] | attributes
        for name in self.outdated():
            (self.root / name).parent.mkdir(exist_ok=True)
            content = with_checksum(self._files()[name]) if name == ZARR_RECORD else self._files()[name]
            replace_file(self.root / name, json.dumps(content, indent=2).encode())


def _content(file: Path) -> Json | None:
    try:
        return read_checked(file)
    except (OSError, ValueError):
        return None
