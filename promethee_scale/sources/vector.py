"""A layer of features, read through pyogrio."""

import os
import re
import tempfile
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

import pyarrow as pa

from promethee_scale.model.errors import InputError, import_extra
from promethee_scale.model.job import Job
from promethee_scale.model.locations import shown
from promethee_scale.model.names import listing, matches, suggestion
from promethee_scale.model.version import METADATA_KEY
from promethee_scale.sources import geojson, storage
from promethee_scale.sources.companions import Companions, local_view
from promethee_scale.sources.geometry import Geometry
from promethee_scale.sources.shapefile import Shapefile, shapefiles_in
from promethee_scale.sources.streams import Stream

_DRIVERS = ("GPKG", "GeoJSON", "GeoJSONSeq", "ESRI Shapefile", "FlatGeobuf", "ESRIJSON", "TopoJSON")
_BATCH_FEATURES = 2**13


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
    except (errors.DataSourceError, errors.DataLayerError, UnicodeError, zipfile.BadZipFile) as error:
        hint = ' If it is a raster, name it as a layer: input = { slope = "…" }.' * str(name).lower().endswith(".gpkg")
        raise InputError(
            f"{name} is not a whole vector layer: {str(error).rstrip('. ')}. Export it again.{hint}"
        ) from None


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
def open_layer(found: Companions, job: Job, computed: Collection[str], folder: str) -> Iterator[Stream]:
    """Its geometry is the column `geometry`, unless a field has that name. A stored feature id is a column too.

    `computed` are the columns whose values count, and not their spelling.
    """
    name, layer = str(found.main), job.layer
    with local_view(found, folder) as local, plain_path(local) as path, readable(name):
        shapefile = Shapefile(path) if path.lower().endswith(".shp") else None
        if _is_archive(path):
            packed = shapefiles_in(path)
            shapefile, layer = packed[_chosen([[stem, "Unknown"] for stem in packed], layer, name)], None
        if shapefile:
            shapefile.require_whole(name)
            path = shapefile.path
        options = {"layer": _chosen(ogr().list_layers(path).tolist(), layer, name), "encoding": job.encoding}
        about, dates, warnings = ogr().read_info(path, **options), {}, []
        if about["driver"] == geojson.DRIVER:
            guessed = _temporal_fields(path, options)
            dates = {field.name: field for field in guessed if any(matches(each, [field.name]) for each in computed)}
            if guessed:
                about = ogr().read_info(path, **(options := options | geojson.AS_WRITTEN))
        if about["driver"] not in _DRIVERS:
            raise InputError(f"{name} is {about['driver']}, which is not read. Convert it: ogr2ogr out.gpkg {name}")
        fields, has_shapes = about["fields"].tolist(), about["geometry_type"] is not None
        key, own_ids = about["fid_column"], None
        if about["driver"].startswith(geojson.DRIVER):
            seen = geojson.counts_in(path)
            if about["driver"] == geojson.DRIVER and seen.ids == about["features"] and not matches("id", fields):
                key, own_ids = "id", seen.id_sum
            if 0 <= about["features"] < seen.features:
                warnings.append(
                    f"{name} seems to have {seen.features:,} features, and GDAL reads {about['features']:,}. Check "
                    'that each is valid JSON, with "type": "Feature".'
                )
        ids = [key] * bool(key and key not in fields)
        shape = free_name("geometry", ids + fields)
        names = [*ids, *fields, *[shape] * has_shapes]

        def read(positions: list[int]) -> Iterator[pa.RecordBatch]:
            wanted, rows, id_sum = [names[at] for at in positions], 0, 0
            own = {"columns": [name for name in wanted if name in fields], "read_geometry": shape in wanted}
            own["return_fids"] = bool(set(ids) & set(wanted))
            checks_ids = own["return_fids"] and own_ids is not None
            with ogr().open_arrow(path, **options, **own, batch_size=_BATCH_FEATURES, use_pyarrow=True) as (_, reader):
                for batch in reader:
                    _require_utf8(batch, name)
                    rows += len(batch)
                    id_sum += geojson.id_sum(batch[0].to_pylist()) if checks_ids else 0
                    columns = zip(wanted, batch.columns, strict=True)
                    typed = [
                        geojson.as_temporal(own, dates[key], name) if key in dates else own for key, own in columns
                    ]
                    yield pa.record_batch(typed, wanted)
            if checks_ids and id_sum != own_ids:
                raise InputError(f"Not every feature of {name} has an id of its own. Use one of its properties.")
            # GDAL ends a damaged layer early, in silence.
            if (lost := about["features"] - rows) > 0 and not (shapefile and shapefile.deleted_records(name) == lost):
                raise InputError(
                    f"{name} declares {rows + lost:,} features, and {rows:,} can be read. Export it again."
                )

        yield Stream(name, names, read, Geometry.of_wkb(shape, about["crs"]) if has_shapes else None, warnings)


def free_name(name: str, taken: Sequence[str]) -> str:
    """In any letter case."""
    used = {each.casefold() for each in taken}
    return next(each for n in range(len(used) + 1) if (each := f"{name}_{n}" if n else name).casefold() not in used)


def _require_utf8(batch: pa.RecordBatch, name: str) -> None:
    """GDAL hands on any bytes as text."""
    try:
        batch.validate(full=True)
    except pa.ArrowInvalid:
        raise InputError(f'{name} has text that is not UTF-8. Name its encoding, as in encoding = "cp1252".') from None


def _temporal_fields(path: str, options: dict[str, Any]) -> list[pa.Field]:
    with ogr().open_arrow(path, **options, use_pyarrow=True) as (_, reader):
        return [field for field in reader.schema if pa.types.is_temporal(field.type)]


def _is_archive(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(2) == b"PK"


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
