import re

import pytest

from groundshift.quake.export.places import place_name


@pytest.mark.parametrize(
    ("longitude", "latitude", "words"),
    [
        (-117.599, 35.770, r"1\d km NNE of Ridgecrest, California, United States"),
        (142.373, 38.297, r"\d+ km E\w* of .*, Miyagi, Japan"),
        (-70.769, -19.610, r"9\d km NW of Iquique, .*Chile"),
        (139.69, 35.69, r"near Tokyo, Japan"),
        (-179.9, -18.1, r"\d+ km E\w* of .*Fiji"),  # the nearest town lies across 180 degrees
        (0.0, 90.0, r"\d+ km N of .*"),
    ],
)
def test_an_epicentre_is_named_from_a_town(longitude, latitude, words):
    assert re.fullmatch(words, place_name(longitude, latitude))
