"""Keeps a fusion node's updates in the frame that all of them share: its id, axes and clock.

Each node solves in axes of its own, and moves its updates into those of a leader. The leader is the
node that has had its frame the longest, so one that comes back adopts the present frame. After ten
windows all count as settled, and the leader is the first of those with the lowest id, which is the
oldest. A node that can no longer vouch for its frame takes a new id, which no other node can take.

All of it follows from the steps, so a recording gives the same updates again.
"""

import math
from collections import deque

import numpy as np
from msgspec.structs import replace

from swarmfix_core.runtime.recording import Guide, Sharing, Step
from swarmfix_core.settings.options import Options
from swarmfix_core.wire.messages import MOST_LANDMARKS, RANKS, Axes, fusion_name
from swarmfix_core.wire.update import Frame, Update
from swarmfix_core.wire.views import View, Viewpoint
from swarmfix_fusion.geometry.rigid import rms
from swarmfix_fusion.service.adoption import Move, Shape, adopt, landmarks
from swarmfix_fusion.service.steps import Stepper

SPACING = 0.2
"""The least seconds between two shapes that are sent to the others, or kept to compare."""
_SHAPES_KEPT = 64
_SETTLING_WINDOWS = 10
"""A younger track knows the spin less well, and as the leader it would turn the others' axes."""
_BORROWED = "borrowed"
"""The kind that a node tells while it borrows its spin, so that no other follows it."""
_BORROWED_WINDOWS = 4
"""For so long it goes on with that spin once the lender has gone."""
_BORROWING = "the swarm's spin is taken from another fusion node, until this one has measured it"
_SAME_CLOCK = 0.1
"""Seconds within which two hosts' clocks count as one, or a tenth of a period if that is more."""
_CATCH_UP, _CREEP = 0.1, 5e-4
"""The rates at which the updates' clock makes for the leader's, and a leader's for its host's."""


class SharedStepper:
    """A `Stepper` whose updates are in the shared frame, wherever its steps tell of one."""

    def __init__(self, options: Options, first_frame: int, relative_to: str | None = None) -> None:
        self._stepper = Stepper(options, first_frame)
        self._viewpoint = None if relative_to is None else Viewpoint(relative_to)
        self.frame = SharedFrame(options)

    @property
    def tracking(self) -> bool:
        """As the engine's."""
        return self._stepper.tracking

    def take(self, step: Step) -> Update:
        """The step's update."""
        update, viewpoint = self.frame.place(step, self._stepper.take(step)), self._viewpoint
        return viewpoint.update(update, self.view(viewpoint.node)) if viewpoint else update

    def view(self, node: str) -> View | None:
        """The last update as this node sees it, if that can be given."""
        view, move = self._stepper.view(node), self.frame.move
        if view is None or view.body or move is None:
            return view
        return View(
            False, move._replace(shift=0 * move.shift, drift=0 * move.drift).states(view.nodes)
        )


class SharedFrame:
    """One node's part in the shared frame. Times are on its own axis."""

    def __init__(self, options: Options) -> None:
        self.move: Move | None = None
        """From its own axes to the shared ones; None if they are the same."""
        self.lead = 0.0
        """The updates' clock less this host's."""
        self._options = options
        self._patience = max(3.0, 3 * options.every)
        self._id: int | None = None
        self._own: int | None = None
        """The id of its own frame, from which `move` leads. None before its first fix."""
        self._retired: int | None = None
        self._time = self._adopted = self._followed = -math.inf
        self._borrowed: Guide | None = None
        """Its own last axes, if their spin was borrowed."""
        self._disputed = math.inf
        """Since when the leader of this frame has had a shape that does not fit ours."""
        self._clock_steps = 0
        self._shapes: deque[Shape] = deque(maxlen=_SHAPES_KEPT)
        self._guides: dict[int, tuple[Guide, float]] = {}

    def place(self, step: Step, update: Update) -> Update:
        """The update, which is in this node's own frame, in the shared one."""
        if (sharing := step.sharing) is None:
            self._id = self._own = update.frame.id
            self._clock_steps = step.clock_steps
            return update
        elapsed, self._time = min(step.time - self._time, 1e6), step.time
        if self.move is not None:
            self.move = self.move.later(elapsed, update, self._options)
        self._guides = {
            rank: each
            for rank, each in self._guides.items()
            if step.time - each[1] < self._patience
        } | {guide.rank: (guide, step.time) for guide in sharing.guides}

        old_id, undated = self._id, step.clock_steps != self._clock_steps
        self._give_up(step, sharing, update)
        leader = self._follow(sharing, update, left=old_id if self._own is not None else None)
        if self._id is None:
            self._id = max(sharing.spare_id, _next_id(old_id or 0, sharing.rank))
            self._adopted, self._disputed = step.time, math.inf
        if update.nodes:
            self._own = update.frame.id
        self._keep_time(step, leader, elapsed, joined=undated or self._id != old_id)
        return self._moved(update, self._id, sharing.rank)

    def offer(self, rank: int, update: Update) -> Axes:
        """What to tell the others of the last update, but for the agents' clocks."""
        stride = max(math.ceil(len(update.nodes) / MOST_LANDMARKS), 1)
        marks, frame = landmarks(dict(list(update.nodes.items())[::stride])), update.frame
        return Axes(
            sender=fusion_name(rank),
            time=update.time,
            frame=frame.id,
            kind=_BORROWED if self._borrowing else frame.kind,
            tied=frame.tied,
            settling=self._settling,
            retired=self._retired,
            landmarks=marks,
            clocks={},
        )

    @property
    def _borrowing(self) -> bool:
        return self.move is not None and self.move.spin is not None

    @property
    def _settling(self) -> float:
        adopted = self._time if self._borrowing else self._adopted
        return max(adopted + _SETTLING_WINDOWS * self._options.span - self._time, 0.0)

    def _moved(self, update: Update, frame_id: int, rank: int) -> Update:
        frame = Frame(
            frame_id, "inertial" if self._borrowing else update.frame.kind, update.frame.tied
        )
        nodes = self.move.states(update.nodes) if self.move else update.nodes
        update = replace(update, time=update.time + self.lead, frame=frame, nodes=nodes)
        self._borrowed = None
        if not (self._borrowing and nodes):
            return update
        self._borrowed = Guide(rank, self._time, replace(self.offer(rank, update), kind=frame.kind))
        reason = "; ".join(filter(None, (update.reason, _BORROWING)))
        return replace(update, status="degraded", reason=reason)

    def _leaders(self, rank: int) -> list[Guide]:
        """Those that come before this node, the first first."""

        def order(guide: Guide) -> tuple[float, int, int]:
            settling = guide.axes.settling and max(guide.time + guide.axes.settling - self._time, 0)
            return settling, guide.axes.frame, guide.rank

        own = (math.inf, 0, 0)
        if self._id is not None and self._own is not None:
            own = self._settling, self._id, rank
        retired = {self._retired, *(guide.axes.retired for guide, _ in self._guides.values())}
        guides = (guide for guide, _ in self._guides.values() if guide.axes.frame not in retired)
        guides = (each for each in guides if each.axes.landmarks and each.axes.kind != _BORROWED)
        return sorted((each for each in guides if order(each) < own), key=order)

    def _give_up(self, step: Step, sharing: Sharing, update: Update) -> None:
        """Drop the id if this node's axes have broken, or may part from others' with that id."""
        led = any(guide.axes.frame == self._id for guide in self._leaders(sharing.rank))
        lent = _BORROWED_WINDOWS * self._options.span
        if step.clock_steps != self._clock_steps:  # A leader takes the others to its new time.
            self._clock_steps, self.lead, self._borrowed = step.clock_steps, 0.0, None
            self._retired = self._retired if led or self._own is None else self._id
        if update.frame.id != self._own and (update.nodes or self._own is not None):
            self._id = self._own = self.move = None
            self._shapes.clear()
        elif (
            any(guide.axes.retired == self._id for guide, _ in self._guides.values())
            or step.time - self._disputed > self._patience
            or (self._borrowing and step.time - self._followed > lent)
            or (sharing.leave == self._id and not led and update.frame.kind != "site")
        ):
            guides = self._guides.items()  # An old one must not lead it back.
            self._guides = {rank: each for rank, each in guides if each[0].axes.frame != self._id}
            self._id, self._borrowed = None, None
            self.move = None if self._borrowing else self.move

    def _follow(self, sharing: Sharing, update: Update, left: int | None) -> Guide | None:
        """Take up the frame of the first leader whose shape fits ours, and give that leader.

        `left` is the last update's id. If that has just been given up, it is not taken again.
        """
        leaders = self._leaders(sharing.rank)
        if not update.nodes:
            if self._own is None and leaders:  # With no axes yet, it can stand for no others.
                self._id = leaders[0].axes.frame
            return next((each for each in leaders if each.axes.frame == self._id), None)
        shape, shapes = Shape.of(self._time, landmarks(update.nodes)), self._shapes
        if not shapes or self._time - shapes[-1].time >= SPACING:
            shapes.append(shape)
        if self._borrowed and self._own is None and update.frame.kind == "inertial":
            leaders.append(self._borrowed)  # It has now measured the spin, and may be alone.
        if all(each.axes.frame != self._id for each in leaders):
            self._disputed = math.inf
        for guide in leaders:
            frame = guide.axes.frame
            if frame == self._id and guide not in sharing.guides:
                return guide  # It has been followed already.
            move = None if frame == left != self._id else self._fitted(guide, shape, update)
            if frame != self._id:
                if move is not None:
                    self._id, self.move, self._followed = frame, move, self._time
                    self._adopted, self._disputed = self._time, math.inf
                    return guide
            elif move is None or self._jumps(move, shape):
                self._disputed = min(self._disputed, self._time)
            else:
                self.move, self._disputed, self._followed = move, math.inf, self._time
                return guide
        return None

    def _fitted(self, guide: Guide, shape: Shape, update: Update) -> Move | None:
        """The present move into a guide's axes, from our latest shape that is near it in time."""
        axes, frame = guide.axes, update.frame
        near, shapes = 1.5 * self._options.every + SPACING, (shape, *reversed(self._shapes))
        own = next((each for each in shapes if abs(each.time - guide.time) < near), None)
        borrowing = (frame.kind, axes.kind) == ("swarm", "inertial")
        if own is None or axes.tied != frame.tied or not (borrowing or axes.kind == frame.kind):
            return None
        move = adopt(own, Shape.of(guide.time, axes.landmarks), update, borrowing=borrowing)
        return move and move.later(self._time - own.time, update, self._options)

    def _jumps(self, move: Move, shape: Shape) -> bool:
        before = self.move.positions(shape) if self.move else shape.motion[0]
        return rms(move.positions(shape) - before) > 2 * shape.tolerance

    def _keep_time(self, step: Step, leader: Guide | None, elapsed: float, *, joined: bool) -> None:
        """Date the updates by the leader's clock, which within one frame is never a jump."""
        wanted, rate = 0.0, _CREEP
        if leader is not None:
            wanted, rate = leader.axes.time - leader.time - step.clock_shift, _CATCH_UP
            wanted *= abs(wanted) > max(_SAME_CLOCK, self._options.every / 10)
        most = math.inf if joined and leader is not None else rate * abs(elapsed)
        self.lead += float(np.clip(wanted - self.lead, -most, most))


def _next_id(seen: int, rank: int) -> int:
    return (seen // RANKS + 1) * RANKS + rank


def spare_id(seen: int, seconds: float, rank: int) -> int:
    """An id above those `seen` and any of an earlier run, which only this rank can take."""
    return max(_next_id(seen, rank), int(seconds) * RANKS + rank)
