"""A store as a whole: the manifest that says which job it belongs to. See docs/store.md."""

import hashlib
import json
import re
import sys
import uuid
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from compexp_dist.engine.stage import Stage
from compexp_dist.engine.storage.objects import Objects, group
from compexp_dist.engine.storage.stage_store import StageStore
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json
from compexp_dist.version import build

FORMAT = 1

_LIBRARIES = ("dask", "distributed", "numba", "numpy", "scipy", "zarr")
_OURS = re.compile(r"case\d+|log")
_LEFT_BY_A_CRASH = re.compile(r"zarr\.\w+\.partial")


@dataclass(frozen=True)
class Store:
    objects: Objects
    identity: str
    job: Json

    @classmethod
    def find(cls, location: str | Path, even_damaged: bool = False) -> "Store | None":
        """The store at `location`, or None if one may be created there."""
        objects = Objects.at(location)
        names = [name for name in objects.names() if not _LEFT_BY_A_CRASH.fullmatch(name)]
        if not names and not Path(objects.address).is_file():
            return None
        manifest = objects.attributes("").get("compexp")
        if not isinstance(manifest, dict):
            if "log" not in names or "store" not in objects.attributes("log"):
                raise InputError(
                    f"{location} is not a compexp store or model, and is left untouched"
                )
            manifest = {}
        if isinstance(found := manifest.get("format"), int) and found > FORMAT:
            raise InputError(
                f"{location} has store format {found}, and this release reads up to {FORMAT}; "
                "upgrade compexp"
            )
        if manifest != _sealed(manifest):
            if even_damaged:
                return cls(objects, "", {})
            raise StoreError(
                f"{location} is damaged: its zarr.json is missing or does not match its digest; "
                "restore that file, or start again with --overwrite"
            )
        return cls(objects, manifest["identity"], manifest["job"])

    @classmethod
    def open(cls, location: str | Path) -> "Store":
        if (store := cls.find(location)) is None:
            raise InputError(f"there is no store at {location}")
        return store

    @classmethod
    def create(cls, location: str | Path, job: Json) -> "Store":
        """One object makes a store, so it exists whole or not at all.

        If another launcher gets there first, this returns its store, whose job may differ.
        """
        objects = Objects.at(location)
        objects.put_node("", _root(uuid.uuid4().hex, job), replace=False)
        return cls.open(location)

    def replaced(self, job: Json) -> "Store":
        """An empty store in this one's place. Files that the engine did not write stay."""
        for name in filter(_OURS.fullmatch, self.objects.names()):
            self.objects.delete_folder(name)
        self.objects.put_node("", _root(uuid.uuid4().hex, job))
        return self.open(self.objects.address)

    def amended(self, job: Json) -> "Store":
        """The same store, with another job in its manifest."""
        self.objects.put_node("", _root(self.identity, job))
        return Store(self.objects, self.identity, job)

    def confirm(self) -> None:
        """Check that the store is still this one. The log's group saves reading the manifest."""
        if self.objects.attributes("log").get("store") == self.identity:
            return
        found = self.find(self.objects.address)
        if found is None or found.identity != self.identity:
            raise StoreError(
                f"{self.objects.address} was moved, removed or replaced during the run"
            )
        self.objects.put_node("log", group({"store": self.identity}))

    def stage_store(self, case: int, stage: Stage) -> StageStore:
        parts = dict(stage.grid), dict(stage.outputs), stage.substitutes
        return StageStore(self.objects, self.identity, case, stage.name, *parts)


def _root(identity: str, job: Json) -> Json:
    versions = {"compexp": build(), "python": sys.version.split()[0]}
    versions |= {library: metadata.version(library) for library in _LIBRARIES}
    manifest = {"format": FORMAT, "identity": identity, "versions": versions, "job": job}
    return group({"compexp": _sealed(manifest)})


def _sealed(manifest: Json) -> Json:
    content = {key: value for key, value in manifest.items() if key != "digest"}
    text = json.dumps(content, sort_keys=True)
    return content | {"digest": hashlib.sha256(text.encode()).hexdigest()}
