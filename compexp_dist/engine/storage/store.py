"""A store as a whole: the manifest that says which job it belongs to. See docs/store.md."""

import hashlib
import json
import re
import sys
import uuid
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

from compexp_dist.engine.stage import Stage, Work
from compexp_dist.engine.storage.objects import Objects, group
from compexp_dist.engine.storage.record_store import RecordStore
from compexp_dist.engine.storage.stage_store import StageStore
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json
from compexp_dist.version import build

FORMAT = 2  # A store that has no records is written as format 1, which is the same without them.

_LIBRARIES = ("dask", "distributed", "numba", "numpy", "scipy", "zarr")
_OUR_FOLDER = re.compile(r"case\d+|log")
_LEFT_BY_A_CRASH = re.compile(r"zarr\.\w+\.partial")


@dataclass(frozen=True)
class Store:
    objects: Objects
    identity: str  # A random name, which tells this store from one that has replaced it.
    job: Json

    @classmethod
    def find(cls, location: str | Path, even_damaged: bool = False) -> "Store | None":
        """The store at `location`, or None if nothing is there, so that one may be created.

        A damaged manifest raises StoreError. With `even_damaged` it gives a store without identity
        or job instead, which is good only for being replaced.
        """
        objects = Objects.at(location)
        names = [name for name in objects.names() if not _LEFT_BY_A_CRASH.fullmatch(name)]
        if not names and not Path(objects.address).is_file():
            return None

        manifest = objects.attributes("").get("compexp")
        if not isinstance(manifest, dict):
            # A store that has lost its manifest is still known by its log.
            has_our_log = "log" in names and "store" in objects.attributes("log")
            if not has_our_log:
                raise InputError(
                    f"{location} is not a compexp store or model, and is left untouched"
                )
            manifest = {}

        stored_format = manifest.get("format")
        if isinstance(stored_format, int) and stored_format > FORMAT:
            raise InputError(
                f"{location} has store format {stored_format}, and this release reads up to "
                f"{FORMAT}; upgrade compexp"
            )

        if manifest.get("digest") != _manifest_digest(manifest):
            if even_damaged:
                return cls(objects, identity="", job={})
            raise StoreError(
                f"{location} is damaged: its zarr.json is missing or does not match its digest; "
                "restore that file, or start again with --overwrite"
            )
        return cls(objects, manifest["identity"], manifest["job"])

    @classmethod
    def open(cls, location: str | Path) -> "Store":
        store = cls.find(location)
        if store is None:
            raise InputError(f"there is no store at {location}")
        return store

    @classmethod
    def create(cls, location: str | Path, job: Json, work: Work = ()) -> "Store":
        """Create a store. That takes one write, so it exists whole or not at all.

        If another launcher gets there first, this returns its store, whose job may differ.
        """
        objects = Objects.at(location)
        objects.put_node("", _root_node(uuid.uuid4().hex, job, work), replace=False)
        return cls.open(location)

    def replaced(self, job: Json, work: Work = ()) -> "Store":
        """Put an empty store in this one's place. Files that the engine did not write stay."""
        for name in self.objects.names():
            if _OUR_FOLDER.fullmatch(name):
                self.objects.delete_folder(name)
        self.objects.put_node("", _root_node(uuid.uuid4().hex, job, work))
        return self.open(self.objects.address)

    def amended(self, job: Json, work: Work) -> "Store":
        """Write another job into the manifest. The store keeps its identity and its shards."""
        self.objects.put_node("", _root_node(self.identity, job, work))
        return Store(self.objects, self.identity, job)

    def confirm(self) -> None:
        """Raise StoreError unless the store at this address is still this one.

        The first call copies the identity into the log, which is quicker to read than the manifest.
        """
        if self.objects.attributes("log").get("store") == self.identity:
            return
        current = self.find(self.objects.address)
        if current is None or current.identity != self.identity:
            raise StoreError(
                f"{self.objects.address} was moved, removed or replaced during the run"
            )
        self.objects.put_node("log", group({"store": self.identity}))

    def stage_store(self, case: int, stage: Stage) -> StageStore:
        place = (self.objects, self.identity, case, stage.name)
        layout = (dict(stage.grid), dict(stage.outputs), stage.substitutes, stage.version)
        if stage.records:
            return RecordStore(*place, *layout, records=stage.records)
        return StageStore(*place, *layout)


def _root_node(identity: str, job: Json, work: Work) -> Json:
    """The metadata of a store's root group, which holds the manifest."""
    has_records = any(stage.records for stages in work for stage in stages)
    manifest = {
        "format": FORMAT if has_records else 1,
        "identity": identity,
        "versions": _versions(),
        "job": job,
    }
    manifest["digest"] = _manifest_digest(manifest)
    return group({"compexp": manifest})


@cache
def _versions() -> dict[str, str]:
    """The versions of compexp and of what it runs on, which take milliseconds to look up."""
    libraries = {library: metadata.version(library) for library in _LIBRARIES}
    return {"compexp": build(), "python": sys.version.split()[0]} | libraries


def _manifest_digest(manifest: Json) -> str:
    """A digest of all that a manifest holds, apart from its own field "digest"."""
    content = {key: value for key, value in manifest.items() if key != "digest"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
