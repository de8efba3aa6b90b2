"""Solving in a thread, so that fusion still answers its agents during a slow cold start."""

import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import NamedTuple

from swarmfix_core.runtime.recording import Step
from swarmfix_core.wire.update import Update
from swarmfix_fusion.service.sharing import SharedStepper


class Solved(NamedTuple):
    """A step, its update, and the real seconds that it took."""

    step: Step
    update: Update
    seconds: float


class Worker:
    """Takes one step at a time. Its thread does not keep the process from ending."""

    def __init__(self, stepper: SharedStepper, wake: Callable[[], None]) -> None:
        """`wake` is called, from the thread, when a step is done."""
        self.began: float | None = None
        """When the step in hand was begun; None while there is none."""
        self._stepper, self._wake = stepper, wake
        self._steps: SimpleQueue[Step] = SimpleQueue()
        self._results: SimpleQueue[Solved | Exception] = SimpleQueue()
        threading.Thread(target=self._work, daemon=True).start()

    def begin(self, step: Step) -> None:
        """Start on a step."""
        self.began = time.monotonic()
        self._steps.put(step)

    def finished(self) -> Solved | None:
        """The step in hand, once it is done."""
        if self._results.empty():
            return None
        result, self.began = self._results.get(), None
        if isinstance(result, Exception):
            raise result
        return result

    def _work(self) -> None:
        while True:
            step, began = self._steps.get(), time.monotonic()
            try:
                update = self._stepper.take(step)
            except Exception as error:
                self._results.put(error)
            else:
                self._results.put(Solved(step, update, time.monotonic() - began))
            self._wake()
