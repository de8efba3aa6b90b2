"""Solving in a thread, so that fusion still answers its agents during a slow cold start."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

from swarmfix_core.runtime.recording import Step
from swarmfix_core.wire.update import Update
from swarmfix_fusion.service.steps import Stepper


class Solved(NamedTuple):
    """A step, its update, and the real seconds that it took."""

    step: Step
    update: Update
    seconds: float


class Worker:
    """Takes one step at a time. Its thread does not keep the process from ending."""

    def __init__(self, stepper: Stepper, wake: Callable[[], None]) -> None:
        """`wake` is called, from the thread, when a step is done."""
        self.began: float | None = None
        """When the step in hand was begun; None while there is none."""
        self._stepper, self._wake = stepper, wake
        self._result: Future[Solved] = Future()

    def begin(self, step: Step) -> None:
        """Start on a step."""
        self.began = time.monotonic()
        threading.Thread(target=self._solve, args=(step, self.began), daemon=True).start()

    def finished(self) -> Solved | None:
        """The step in hand, once it is done."""
        if not self._result.done():
            return None
        result, self._result, self.began = self._result, Future(), None
        return result.result()

    def _solve(self, step: Step, began: float) -> None:
        try:
            update = self._stepper.take(step)
        except Exception as error:
            self._result.set_exception(error)
        else:
            self._result.set_result(Solved(step, update, time.monotonic() - began))
        self._wake()
