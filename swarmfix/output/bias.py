"""Range biases as TOML, ready for a configuration."""

from collections.abc import Mapping

from swarmfix_core.base.wording import in_order


def bias_setting(bias: Mapping[str, float]) -> str:
    """One line for the top of swarm.toml."""
    pairs = (f"{_key(name)} = {bias[name]:z.4f}" for name in in_order(bias))
    return f"bias = {{ {', '.join(pairs)} }}"


def _key(name: str) -> str:
    if name.isascii() and name.isalnum():
        return name
    plain = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in name)
    return f'"{"".join(plain)}"'
