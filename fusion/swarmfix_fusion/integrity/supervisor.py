"""Judges a tracked swarm after each step: which nodes are lost, and what is in doubt."""

import math
from collections.abc import Iterator

import numpy as np

from swarmfix_core.base.arrays import Bools, Floats, Ints, median
from swarmfix_core.base.wording import counted, some
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.update import DroppedLink
from swarmfix_fusion import reasons
from swarmfix_fusion.fix import Outcome
from swarmfix_fusion.geometry.graph import components, peers_by_name
from swarmfix_fusion.geometry.rigid import may_be_puffed, rms, thickness, thinnest_axis
from swarmfix_fusion.integrity.ghosts import Ghosts
from swarmfix_fusion.integrity.links import LinkWatch
from swarmfix_fusion.integrity.surprises import harder_turns
from swarmfix_fusion.integrity.twins import Probation
from swarmfix_fusion.integrity.unseen import Unseen
from swarmfix_fusion.statistics.thresholds import FALSE_DOUBT, chi_squared_limit
from swarmfix_fusion.track.biases import Biases
from swarmfix_fusion.track.lag import Lag
from swarmfix_fusion.track.link_errors import LinkErrors
from swarmfix_fusion.track.notes import Notes
from swarmfix_fusion.track.state import State

SHALLOW = "the swarm is nearly flat, so its depth is in doubt"

_USELESS = 0.3
"""The uncertainty, as a fraction of the swarm's radius, at which a weakly linked node is lost."""
_LEAST_THICKNESS = 2.0
"""The swarm's thickness over its nodes' uncertainty across it, below which it counts as flat."""
_UNSEEN = 0.3
"""The share of a·t² by which a turn may move a node unseen, between two ranges of a link."""
_THIN = 0.2
"""Thickness over radius. A thinner swarm needs twice that, since noise alone puffs it up."""


class Supervisor:
    """Holds the evidence about a roster's nodes and links."""

    def __init__(self, options: Options, roster: tuple[str, ...], errors: LinkErrors) -> None:
        self.links = LinkWatch(len(roster), options.slice_span)
        self.ghosts = Ghosts(options.slice_span)
        self.unseen = Unseen(self.links, errors, len(roster), options.slice_span)
        self.reasons: dict[str, str] = {}
        """Why nodes that are not tracked were lost, or were not found."""
        self.misfit = False
        """Whether the links fit badly just after they have left room for another shape."""
        self.shallow, self._ambiguous = False, -math.inf
        self._was_failing, self._torn = False, Probation()
        self.solid = -math.inf
        """When the swarm last had a clear depth."""
        self._options, self._roster, self._errors = options, roster, errors
        self._peers: tuple[bytes, dict[str, list[str]]] = b"", {}

    @property
    def coasting_limit(self) -> float:
        """Seconds for which a node is followed with too few links."""
        return max(self._options.span, 2 * self.links.patience)

    def present(self, state: State, seconds: float | None = None) -> Bools:
        """The links between tracked nodes that have been used lately."""
        recent = self.links.heard > state.time - (seconds or self.links.patience)
        return recent & self.links.among(state.nodes)

    def failing(self, state: State) -> Bools:
        """The links between tracked nodes whose latest ranges were outliers."""
        recent = self.links.tried > state.time - self.links.patience
        return recent & (self.links.strikes > 0) & self.links.among(state.nodes)

    def misplaced(self, state: State, leapt: Bools) -> Bools:
        """(R,) the nodes with failing links, and too few good ones to be sure of their place.

        Links that have `leapt` say nothing of that.
        """
        troubled = self.links.degrees(self.failing(state) & ~leapt)
        if not troubled.any():
            return troubled > 0
        checks = self.links.degrees(self.present(state)) - troubled - state.dim
        return (troubled > 0) & (troubled * state.dim > checks)

    def is_loose(self, state: State, time: float, coming: Ints) -> bool:
        """Whether, even with the `coming` links, some are missing and few are left to spare."""
        present = self.links.among(state.nodes) & (self.links.heard > time - self.links.patience)
        present[coming], count = True, len(state.nodes)
        links = int(present.sum())
        weakest = self.links.degrees(present)[state.nodes].min()
        return links < math.comb(count, 2) and (
            state.spare_links(links) < count / 2 or weakest < state.dim
        )

    def look_for_ghosts(self, state: State, predicted: Floats, before: Floats) -> None:
        """Given the positions, and their covariances, without the last step's ranges.

        Once the links have left room for another shape, any misfit may mean that the swarm has
        taken it. The doubt ends when they leave no such room, and fit.
        """
        present, links, errors = self.present(state), self.links, self._errors
        graph, white, slow = (
            self.links.graph(state, present),
            errors.noise[present] ** 2,
            errors.slow[present],
        )
        haunted = bool(self.ghosts) and not graph.complete  # a ghost can be missed for one step
        self.ghosts.check(state, graph, white + slow, predicted, before)
        spare = state.spare_links(len(graph))
        self.misfit = False
        if state.time - self._ambiguous < self.coasting_limit:
            variances = white / np.maximum(links.counts[present], 1) + slow * errors.discordant
            strain = float((links.residuals[present] ** 2 / variances).sum())
            self.misfit = (
                strain > chi_squared_limit(max(spare, 0) + 2, FALSE_DOUBT)
                or bool(self.failing(state).any())
                or self.unseen.swerved
            )
        unchecked = not graph.complete and (spare <= 0 or graph.degrees.min() < state.dim)
        # A link that failed may fit again only because the shape has given way to its fault.
        given_way = self._was_failing and spare < reasons.LEAST_WITNESSES
        self._was_failing = bool((self.failing(state) & ~present).any())
        if self.ghosts or haunted or unchecked or given_way or self.misfit:
            self._ambiguous = state.time

    def confirm(self) -> None:
        """Note that a search from nothing has found the same shape."""
        self._ambiguous = -math.inf

    def lost(self, state: State) -> dict[int, str]:
        """Nodes that it is no use to follow any longer, by their index in the state."""
        present, count = self.present(state), len(state.nodes)
        if 2 * present.sum() == count * (count - 1):
            return {}
        limit, needed = self.coasting_limit, min(state.dim, count - 1)
        held = self.links.graph(state, self.present(state, limit))
        if lost := {
            node: f"{counted(degree, 'link')} in the last {limit:.0f} s; {needed} are needed"
            for node, degree in enumerate(held.degrees.tolist())
            if degree < needed
        }:
            return lost
        if not (largest := components(held)[0]).all():
            return dict.fromkeys(np.flatnonzero(~largest).tolist(), reasons.SPLIT)
        degrees = self.links.degrees(present)[state.nodes]
        failing = self.links.degrees(self.failing(state) & self.links.wrong)[state.nodes]
        if (failing > np.maximum(degrees, 1)).any():
            return {int((failing - degrees).argmax()): "most of its links contradict the others"}
        haunted = np.einsum("nii->n", self.ghosts.covariances(state)[0])
        errors = np.sqrt(state.variances + haunted)
        worst = int(errors.argmax())
        if errors[worst] > _USELESS * rms(state.motion[0]):
            if haunted[worst] > state.variances[worst]:
                return {worst: "could be mirrored: it may have crossed its neighbours' plane"}
            links = counted(degrees[worst], "link")
            return {worst: f"with {links} its place is uncertain by {errors[worst]:.2g} m"}
        return {}

    def note_depth(self, state: State, biases: Biases) -> None:
        """Note whether the swarm is flat, so that its nodes' heights could change sign.

        One that is only `shallow`, while links are missing or its nodes swerve, is kept in doubt.
        So is one that may just be passing through a plane, since a window would do far worse.
        """
        positions = state.motion[0]
        height, radius = rms(positions @ thinnest_axis(positions)), rms(positions)
        sigmas = thickness(positions, state.blocks[0])
        self.shallow = sigmas < _LEAST_THICKNESS * (2 if height < _THIN * radius else 1)
        missing = self.present(state).sum() < self.present(state, self.coasting_limit).sum()
        unseen = self.shallow and not missing and height**2 < self._errors.usual * radius
        # Slow errors do not average out, and puff a flat swarm up for as long as they last.
        # So do biases, by a part of their differences, and a radio that has either has both.
        lasting = math.sqrt(self._errors.slow.mean()) + biases.apparent[state.nodes].std() / 4
        puffed = lasting > 0 and may_be_puffed(positions, lasting)
        if not (unseen or puffed or sigmas < _LEAST_THICKNESS / 2):
            self.solid = state.time
        self.shallow |= self.solid < state.time
        if self.shallow:
            self._ambiguous = state.time

    def notes(self, state: State, biases: Biases, lag: Lag, track: int, quiet: float) -> Notes:
        """What is to be said of this state. Earlier tracks found the links' error to be `quiet`."""
        last_heard = self.links.last_heard()[state.nodes]
        names, links = self._roster, self.links
        nodes = tuple(names[node] for node in state.nodes.tolist())
        present = self.present(state, links.patience + self._options.slice_span)
        if (key := present.tobytes()) != self._peers[0]:
            self._peers = key, peers_by_name(names, links.a[present], links.b[present])
        wrong = [
            DroppedLink(
                names[links.a[pair]], names[links.b[pair]], reasons.miss(links.misses[pair])
            )
            for pair in np.flatnonzero(self.failing(state) & links.wrong).tolist()
        ]
        outcome = Outcome(
            None,
            links=self._peers[1],
            unlocated=self._unlocated(state),
            dropped=wrong,
            wrong=wrong,
            bias=biases.by_name(names, self._options.bias),
        )
        doubts = [
            *self._doubts(state, nodes, state.time - last_heard, present),
            *self._discord(state, present, quiet, learnt=bool(biases.values.any())),
        ]
        added = self.ghosts.covariances(state) if self.ghosts else 0.0
        # A drift holds through a link's gaps. A manoeuvre can hide between two of its ranges.
        checking = self.present(state, self.coasting_limit if state.drifting else None)
        exposed = self.unseen.exposure(state, checking, self.failing(state), biases.unproven)
        harder = harder_turns(links.interval, self._options.slice_span) * (not state.drifting)
        unseen = (_UNSEEN * lag.acceleration * links.interval**2) ** 2
        exposed = exposed.plus(variance=unseen + harder * state.variances)
        lasting = bool(biases.apparent.any() or self._errors.slow.any())
        return Notes(
            outcome,
            nodes,
            doubts,
            last_heard,
            added,
            track,
            self._options.dim,
            exposed,
            lag,
            lasting,
            self.unseen.jolts[:, state.nodes],
            self._options.slice_span,
        )

    def _unlocated(self, state: State) -> dict[str, str]:
        if len(state.nodes) == len(self._roster):
            return {}
        return {
            name: self.reasons.get(name, "it has not been found yet")
            for name, place in zip(self._roster, state.places(len(self._roster)), strict=True)
            if place < 0
        }

    def _doubts(
        self, state: State, nodes: tuple[str, ...], ages: Floats, present: Bools
    ) -> Iterator[str]:
        if (coasting := ages > self.links.patience + self._options.slice_span / 2).any():
            names = some([nodes[index] for index in np.flatnonzero(coasting)])
            yield f"{names} not measured for {ages.max():.0f} s, and coasting"
        elif self.shallow:
            yield SHALLOW
        elif self._ambiguous == state.time:
            yield "the links do not rule out another shape just now"
        links, sizes, roster = self.links, self._errors.sizes, self._roster
        node = links.torn(state.nodes, sizes)
        now = {} if node is None else {node: reasons.torn(roster[node])}
        torn = self._torn.held(state.time, roster, now)
        if doubts := [why for node, why in torn.items() if node in state.nodes]:
            yield from doubts
        elif (pair := links.unchecked(present, sizes, state.dim)) is not None:
            yield reasons.wild(roster[links.a[pair]], roster[links.b[pair]], sizes[pair])

    def _discord(
        self, state: State, present: Bools, quiet: float, *, learnt: bool
    ) -> Iterator[str]:
        if not present.any() or not (self._errors.slow.any() or quiet < math.inf):
            return
        found = median(self._errors.noise[present])
        noise = min(found, quiet)
        discord = math.sqrt(median(self._errors.slow[present]) + found**2 - noise**2)
        if reasons.is_discordant(discord, noise, state.spare_links(int(present.sum()))):
            causes = reasons.likely_causes(self._options.calibrate is not False, learnt)
            yield reasons.disagreement("the links", discord, causes)
