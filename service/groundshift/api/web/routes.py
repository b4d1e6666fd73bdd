"""Serves the page's files, its chart library and its coastlines."""

import functools
import gzip
import hashlib
import importlib.util
from pathlib import Path
from typing import Annotated, Final, NamedTuple

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request, Response

from groundshift.quake.export.coastlines import Box, coastlines

_FOLDER: Final = Path(__file__).parent / "static"
_MEDIA_TYPES: Final = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
# Scripts come only from here. The chart library writes inline styles.
_POLICY: Final = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)

router = APIRouter()


class _Asset(NamedTuple):
    content: bytes
    zipped: bytes
    media_type: str
    tag: str


def _asset(content: bytes, media_type: str) -> _Asset:
    tag = f'W/"{hashlib.sha256(content).hexdigest()[:16]}"'
    return _Asset(content, gzip.compress(content, 5), media_type, tag)


@functools.cache
def _paths() -> dict[str, Path]:
    """Requests are looked up here, so none of their text ever becomes a path."""
    files = (path for path in _FOLDER.rglob("*") if path.suffix in _MEDIA_TYPES)
    paths = {path.relative_to(_FOLDER).as_posix(): path for path in files}
    if (plotly := importlib.util.find_spec("plotly")) and plotly.origin:
        paths["plotly.min.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return paths


@functools.cache
def _file(name: str) -> _Asset:
    path = _paths()[name]
    return _asset(path.read_bytes(), _MEDIA_TYPES[path.suffix])


@functools.lru_cache(maxsize=16)
def _coast(box: Box) -> _Asset:
    shapes = {
        kind: [line.round(3).ravel().tolist() for line in lines]
        for kind, lines in coastlines(box)._asdict().items()
    }
    return _asset(msgspec.json.encode(shapes), "application/json")


def _reply(request: Request, asset: _Asset) -> Response:
    headers = {
        "etag": asset.tag,
        "cache-control": "no-cache",
        "vary": "accept-encoding",
        "content-security-policy": _POLICY,
    }
    if request.headers.get("if-none-match") == asset.tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(asset.zipped, 200, headers | {"content-encoding": "gzip"}, asset.media_type)
    return Response(asset.content, 200, headers, asset.media_type)


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    return _reply(request, _file("index.html"))


@router.get("/favicon.ico")
def icon(request: Request) -> Response:
    return _reply(request, _file("icon.svg"))


@router.get("/static/coast")
def coast(
    request: Request,
    west: Annotated[int, Query(ge=-540, le=540)],
    south: Annotated[int, Query(ge=-90, le=90)],
    east: Annotated[int, Query(ge=-540, le=540)],
    north: Annotated[int, Query(ge=-90, le=90)],
) -> Response:
    """Each shape is a flat list of longitudes and latitudes in turn."""
    if west >= east or south >= north:
        raise HTTPException(422, "the box is empty")
    return _reply(request, _coast(Box(west, south, east, north)))


@router.get("/static/{name:path}")
def static_file(request: Request, name: str) -> Response:
    if name not in _paths():
        raise HTTPException(404, "there is no such file")
    return _reply(request, _file(name))
