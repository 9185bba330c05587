"""A layer of features, read through pyogrio."""

import os
import re
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

import pyarrow as pa

from promethee_scale.model.errors import InputError, import_extra
from promethee_scale.model.locations import shown
from promethee_scale.model.names import listing, matches, suggestion
from promethee_scale.model.version import METADATA_KEY
from promethee_scale.sources import storage
from promethee_scale.sources.companions import Companions, local_view
from promethee_scale.sources.geometry import Geometry
from promethee_scale.sources.streams import Stream

_DRIVERS = ("GPKG", "GeoJSON", "GeoJSONSeq", "ESRI Shapefile", "FlatGeobuf", "ESRIJSON", "TopoJSON")
_BATCH_FEATURES = 2**13
_FEATURE_MARKS = (re.compile(rb'"type"\s*:\s*"Feature"'), re.compile(rb'"geometry"\s*:\s*[{n]'))


def ogr() -> ModuleType:
    return import_extra("pyogrio", "geo", "A vector layer")


@contextmanager
def plain_path(path: str) -> Iterator[str]:
    """pyogrio takes a path for a URI, and would cut it at these signs."""
    if not re.search("[!;?]", path):
        yield path
        return
    folder, name = os.path.split(path)
    stem = os.path.splitext(name)[0]
    with tempfile.TemporaryDirectory() as links:
        for entry in {name, *(entry for entry in os.listdir(folder) if entry.startswith(stem))}:
            os.symlink(os.path.join(folder, entry), os.path.join(links, re.sub("[!;?]", "_", entry)))
        yield os.path.join(links, re.sub("[!;?]", "_", name))


@contextmanager
def readable(name: object) -> Iterator[None]:
    errors = ogr().errors
    try:
        yield
    except (errors.DataSourceError, errors.DataLayerError, UnicodeError) as error:
        raise InputError(f"{name} is not a whole vector layer: {str(error).rstrip('. ')}. Export it again.") from None


def holds_a_shapefile(location: str) -> bool:
    with storage.open_binary(location, sequential=False) as stream, suppress(zipfile.BadZipFile):
        return any(name.lower().endswith(".shp") for name in zipfile.ZipFile(stream).namelist())
    return False


def record_in(path: str) -> str | None:
    with plain_path(path) as plain, readable(shown(path)):
        return (ogr().read_info(plain, layer=0)["dataset_metadata"] or {}).get(METADATA_KEY)


def is_ranking(location: str) -> bool:
    if not shown(location).lower().endswith(".gpkg"):
        return False
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        return record_in(storage.local_copy(location, folder)) is not None
    return False


@contextmanager
def open_layer(found: Companions, layer: str | None, encoding: str | None, folder: str) -> Iterator[Stream]:
    """Its geometry is the column `geometry`, unless a field has that name. A stored feature id is a column too."""
    file = found.main
    with local_view(found, folder) as local, plain_path(local) as path, readable(file):
        path = _shapefile_in(path, layer) if _is_archive(path) else path
        options = {"layer": _chosen(ogr().list_layers(path).tolist(), layer, str(file)), "encoding": encoding}
        about = ogr().read_info(path, **options)
        if about["driver"] not in _DRIVERS:
            raise InputError(f"{file} is {about['driver']}, which is not read. Convert it: ogr2ogr out.gpkg {file}")
        fields, has_shapes = about["fields"].tolist(), about["geometry_type"] is not None
        ids = [about["fid_column"]] * bool(about["fid_column"] and about["fid_column"] not in fields)
        shape = free_name("geometry", ids + fields)
        names = [*ids, *fields, *[shape] * has_shapes]

        def read(positions: list[int]) -> Iterator[pa.RecordBatch]:
            wanted = [names[at] for at in positions]
            own = {"columns": [name for name in wanted if name in fields], "read_geometry": shape in wanted}
            own["return_fids"] = bool(set(ids) & set(wanted))
            with ogr().open_arrow(path, **options, **own, batch_size=_BATCH_FEATURES, use_pyarrow=True) as (_, reader):
                yield from _checked(reader, about["features"], str(file))

        geometry = Geometry.of_wkb(shape, about["crs"], about["geometry_type"]) if has_shapes else None
        warnings = []
        if about["driver"].startswith("GeoJSON") and 0 <= about["features"] < (seen := _apparent_features(path)):
            warnings.append(
                f"{file} seems to have {seen:,} features, and GDAL reads {about['features']:,}. Check that each is "
                'valid JSON, with "type": "Feature".'
            )
        yield Stream(str(file), names, read, geometry, warnings)


def free_name(name: str, taken: Sequence[str]) -> str:
    """In any letter case."""
    used = {each.casefold() for each in taken}
    return next(each for n in range(len(used) + 1) if (each := f"{name}_{n}" if n else name).casefold() not in used)


def _checked(reader: Any, declared: int, name: str) -> Iterator[pa.RecordBatch]:
    """GDAL hands on any bytes as text, and ends a damaged layer early in silence."""
    rows = 0
    for batch in reader:
        try:
            batch.validate(full=True)
        except pa.ArrowInvalid:
            raise InputError(
                f'{name} has text that is not UTF-8. Name its encoding, as in encoding = "cp1252".'
            ) from None
        rows += len(batch)
        yield batch
    if rows < declared:
        raise InputError(f"{name} declares {declared:,} features, and {rows:,} can be read. Export it again.")


def _apparent_features(path: str) -> int:
    """GDAL skips a malformed GeoJSON feature in silence. This is no proof of one, as a property may hold a feature."""
    counts, tail = [0] * len(_FEATURE_MARKS), b""
    with open(path, "rb") as file:
        while block := file.read(2**22):
            text = tail + block
            for at, mark in enumerate(_FEATURE_MARKS):
                counts[at] += len(mark.findall(text)) - len(mark.findall(tail))
            tail = text[-256:]
    return max(counts)


def _is_archive(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(2) == b"PK"


def _shapefile_in(archive: str, layer: str | None) -> str:
    """GDAL looks only at the top of an archive."""
    with zipfile.ZipFile(archive) as opened:
        shapes = [name for name in opened.namelist() if name.lower().endswith(".shp") and "__MACOSX" not in name]
    stems = [os.path.basename(name)[:-4] for name in shapes]
    chosen = _chosen([[stem, "Unknown"] for stem in stems], layer, shown(archive))
    return f"/vsizip/{{{archive}}}/{shapes[stems.index(chosen)]}"


def _chosen(layers: list[list[Any]], wanted: str | None, name: str) -> str:
    """Beside one layer of features, tables such as QGIS's styles do not count."""
    names = [layer for layer, _ in layers]
    if wanted is not None:
        if len(found := matches(wanted, names)) != 1:
            raise InputError(f"{name} has no layer {wanted!r}.{suggestion(wanted, names)} It has {listing(names)}.")
        return names[found[0]]
    if len(spatial := [layer for layer, kind in layers if kind] or names) != 1:
        raise InputError(f'{name} has the layers {listing(names) or "none"}. Choose one in the job, with layer = "…".')
    return spatial[0]
