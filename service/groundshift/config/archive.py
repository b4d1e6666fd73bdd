"""From the configuration to the archive's settings, for its writer and its readers."""

from collections.abc import Mapping

from groundshift.config.schema import Config
from groundshift.store.archive import ArchiveSettings
from groundshift_streams.seismic.miniseed import SeedNaming


def archive_settings(config: Config, codes: Mapping[str, str] | None = None) -> ArchiveSettings:
    if codes is None:
        codes = {station.id: station.code for station in config.stations if station.code}
    archive, locations = config.archive, config.seedlink.locations
    return ArchiveSettings(
        config.archive_dir,
        SeedNaming(config.seedlink.network, dict(locations.items()), codes),
        archive.keep_days,
        None if archive.max_gb is None else round(archive.max_gb * 1e9),
        archive.raw_keep_days,
    )
