"""Finished stages, stored under a hash of all that made them. docs/operations.md describes the layout."""

import json
import os
import re
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import xxhash

from promethee_scale.model.errors import JobError
from promethee_scale.model.locations import shown
from promethee_scale.model.version import WORK_FORMAT
from promethee_scale.runtime.folders import locked, remove
from promethee_scale.sources import storage
from promethee_scale.sources.listing import WORK_MARKER
from promethee_scale.stages.task import Facts

SUBFOLDER = "promethee-scale-work"
_STORED = re.compile(r"([a-z]+-([0-9a-f]{8})-[0-9a-f]{32}\.(?:parquet|bin))(?:\.json)?")
_TEMPORARY = re.compile(r"run-[0-9a-f]{32}")


def hash_of(*makings: object) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(makings, sort_keys=True).encode())


@dataclass(frozen=True)
class WorkFolder:
    path: str
    temporary: str
    """This run's own folder within it."""
    lasting: bool
    """Whether it outlives the run, so that its files need checksums."""

    @property
    def heartbeat(self) -> str:
        return os.path.join(self.temporary, "running")

    def stop_tasks(self) -> None:
        remove(self.heartbeat)

    def place(self, kind: str, input_hash: str, makings_hash: str) -> str:
        suffix = "parquet" if kind in ("source", "sorted") else "bin"
        return os.path.join(self.path, f"{kind}-{input_hash[:8]}-{makings_hash}.{suffix}")

    def store(self, written: str, path: str, facts: Facts) -> None:
        """Move a finished file into place, and then vouch for it."""
        receipt = {"facts": facts, "checksum": self._checksum(written)}
        os.replace(written, path)
        Path(written).write_text(json.dumps(receipt | {"seal": hash_of(os.path.basename(path), receipt)}))
        os.replace(written, f"{path}.json")

    def facts(self, path: str) -> Facts | None:
        """What was stored with a file, if both it and its receipt are intact."""
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            receipt = json.loads(Path(f"{path}.json").read_text())
            sealed = receipt.pop("seal") == hash_of(os.path.basename(path), receipt)
            if sealed and receipt["checksum"] == self._checksum(path):
                return receipt["facts"]
        return None

    def forget_other_inputs(self, input_hash: str) -> None:
        for name, stored in self._stored():
            if stored[2] != input_hash[:8]:
                os.remove(os.path.join(self.path, name))

    def keep_only(self, paths: Collection[str]) -> None:
        for name, stored in self._stored():
            if os.path.join(self.path, stored[1]) not in paths:
                os.remove(os.path.join(self.path, name))

    def _stored(self) -> list[tuple[str, re.Match[str]]]:
        return [(name, found) for name in os.listdir(self.path) if (found := _STORED.fullmatch(name))]

    def _checksum(self, path: str) -> str:
        return storage.digest(path) if self.lasting else str(os.path.getsize(path))


@contextmanager
def lasting_folder(work_dir: str) -> Iterator[WorkFolder]:
    path = os.path.join(work_dir, SUBFOLDER)
    with locked(path, f"the work folder {shown(work_dir)}"):
        marker = Path(path, WORK_MARKER)
        try:
            version = json.loads(marker.read_text())["format"]
        except (OSError, ValueError, KeyError, TypeError):
            marker.write_text(json.dumps({"format": (version := WORK_FORMAT)}))
        if version != WORK_FORMAT:
            raise JobError(
                f"The work folder {shown(work_dir)} has format {version}, and this program reads {WORK_FORMAT}. "
                "Upgrade the program, or choose another folder."
            )
        for name in filter(_TEMPORARY.fullmatch, os.listdir(path)):
            remove(os.path.join(path, name))
        with run_folder(path, lasting=True) as folder:
            yield folder


@contextmanager
def run_folder(path: str, *, lasting: bool) -> Iterator[WorkFolder]:
    folder = WorkFolder(path, os.path.join(path, f"run-{uuid.uuid4().hex}"), lasting)
    try:
        os.mkdir(folder.temporary)
        Path(folder.heartbeat).touch()
        yield folder
    finally:
        folder.stop_tasks()
        remove(folder.temporary)
