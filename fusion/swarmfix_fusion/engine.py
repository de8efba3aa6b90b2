"""Fusion without any I/O: link fits in, updates out. Live swarms and logs both drive this."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from swarmfix_core.base.arrays import Floats
from swarmfix_core.base.wording import counted, some
from swarmfix_core.links.fits import LinkFits
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import NodeState, Update
from swarmfix_fusion.corrections import on_one_clock_rate, without_bias
from swarmfix_fusion.find.calibration import MOST_NODES, Calibrator
from swarmfix_fusion.find.locator import Locator
from swarmfix_fusion.find.selection import Selection
from swarmfix_fusion.fix import Fix, NoFixError
from swarmfix_fusion.frame.steady import FrameKeeper
from swarmfix_fusion.paper.fix import paper_fix

_NOBODY: Mapping[str, str] = MappingProxyType({})


class Engine:
    """Turns one window of link fits after another into updates. It is deterministic."""

    def __init__(
        self,
        options: Options,
        *,
        live: bool = False,
        first_frame: int = 1,
        calibrator: Calibrator | None = None,
    ) -> None:
        """With `calibrate` it learns the biases as it goes, unless `survey` has done that."""
        self._options, self._live = options, live
        self._calibrator = calibrator or (Calibrator(options.bias) if options.calibrate else None)
        self._locator = Locator(options, self._calibrator)
        self._frames = FrameKeeper(options, first_frame)
        self._seq = 0

    def step(
        self,
        time: float,
        fits: LinkFits,
        absent: Mapping[str, str] = _NOBODY,
        slices: LinkFits | None = None,
    ) -> Update:
        """The update for `time`, from fits whose times count from it.

        `fits.nodes` is the whole roster. `absent` explains nodes that are known to be away.
        """
        bias = self._calibrator.biases() if self._calibrator else self._options.bias
        corrected, scale_error = on_one_clock_rate(fits)
        selection = Selection(without_bias(corrected, bias))
        try:
            with _strict_arithmetic():
                fix = self._frames.place(time, _scaled_by(self._fix(time, selection), scale_error))
        except NoFixError as error:
            update = self.refuse(time, fits.nodes, str(error))
        except (FloatingPointError, np.linalg.LinAlgError):
            update = self.refuse(time, fits.nodes, "the ranges are too degenerate to solve")
        else:
            update = self._update(time, fix, selection, len(fits.nodes))
        unlocated = update.unlocated | selection.unlocated
        unlocated |= {name: reason for name, reason in absent.items() if name in unlocated}
        update.unlocated.update(unlocated)
        update.dropped_links.extend(selection.dropped)
        update.bias.update(bias)
        return update

    def refuse(self, time: float, nodes: Sequence[str], reason: str) -> Update:
        """An update that says why there is no fix."""
        self._seq += 1
        return Update(
            seq=self._seq,
            time=float(time),
            status="no_fix",
            reason=reason,
            dim=self._options.dim,
            motion="free" if self._options.motion == "auto" else self._options.motion,
            frame=self._frames.frame,
            nodes={},
            unlocated=dict.fromkeys(nodes, "no fix"),
        )

    def _fix(self, time: float, selection: Selection) -> Fix:
        selection.drop_unusable(self._options, self._live)
        if selection.fits.squared:
            fix = self._locator.locate(time, selection)
        else:
            fix = paper_fix(selection.fits, self._options.dim)
            left_out = ~np.isin(selection.fits.nodes, fix.nodes)
            selection.drop_nodes(left_out, "the paper's method needs a link to every node")
        parts = fix.positions, fix.velocities, fix.position_cov, fix.velocity_cov
        if not all(np.isfinite(part).all() for part in parts):
            raise FloatingPointError
        return fix

    def _update(self, time: float, fix: Fix, selection: Selection, roster: int) -> Update:
        doubts = list(fix.doubts)
        if selection.wrong:
            pairs = [f"{link.node_a}-{link.node_b}" for link in selection.wrong]
            doubts.append(f"left out {counted(len(pairs), 'wrong link')}: {some(pairs)}")
        if 3 * len(fix.nodes) <= 2 * roster:
            doubts.append(f"only {len(fix.nodes)} of {roster} nodes are located")
        if self._calibrator and len(fix.nodes) > MOST_NODES:
            doubts.append(f"calibration stops at {MOST_NODES} nodes; calibrate in groups")
        parts = (
            fix.positions,
            fix.velocities,
            _symmetric(fix.position_cov),
            _symmetric(fix.velocity_cov),
        )
        states = map(NodeState, *(part.tolist() for part in parts))
        self._seq += 1
        return Update(
            seq=self._seq,
            time=float(time),
            status="degraded" if doubts else "ok",
            reason="; ".join(doubts) or None,
            dim=self._options.dim,
            motion=fix.motion,
            frame=self._frames.frame,
            nodes=dict(zip(fix.nodes, states, strict=True)),
            unlocated={},
            links=_peers(selection.fits),
        )


def survey(options: Options, windows: Iterable[tuple[float, LinkFits]]) -> Calibrator:
    """Learn the biases once and for all, from windows of a whole log."""
    calibrator = Calibrator(options.bias)
    locator = Locator(options, calibrator)
    for time, fits in windows:
        selection = Selection(without_bias(on_one_clock_rate(fits)[0], calibrator.biases()))
        with suppress(NoFixError, FloatingPointError, np.linalg.LinAlgError), _strict_arithmetic():
            selection.drop_unusable(options, live=False)
            locator.survey(time, selection)
    calibrator.learning = False
    return calibrator


def _strict_arithmetic() -> np.errstate:
    return np.errstate(divide="raise", over="raise", invalid="raise")


def _scaled_by(fix: Fix, error: float) -> Fix:
    """With the uncertainty of the swarm's scale, which is that of the clocks' common rate."""
    along = error * fix.positions
    return replace(fix, position_cov=fix.position_cov + along[:, :, None] * along[:, None, :])


def _symmetric(blocks: Floats) -> Floats:
    return (blocks + blocks.mT) / 2


def _peers(fits: LinkFits) -> dict[str, list[str]]:
    peers: dict[str, list[str]] = {}
    for a, b in zip(fits.node_a.tolist(), fits.node_b.tolist(), strict=True):
        peers.setdefault(fits.nodes[a], []).append(fits.nodes[b])
    return peers
