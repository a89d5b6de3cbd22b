"""The folder or bucket under a store, as keys and whole objects."""

import asyncio
import json
from collections.abc import Awaitable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from zarr.abc.store import Store as Backend
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore

from compexp_dist.engine.storage import s3
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json

T = TypeVar("T")


def group(attributes: Json) -> Json:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


@dataclass(frozen=True)
class Objects:
    """It holds only the address, so that it can travel to a worker."""

    address: str

    @classmethod
    def at(cls, location: str | Path) -> "Objects":
        scheme, is_url, _ = str(location).partition("://")
        if is_url and scheme != "s3":
            raise InputError(f"a store is a folder or on s3://; {scheme}:// is not supported")
        if is_url:
            return cls(s3.checked(str(location)))
        if not str(location):
            raise InputError("the path of the store is empty")
        return cls(str(Path(location).expanduser().absolute()))

    @contextmanager
    def _backend(self, writing: bool = False) -> Iterator[Backend]:
        failure = f"cannot {'write to' if writing else 'read'} {self.address}"
        try:
            yield _backend(self.address, writing)
        except Exception as error:
            if self.address.startswith("s3://") and (reason := s3.reason(error)):
                raise StoreError(f"{failure}: {reason}") from None
            if isinstance(error, OSError):
                raise StoreError(f"{failure}: {error.strerror or error}") from error
            raise

    def names(self, folder: str = "") -> list[str]:
        async def listed(backend: Backend) -> list[str]:
            return [name async for name in backend.list_dir(folder)]

        with self._backend() as backend:
            return sync(listed(backend))

    def get(self, keys: Sequence[str]) -> list[bytes | None]:
        """A folder is read in this thread, and a bucket with all requests at once."""
        with self._backend() as backend:
            if isinstance(backend, LocalStore):
                with suppress(FileNotFoundError):  # The store's folder.
                    return [_content(backend.get_sync(key)) for key in keys]
                return [None] * len(keys)
            found = _together(backend.get(key, default_buffer_prototype()) for key in keys)
            return list(map(_content, found))

    def put(self, contents: Mapping[str, bytes], replace: bool = True) -> None:
        buffer = default_buffer_prototype().buffer.from_bytes
        with self._backend(writing=True) as backend:
            if isinstance(backend, LocalStore) and replace:
                for key, content in contents.items():
                    backend.set_sync(key, buffer(content))
            else:
                put = backend.set if replace else backend.set_if_not_exists
                _together(put(key, buffer(content)) for key, content in contents.items())

    def node(self, path: str) -> Json | None:
        """The metadata of a group or array: None if it is absent, and empty if unreadable."""
        if (text := self.get([_key(path)])[0]) is None:
            return None
        try:
            document = json.loads(text)
        except ValueError:
            return {}
        return document if isinstance(document, dict) else {}

    def attributes(self, path: str) -> Json:
        found = (self.node(path) or {}).get("attributes")
        return found if isinstance(found, dict) else {}

    def put_node(self, path: str, document: Json, replace: bool = True) -> None:
        self.put_nodes({path: document}, replace)

    def put_nodes(self, documents: dict[str, Json], replace: bool = True) -> None:
        texts = {_key(p): json.dumps(d, allow_nan=False).encode() for p, d in documents.items()}
        self.put(texts, replace)

    def delete(self, key: str) -> None:
        with self._backend(writing=True) as backend:
            sync(backend.delete(key))

    def delete_folder(self, folder: str) -> None:
        with self._backend(writing=True) as backend:
            sync(backend.delete_dir(folder))


def _together(requests: Iterable[Awaitable[T]]) -> list[T]:
    async def gathered() -> list[T]:
        return await asyncio.gather(*requests)

    return sync(gathered())


def _content(found: Buffer | None) -> bytes | None:
    return None if found is None else found.to_bytes()


def _key(path: str) -> str:
    return f"{path}/zarr.json" if path else "zarr.json"


@lru_cache(maxsize=32)
def _backend(address: str, writing: bool) -> Backend:
    if address.startswith("s3://"):
        return s3.backend(address, writing)
    # A writable LocalStore creates its folder on first use, even to read.
    return LocalStore(address, read_only=not writing)
