"""Fonts for names in any script."""

import logging
from collections.abc import Iterable
from contextlib import suppress

from swarmfix_core.base.textfile import printable
from swarmfix_core.base.wording import in_order, some

log = logging.getLogger(__name__)


def font_families(names: Iterable[str]) -> list[str]:
    """matplotlib's own, and then installed fonts that have the names' other characters.

    Warns of the names that no font can draw.
    """
    from matplotlib import font_manager, rcParams

    shown = {printable(name) for name in names}
    families: list[str] = list(rcParams["font.family"])
    usual = font_manager.findfont(font_manager.FontProperties())
    missing = set(map(ord, "".join(shown))) - font_manager.get_font(usual).get_charmap().keys()
    # matplotlib's list of fonts is cached, so it lacks those that were installed since.
    known = [entry.fname for entry in font_manager.fontManager.ttflist]
    paths = {*known, *font_manager.findSystemFonts()} if missing else set()
    for path in sorted(paths, key=lambda path: ("Regular" not in path, path)):
        with suppress(OSError, RuntimeError, ValueError):  # a damaged font, or one of bitmaps
            font = font_manager.get_font(path)
            # The Last Resort font draws a placeholder for every character.
            if "Last Resort" not in font.family_name and missing & font.get_charmap().keys():
                if path not in known:
                    font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                missing -= font.get_charmap().keys()
        if not missing:
            break
    if boxed := in_order(name for name in shown if missing & set(map(ord, name))):
        log.warning(
            "no installed font can draw %s; install one for the script, such as Noto", some(boxed)
        )
    return families
