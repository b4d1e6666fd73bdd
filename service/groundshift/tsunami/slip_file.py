"""Reads a slip model back from the GeoJSON that `invert`, `quake` and the service write."""

from pathlib import Path
from typing import Any, Final

import msgspec

from groundshift.quake.slip.fault import MOST_PATCHES
from groundshift.quake.slip.inputs import DEEPEST_KM
from groundshift.quake.slip.model import MODEL_VERSION, SlipModel
from groundshift_streams.errors import InputError
from groundshift_streams.files.text import read_text

_WANTED: Final = "give the slip.geojson of `groundshift invert`, of `quake` or of an event"
_RANGES: Final = {
    "row": (0, MOST_PATCHES),
    "column": (0, MOST_PATCHES),
    "longitude": (-360, 360),
    "latitude": (-90, 90),
    "depth_km": (0, 2 * DEEPEST_KM),
    "dip_deg": (0, 90),
    "length_km": (1e-3, 2000),
    "width_km": (1e-3, 2000),
    "slip_m": (0, 500),
}


def read_slip_model(path: Path) -> SlipModel:
    """Also the service's own slip_model.json, or the folder that holds either."""
    if path.is_dir():
        stored = path / "slip_model.json"
        path = stored if stored.exists() else path / "slip.geojson"
    try:
        content = msgspec.json.decode(read_text(path, 64 << 20))
        if isinstance(content, dict) and content.get("type") == "FeatureCollection":
            content = _from_features(content)
        model = msgspec.convert(content, SlipModel)
    except (msgspec.DecodeError, RecursionError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not a slip model ({error}); {_WANTED}") from None
    except KeyError as error:
        raise InputError(f"{path}: not a slip model (it lacks {error}); {_WANTED}") from None
    if model.version > MODEL_VERSION:
        raise InputError(f"{path}: a slip model of version {model.version}; upgrade Groundshift")
    if not 0 < len(model.patches) <= MOST_PATCHES:
        raise InputError(f"{path}: {len(model.patches):,} patches; it takes 1 to {MOST_PATCHES:,}")
    for number, patch in enumerate(model.patches, 1):
        for name, (lowest, highest) in _RANGES.items():
            if not lowest <= (value := getattr(patch, name)) <= highest:
                raise InputError(
                    f"{path}: patch {number} has {name} {value:g}, outside {lowest} to {highest}"
                )
    if not (model.summary.moment_nm > 0 and abs(model.summary.latitude) <= 90):
        raise InputError(f"{path}: its summary has no moment, or a latitude beyond 90 degrees")
    return model


def _from_features(collection: dict[str, Any]) -> dict[str, Any]:
    def of_kind(kind: str) -> list[Any]:
        return [each for each in collection["features"] if each["properties"].get("kind") == kind]

    summary = collection["slip"]
    patches = [each["properties"] | {"corners": []} for each in of_kind("patch")]
    starts = [
        (*each["geometry"]["coordinates"][:2], each["properties"]["depth_km"])
        for each in of_kind("hypocenter")
    ]
    return {
        "summary": summary,
        "hypocenter": next(
            iter(starts), [summary[n] for n in ("longitude", "latitude", "depth_km")]
        ),
        "rows": max((patch["row"] for patch in patches), default=0) + 1,
        "columns": max((patch["column"] for patch in patches), default=0) + 1,
        "patches": patches,
        "fits": [each["properties"] for each in of_kind("station")],
        "left_out": {},
    }
