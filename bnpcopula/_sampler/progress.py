"""What a run reports to while it works: a progress bar, and a way to be stopped."""

from __future__ import annotations

import threading
from typing import Any


class _Abandoned(Exception):
    """The fit that this chain belongs to has ended early."""


class Monitor:
    """Moves a bar that runs from 0 to 1, and stops threads that outlive an interrupted fit.

    A copy sent to another process is blank: joblib itself ends those workers' tasks.
    """

    def __init__(self, bar: Any = None) -> None:
        self.bar, self.stopped, self.lock = bar, False, threading.Lock()
        self.done = self.goal = self.a_sweep = 0.0

    def __reduce__(self) -> tuple[type, tuple]:
        return Monitor, ()

    def __call__(self, sweeps: int) -> None:
        if self.stopped:
            raise _Abandoned
        with self.lock:
            self._show(min(self.done + sweeps * self.a_sweep, self.goal))

    def _show(self, done: float) -> None:
        self.done = done
        if self.bar is not None:
            self.bar.update(done - self.bar.n)

    def expect(self, sweeps: int, later: float) -> None:
        """Give the next sweeps their share of what is left of the bar, so that it never falls."""
        self._show(self.goal)  # other processes report nothing
        self.a_sweep = (1 - self.done) / max(sweeps + later, 1)
        self.goal = min(self.done + sweeps * self.a_sweep, 1.0)

    def finish(self) -> None:
        self._show(1.0)
