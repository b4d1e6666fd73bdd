import contextlib
import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundshift.quake.origins import MAX_ORIGIN_BYTES, Origin, parse_origins
from groundshift_streams.errors import InputError
from groundshift_streams.gnss.timescales import parse_utc

TIME = "2011-03-11T05:46:24.120Z"
FIELDS = {"origin_time": TIME, "longitude": 142.373, "latitude": 38.297, "depth_km": 29}


def quakeml(**origins):
    events = "".join(
        f'<event publicID="smi:test/{name}"><origin>'
        + "".join(f"<{tag}><value>{value}</value></{tag}>" for tag, value in fields.items())
        + "</origin></event>"
        for name, fields in origins.items()
    )
    return (
        '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" '
        f'xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"><eventParameters>{events}'
        "</eventParameters></q:quakeml>"
    ).encode()


def parse(document):
    return parse_origins(json.dumps(document).encode(), "the body")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_quakeml_that_obspy_wrote():
    from obspy.core import event as obspy

    rough = obspy.Origin(time=TIME, longitude=140, latitude=35)
    best = obspy.Origin(time=TIME, longitude=142.373, latitude=38.297, depth=29_000)
    planes = obspy.NodalPlanes(
        nodal_plane_1=obspy.NodalPlane(25, 78, 92),
        nodal_plane_2=obspy.NodalPlane(195, 12, 79),
        preferred_plane=2,
    )
    real = obspy.Event(
        resource_id="smi:test/real",
        origins=[rough, best],
        preferred_origin_id=best.resource_id,
        magnitudes=[obspy.Magnitude(mag=7.9)],
        focal_mechanisms=[obspy.FocalMechanism(nodal_planes=planes)],
    )
    false = obspy.Event(resource_id="smi:test/false", event_type="not existing")
    obspy.Catalog([real, false]).write(body := io.BytesIO(), "QUAKEML")
    place = {"longitude": 142.373, "latitude": 38.297, "depth_km": 29}
    assert parse_origins(body.getvalue(), "the body") == [
        Origin(
            id="smi:test/real",
            time_ns=parse_utc(TIME),
            magnitude=7.9,
            mechanism=(195, 12, 79),
            **place,
        ),
        Origin(id="smi:test/false", withdrawn=True),
    ]


def test_json_and_geojson_agree():
    feature = {
        "type": "Feature",
        "id": "us1",
        "properties": {"time": 1299822384120, "mag": 7.9},
        "geometry": {"type": "Point", "coordinates": [142.373, 38.297, 29]},
    }
    plain = parse(FIELDS | {"id": "us1", "magnitude": 7.9})
    assert parse({"type": "FeatureCollection", "features": [feature]}) == plain


def test_the_same_origin_without_an_id_gets_the_same_id():
    first, again, other = parse([FIELDS, FIELDS, FIELDS | {"longitude": 217}])
    assert first.id == again.id != other.id
    assert other.longitude == -143


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"longitude": 38.297, "latitude": 142.373}, "swapped"),
        ({"depth_km": 29_000}, "in metres"),
        ({"latitude": float("nan")}, "not a number"),
        ({"longitude": None}, "are needed"),
        ({"origin_time": "yesterday"}, "not a time"),
        ({"strike": 195}, "all of strike, dip and rake"),
        ({"withdrawn": True}, "needs the id"),
        ({"id": "a\nb"}, "printable"),
    ],
)
def test_a_bad_field_is_named(change, cause):
    with pytest.raises(InputError, match=f"^the body: .*{cause}"):
        parse(FIELDS | change)


def test_a_depth_without_a_unit_is_not_ignored():
    fields = {key.removesuffix("_km"): value for key, value in FIELDS.items()}
    with pytest.raises(InputError, match="write depth_km"):
        parse(fields)


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"<html/>",
        b"[" * 100_000,
        b" " * (MAX_ORIGIN_BYTES + 1),
        b'<!DOCTYPE a [<!ENTITY b "c">]><quakeml>&b;</quakeml>',
    ],
    ids=["empty", "html", "deep", "large", "entities"],
)
def test_other_bodies_are_refused(body):
    with pytest.raises(InputError, match="the body"):
        parse_origins(body, "the body")


VALUES = st.recursive(st.none() | st.booleans() | st.floats() | st.integers() | st.text(), st.lists)


@given(st.dictionaries(st.sampled_from([*FIELDS, "id", "status", "type", "withdrawn"]), VALUES))
def test_any_fields_give_an_origin_on_earth_or_a_message(change):
    with contextlib.suppress(InputError):
        (origin,) = parse(FIELDS | change)
        assert abs(origin.latitude) <= 90
        assert abs(origin.longitude) <= 180
