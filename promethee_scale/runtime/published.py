"""Whether a job's output is there already, and whether it may be written."""

from contextlib import suppress

from promethee_scale.model.errors import PrometheeError
from promethee_scale.model.locations import is_url, joined, output_format
from promethee_scale.model.version import METADATA_KEY
from promethee_scale.outputs import folder
from promethee_scale.outputs.publishing import require_reachable
from promethee_scale.outputs.record_file import record_location
from promethee_scale.runtime.session import Session
from promethee_scale.sources import storage
from promethee_scale.sources.companions import Companions
from promethee_scale.stages.task import Facts


def require_writable(output: str) -> None:
    require_reachable(output)
    if output_format(output) == "folder":
        folder.replaceable(output)
    require_replaceable(output)


def require_replaceable(output: str) -> None:
    if output_format(output) == "vector":
        from promethee_scale.outputs import geopackage

        geopackage.require_replaceable(output)


def note_published(session: Session, summary: Facts) -> None:
    if session.work.lasting:
        session.work.vouch(session.published[0], {"summary": summary, "digests": _digests(session)})


def _digests(session: Session) -> list[str | None] | None:
    """None if the output cannot be read back."""
    output, locations = session.output, [session.output]
    with suppress(PrometheeError), storage.reading(output):
        if output_format(output) == "text":
            locations.append(record_location(output))
        elif output_format(output) == "folder":
            locations = [joined(output, name) for name in folder.names_in(output)]
        found = [storage.digest(location) if storage.exists(location) else None for location in locations]
        if output_format(output) == "raster" and found[0]:  # Its CRS may be in a file beside it.
            found.append(Companions.of(storage.stat(output), "raster").fingerprint)
        return found
    return None


def still_published(session: Session) -> Facts | None:
    """The summary of an earlier run of the same job on the same data, if its output is intact."""
    output = session.output
    if output_format(output) == "folder" and is_url(output):  # It cannot be replaced, so it has to speak for itself.
        marker = folder.read_marker(output)
        current = marker and session.hashes.items() <= marker[METADATA_KEY].items() and folder.is_intact(output, marker)
        return marker["summary"] if marker and current else None
    (note,) = session.work.intact(session.published, session.work.earlier_files())
    return note["summary"] if note and note["digests"] and note["digests"] == _digests(session) else None
