"""Giving an agent the stamp source and the aid device that its configuration names."""

from swarmfix_agent.sources.base import Radio, Stamper
from swarmfix_agent.sources.host import HostStamper
from swarmfix_core.base.errors import InputError
from swarmfix_core.settings.config import Config


def open_source(config: Config, name: str) -> Stamper | Radio:
    """The source of one node. Only that kind is imported, to keep an agent small."""
    config.node(name)
    if config.emulation is not None:
        from swarmfix.emulator.stamper import open_stamper

        scenario = config.path.parent / config.emulation.scenario
        return open_stamper(scenario, name, config.emulation.epoch, config.emulation.speedup)
    if config.source == "radio":
        from swarmfix_agent.sources.radio import open_node_radio

        return open_node_radio(config, name)
    return HostStamper()


def open_aids(config: Config, name: str) -> Radio | None:
    """What brings a node's aids, apart from its radio: its own device, or else its scenario."""
    if (device := config.aid_device(name)) is not None:
        from swarmfix_agent.sources.radio import open_radio

        try:
            return open_radio(device, baud=config.nodes[name].aid_baud)
        except InputError as error:
            raise InputError(f"the aid_device of {name}: {error}") from None
    if config.emulation is None:
        return None
    from swarmfix.emulator.aidfeed import AidFeed
    from swarmfix.emulator.scenario import load_scenario

    scenario = load_scenario(config.path.parent / config.emulation.scenario)
    return AidFeed(scenario, config, name) if scenario.aids(name) else None
