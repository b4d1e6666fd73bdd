"""From the configuration and its model files to what the engine is told."""

import hashlib
import logging
from dataclasses import replace
from typing import Final

from groundshift.config.schema import Config, StationConfig
from groundshift.engine.setup import EngineSettings, StationSetup
from groundshift_streams.files.antex import read_antennas
from groundshift_streams.files.blq import read_ocean_loading
from groundshift_streams.files.sinex import read_coordinates
from groundshift_streams.ntrip.urls import parse_url

_SITE_CODE: Final = 4  # BLQ and SINEX name AIRA00JPN0 as AIRA

_log = logging.getLogger(__name__)


def engine_settings(config: Config) -> EngineSettings:
    return EngineSettings(methods=config.method_ids, **config.engine.model_dump())


def setup_digest(station: StationConfig) -> bytes:
    """Changes when the station's state no longer holds. Another caster or password is no change."""
    url = parse_url(station.url.get_secret_value())
    place = station.position, station.epoch_ns, station.velocity
    identity = url.mountpoint or url.host, place, station.antenna, station.antenna_height_m
    return hashlib.blake2b(repr(identity).encode(), digest_size=8).digest()


class ModelFiles:
    """Where two files know a station, the later one in the list wins."""

    def __init__(self, config: Config) -> None:
        files, warn = config.models, _log.warning
        self.antennas = [each for path in files.antex for each in read_antennas(path, warn)]
        self._loading = {
            each.station.upper(): each
            for path in files.blq
            for each in read_ocean_loading(path, warn)
        }
        self._coordinates = {
            each.station.upper(): each
            for path in files.sinex
            for each in sorted(read_coordinates(path, warn), key=lambda each: each.epoch_ns)
        }

    def station_setup(self, station: StationConfig) -> StationSetup:
        name = station.id.upper()
        is_long_igs_name = len(name) in (9, 10) and name[4:6].isdigit() and name[6:9].isalpha()
        names = (name, name[:9], name[:_SITE_CODE]) if is_long_igs_name else (name,)
        setup = StationSetup(
            station.id,
            position_m=station.position,
            position_epoch_ns=station.epoch_ns,
            velocity_m_yr=station.velocity,
            rough_position_m=station.rough_position,
            antenna_offset_m=(0.0, 0.0, station.antenna_height_m),
            antenna=station.antenna,
            ocean_loading=next(filter(None, map(self._loading.get, names)), None),
        )
        listed = next(filter(None, map(self._coordinates.get, names)), None)
        if listed is None or station.position is not None:
            return setup
        return replace(
            setup,
            position_m=listed.position_m,
            position_epoch_ns=listed.epoch_ns,
            velocity_m_yr=listed.velocity_m_yr,
        )
