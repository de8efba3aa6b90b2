"""The default method: from a window's link fits to a fix, leaving out what cannot be trusted."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from swarmfix_core.base.arrays import Bools, median
from swarmfix_core.settings.options import Options
from swarmfix_fusion.find.calibration import Calibrator
from swarmfix_fusion.find.doubts import doubts_of, is_hopeless, too_sparse
from swarmfix_fusion.find.motion.scene import Scene
from swarmfix_fusion.find.motion.table import MOTION_MODELS
from swarmfix_fusion.find.motion.verdict import WrongLinksError
from swarmfix_fusion.find.selection import Selection
from swarmfix_fusion.find.shape.biased import could_be_flat, first_biases
from swarmfix_fusion.find.shape.finder import ShapeFinder
from swarmfix_fusion.find.shape.mirrors import mirrorable
from swarmfix_fusion.find.shape.rigidity import determined_part
from swarmfix_fusion.find.shape.rivals import RivalSearch
from swarmfix_fusion.fix import Fix, NoFixError, Start
from swarmfix_fusion.geometry.graph import Graph
from swarmfix_fusion.geometry.rigid import rms
from swarmfix_fusion.reasons import NEARLY_FLAT, miss

_MOST_ROUNDS = 12
_HOPELESS_ERROR = 0.5
"""A node's uncertainty, as a fraction of the swarm's radius."""


class Locator:
    """Finds the shape, then the motion. Whenever something is left out, it starts over."""

    def __init__(
        self, options: Options, calibrator: Calibrator | None, *, quick: bool = False
    ) -> None:
        """If it is `quick`, it does not search for a second shape that fits as well."""
        self._options, self._dim = options, options.dim
        self._finder = ShapeFinder(options.dim)
        self._motion = MOTION_MODELS[options.motion](options)
        self._calibrator = calibrator
        self._rivals = None if quick else RivalSearch()
        self._parts: dict[bytes, Bools] = {}
        self._located: tuple[str, ...] = ()
        self._fallback: tuple[Scene, Bools, Selection] | None = None
        """The first scene that had nodes in doubt, the other nodes, and what was left out then."""

    def locate(self, time: float, selection: Selection) -> Fix:
        """The fix of the nodes that `selection` is left with. Raises NoFixError.

        Nodes that could be mirrored are left out. If the others cannot do without their links,
        they are solved for after all, and only withheld: either side gives the same ranges.
        """
        self._fallback = None
        try:
            fix = self._located_alone(time, selection)
        except NoFixError:
            if self._fallback is None:
                raise
            fix = None
        if self._fallback is not None:
            scene, sure, earlier = self._fallback
            if fix is None or len(fix.nodes) < sure.sum() - 1:
                with suppress(WrongLinksError):
                    whole = self._motion.fit(scene)
                    doubts = self._doubts(scene) + whole.doubts
                    selection.restore(earlier)
                    return replace(whole.among(sure), doubts=doubts)
        if fix is None:
            raise NoFixError("the links allow more than one shape")
        return fix

    def _located_alone(self, time: float, selection: Selection) -> Fix:
        for _ in range(_MOST_ROUNDS):
            if (scene := self._scene(time, selection)) is None:
                continue
            doubts = self._doubts(scene)
            try:
                fix = self._motion.fit(scene)
            except WrongLinksError as error:
                reason = "its range changes in a way that the other links rule out"
                selection.drop_links(error.links, reason, wrong=True)
                continue
            if self._calibrator is not None:
                variances = self._calibrator.position_variances(scene.nodes, scene.shape)
                extra = variances[:, None, None] * np.eye(self._dim) / self._dim
                fix = replace(fix, position_cov=fix.position_cov + extra)
            errors = np.sqrt(np.einsum("nii->n", fix.position_cov))
            lost = errors > _HOPELESS_ERROR * rms(fix.positions) + 3 * scene.shape.depth
            if not lost.any():
                self._located = fix.nodes
                if _is_puffed(scene):
                    return replace(fix, doubts=[*doubts, *fix.doubts, NEARLY_FLAT], start=None)
                return replace(fix, doubts=doubts + fix.doubts, start=self._start(scene, fix))
            if lost.sum() > len(lost) / 2:
                raise NoFixError(f"the errors, {median(errors):.2g} m, are as large as the swarm")
            selection.drop_nodes(lost, "its links leave it as uncertain as the swarm is wide")
        raise NoFixError("too many links contradict each other")

    def _doubts(self, scene: Scene) -> list[str]:
        return doubts_of(scene, self._options, bool(self._calibrator and self._calibrator.learnt))

    def _start(self, scene: Scene, fix: Fix) -> Start | None:
        start, options = fix.start, self._options
        if start is None or too_sparse(scene) or not options.tracked:
            return None
        snapshot, rank = scene.shape.snapshot, scene.shape.positions.shape[1]
        discord = scene.shape.consensus.discord
        if not discord or options.calibrate is False:
            return start
        return replace(start, biases=first_biases(snapshot, rank, discord))

    def survey(self, time: float, selection: Selection) -> None:
        """Find only the shape, which is all that calibration needs."""
        for _ in range(_MOST_ROUNDS):
            if self._scene(time, selection) is not None:
                return

    def _scene(self, time: float, selection: Selection) -> Scene | None:
        """None if nodes were left out on the way, so that the rest must be looked at again."""
        selection.keep_part(self._steadiest_part(selection), self._dim)
        if len(selection.fits.nodes) < 2:
            selection.drop_nodes(np.ones(len(selection.fits.nodes), dtype=bool), "no links")
            raise NoFixError("no two nodes have a usable link")
        shape = self._finder.find(selection.fits, time)
        selection.drop_links(
            ~shape.consensus.trusted, lambda row: miss(shape.misses[row]), wrong=True
        )
        if not self._determined(selection.graph).all():
            return None
        fits, consensus = selection.fits, shape.consensus
        scene = Scene.of(time, fits, shape, self._dim)
        self._finder.remember(fits.nodes, time, shape, scene.velocities)
        if consensus.culprit is not None and is_hopeless(scene):
            reason = f"its links disagree by {consensus.discord:.2g} m"
            selection.drop_nodes(np.arange(len(fits.nodes)) == consensus.culprit, reason)
            return None
        snapshot = shape.snapshot.widened(consensus.discords)
        flat = "line" if shape.positions.shape[1] == 2 else "plane"
        mirrored = loose = mirrorable(snapshot, shape.positions)
        if self._rivals and (self._fallback is None or not mirrored.any()):
            loose = mirrored | self._rivals.doubtful(fits.nodes, snapshot, consensus.solution)
        if loose.any():
            reasons = [
                f"could be mirrored: its neighbours lie in one {flat}",
                "could be mirrored: a second place fits its links as well",
            ]
            if self._rivals and self._fallback is None and (~loose).sum() > self._dim + 1:
                self._fallback = scene, ~loose, (rest := selection.copy())
                rest.drop_nodes(loose, lambda node: reasons[not mirrored[node]])
            selection.drop_nodes(mirrored if mirrored.any() else loose, reasons[not mirrored.any()])
            return None
        if self._calibrator is not None:
            self._calibrator.observe(fits.nodes, shape)
        return scene

    def _steadiest_part(self, selection: Selection) -> Bools:
        """The largest determined part. The last fix's nodes win a tie, which keeps their frame."""
        graph = selection.graph
        part = self._determined(graph)
        if part.all() or part.sum() != len(self._located):
            return part
        held = np.isin(selection.fits.nodes, self._located)
        as_good = held.sum() == part.sum() and self._determined(graph.among(held)).all()
        return held if as_good else part

    def _determined(self, graph: Graph) -> Bools:
        key = np.concatenate([[graph.count], graph.a, graph.b]).tobytes()
        if key not in self._parts:
            if len(self._parts) > _MOST_ROUNDS:
                self._parts.clear()
            self._parts[key] = determined_part(graph, self._dim)
        return self._parts[key]


def _is_puffed(scene: Scene) -> bool:
    """Whether a shape that seems solid may be a flat one that biases have puffed up."""
    shape, discord = scene.shape, scene.shape.consensus.discord
    solid = shape.positions.shape[1] == 3 and not shape.depth.any()
    return bool(solid and discord and could_be_flat(shape.snapshot, discord))
