"""Where a table's features lie: its geometry columns, as GeoParquet describes them."""

import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from promethee_scale.sources.gdal import gdal

GEO_KEY = "geo"
_KEPT = ("encoding", "crs", "edges", "epoch", "orientation")


@dataclass(frozen=True)
class Geometry:
    primary: str
    columns: Mapping[str, Mapping[str, Any]]
    """For each, its `encoding` and `geometry_types`, and its `crs` as PROJJSON. With none, it is in CRS84."""

    @classmethod
    def of_wkb(cls, name: str, crs: str | None, kind: str = "Unknown") -> "Geometry":
        """`crs` is anything that GDAL takes, and `kind` is GDAL's name for the type."""
        with gdal(0) as rasterio:
            described = rasterio.crs.CRS.from_user_input(crs).to_dict(projjson=True) if crs else None
        # A Shapefile of polygons may hold multipolygons too, so only points are taken at their word.
        kinds = [kind] if kind in ("Point", "Point Z") or kind.startswith("Multi") else []
        return cls(name, {name: {"encoding": "WKB", "geometry_types": kinds, "crs": described}})

    @classmethod
    def of_metadata(cls, metadata: Mapping[bytes, bytes]) -> "Geometry | None":
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            geo = json.loads(metadata[GEO_KEY.encode()])
            columns = {
                name: {key: own[key] for key in _KEPT if key in own}
                | {"geometry_types": [*own.get("geometry_types", ())]}
                for name, own in geo["columns"].items()
            }
            return cls(geo["primary_column"], columns) if columns[geo["primary_column"]]["encoding"] else None
        return None

    @classmethod
    def common(cls, each: Sequence["Geometry | None"]) -> "Geometry | None":
        """Of several files. None unless they agree in all but their types."""

        def untyped(geometry: Geometry | None) -> Geometry | None:
            columns = geometry.columns.items() if geometry else ()
            return geometry and cls(geometry.primary, {name: {**own, "geometry_types": []} for name, own in columns})

        for forms in (each, list(map(untyped, each))):
            if forms and all(form == forms[0] for form in forms):
                return forms[0]
        return None

    @property
    def is_wkb(self) -> bool:
        return self.columns[self.primary]["encoding"] == "WKB"

    @property
    def crs(self) -> str | None:
        """Of the primary column, as GDAL takes it."""
        crs = self.columns[self.primary].get("crs", "EPSG:4326")
        return json.dumps(crs) if isinstance(crs, dict) else crs

    @property
    def kind(self) -> str:
        kinds = self.columns[self.primary]["geometry_types"]
        return kinds[0] if len(kinds) == 1 else "Unknown"

    def metadata(self, names: Collection[str]) -> dict[str, str]:
        """For a Parquet file with these columns."""
        if not (columns := {name: own for name, own in self.columns.items() if name in names}):
            return {}
        primary = self.primary if self.primary in columns else next(iter(columns))
        return {GEO_KEY: json.dumps({"version": "1.1.0", "primary_column": primary, "columns": columns})}
