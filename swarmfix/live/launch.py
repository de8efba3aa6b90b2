"""Giving an agent the stamp source that its configuration names."""

from swarmfix_agent.sources.base import Radio, Stamper
from swarmfix_agent.sources.host import HostStamper
from swarmfix_core.settings.config import Config


def open_source(config: Config, name: str) -> Stamper | Radio:
    """The source of one node. Only that kind is imported, to keep an agent small."""
    node = config.node(name)
    if config.emulation is not None:
        from swarmfix.emulator.stamper import open_stamper

        scenario = config.path.parent / config.emulation.scenario
        return open_stamper(scenario, name, config.emulation.epoch, config.emulation.speedup)
    if config.source == "radio":
        from swarmfix_agent.sources.radio import open_radio

        addresses = {
            peer: each.radio_address
            for peer, each in config.nodes.items()
            if each.radio_address is not None
        }
        device = config.device(name)
        return open_radio(
            device, format=node.format, baud=node.baud, addresses=addresses, options=config.options
        )
    return HostStamper()
