"""From a caster's source table to a stations file and a first configuration."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace

from groundshift.cli.caster_options import (
    KEY_PASSWORD_VARIABLE,
    PASSWORD_VARIABLE,
    PROXY_PASSWORD_VARIABLE,
    Route,
)
from groundshift.cli.neighbours import NETWORK_FROM_STATIONS
from groundshift.cli.stream_choice import Choice, at_centre_of_mass
from groundshift.config.schema import VERSION
from groundshift_streams.ntrip.proxies import DIRECT, parse_proxy
from groundshift_streams.ntrip.recordings import recorded_on
from groundshift_streams.ntrip.sourcetable import Mountpoint
from groundshift_streams.ntrip.urls import StreamUrl
from groundshift_streams.seismic.miniseed import SeedNaming


def _url(caster: StreamUrl, mount: Mountpoint) -> str:
    """No file gets the password, since files get copied around."""
    password = f"${{{PASSWORD_VARIABLE}}}" if caster.password else ""
    return replace(caster, mountpoint=mount.name).written_with(password)


def stations_csv(caster: StreamUrl, stations: Sequence[Mountpoint]) -> str:
    """With no height, the coordinates count as rough, which a source table's are."""
    naming = SeedNaming()
    owners = {naming.station(mount.name): mount for mount in reversed(stations)}
    taken = set(owners)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["station", "url", "longitude", "latitude", "seed_code"])
    for mount in stations:
        code = naming.station(mount.name)
        if owners[code] is not mount:
            others = (f"{code[: 5 - len(str(n))]}{n}" for n in range(1, 100_000))
            code = next(other for other in others if other not in taken)
            taken.add(code)
        place = (mount.longitude_deg, mount.latitude_deg)
        writer.writerow([mount.name, _url(caster, mount), *place, code])
    return text.getvalue()


def _keys(**values: object) -> list[str]:
    """As TOML, less those that are unset."""
    written = {
        key: json.dumps(v, ensure_ascii=False, default=str) for key, v in values.items() if v
    }
    return [f"{key} = {text}" for key, text in written.items()]


def _ntrip_tables(way: Route, choice: Choice) -> Iterator[str]:
    names = [mount.name for mount in choice.vouched]
    if general := _keys(ca_file=way.options.ca_file, single_antennas=names):
        yield from ("\n[ntrip]", *general)
    access = way.options.access(way.url)
    own = _keys(pin_sha256=access.trust.pins)
    if access.proxy is not None:
        written = DIRECT
        if proxy := parse_proxy(access.proxy):
            password = f"${{{PROXY_PASSWORD_VARIABLE}}}" if proxy.password else ""
            written = replace(proxy, scheme="http").written_with(password)
        own += _keys(proxy=written)
    if identity := access.trust.identity:
        password = f"${{{KEY_PASSWORD_VARIABLE}}}" if identity.key_password else ""
        own += _keys(
            cert_file=identity.cert_file, key_file=identity.key_file, key_password=password
        )
    if own:
        yield from ("\n[[ntrip.casters]]", *_keys(host=way.url.address), *own)


def configuration(
    way: Route, table: Sequence[Mountpoint], choice: Choice, stations_file: str
) -> str:
    lines = [f"version = {VERSION}"]
    if day := next(filter(None, map(recorded_on, table)), None):
        lines.append(f"date = {day}  # the caster replays recordings of this day")
    methods = ["network", "tpp"] if len(choice.stations) >= NETWORK_FROM_STATIONS else ["tpp"]
    lines += [
        f"{_keys(methods=methods)[0]}  # of network, tpp, variometric, ppp; the default first",
        f"{_keys(stations_file=stations_file)[0]}  # add x_m, y_m, z_m (ITRF) for the best results",
        'data_dir = "data"',
        "\n[api]\nport = 8000",
    ]
    lines += _ntrip_tables(way, choice)
    for kind, example, mounts in (
        ("ephemerides", "BCEP00BKG0", choice.ephemerides),
        ("corrections", "SSRA02IGS0", choice.corrections),
    ):
        for mount in mounts:
            lines += [f"\n[[{kind}]]", *_keys(url=_url(way.url, mount))]
            if kind == "corrections":
                lines += _keys(regional=mount in choice.regional)
                if at_centre_of_mass(mount):
                    lines.append('reference_point = "centre_of_mass"  # which needs models.antex')
        if not mounts:
            lines.append(f"\n# No {kind} were taken from this caster. To take them from another:")
            lines.append(
                f'# [[{kind}]]\n# url = "ntrip://user:password@products.igs-ip.net/{example}"'
            )
    return "\n".join(lines) + "\n"
