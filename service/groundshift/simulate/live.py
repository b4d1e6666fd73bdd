"""A simulated network on the air, and the configuration of a service that listens to it."""

import asyncio
import math

from groundshift.simulate.scenario import Scenario
from groundshift.simulate.streams import CORRECTIONS, EPHEMERIDES, RtcmNetwork
from groundshift_streams.gnss.timescales import SECOND_NS
from groundshift_streams.ntrip.caster import Caster


async def broadcast(
    network: RtcmNetwork,
    caster: Caster,
    seconds: float = math.inf,
    speed: float = 1.0,
    *,
    delay_s: float = 0.0,
) -> None:
    """Send epoch after epoch, the first after `delay_s`. Speed 0 is as fast as listeners read."""
    loop = asyncio.get_running_loop()
    interval_s = network.simulation.scenario.interval_s
    began_s, first_ns = loop.time() + delay_s, network.simulation.now_ns
    while (elapsed_s := (network.simulation.now_ns - first_ns) / SECOND_NS) < seconds:
        streams = network.advance(interval_s)
        if speed:
            await asyncio.sleep(began_s + elapsed_s / speed - loop.time())
        else:
            await caster.drain()
        for mountpoint, data in streams.items():
            caster.set_greeting(mountpoint, network.greeting(mountpoint))
            caster.publish(mountpoint, data)


def service_configuration(scenario: Scenario, caster: Caster) -> str:
    """The TOML tables of all streams. Top-level keys must go before them."""
    tables = [f'[[ephemerides]]\nurl = "{caster.url(EPHEMERIDES)}"']
    if scenario.correction_interval_s:
        tables.append(f'[[corrections]]\nurl = "{caster.url(CORRECTIONS)}"')
    for station in scenario.stations:
        position = ", ".join(f"{coordinate_m:.4f}" for coordinate_m in station.position_m)
        url = caster.url(station.name)
        tables.append(
            f'[[stations]]\nid = "{station.name}"\nurl = "{url}"\nposition = [{position}]'
        )
    return "\n\n".join(tables) + "\n"
