"""Let Ctrl-C stop a compilation.

LLVM calls back into Python, and its objects have finalisers. Python prints and drops a
KeyboardInterrupt that is raised in either, so the signal is held until it can be raised safely.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class _HeldSignals(event.Listener):
    def __init__(self, handler: Callable[..., Any]) -> None:
        self.handler = handler
        self.held: list[tuple[int, Any]] = []

    def hold(self, number: int, frame: Any) -> None:
        self.held.append((number, frame))

    def deliver(self) -> None:
        while self.held and _in_main_thread():
            self.handler(*self.held.pop())

    def on_start(self, started: Any) -> None:
        self.deliver()

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def interruptible() -> Iterator[None]:
    """Meanwhile, Ctrl-C takes effect before numba's next pass, or else at the end."""
    handler = signal.getsignal(signal.SIGINT)
    if not (callable(handler) and _in_main_thread()):  # no other thread gets the signal
        yield
        return
    signals = _HeldSignals(handler)
    try:
        signal.signal(signal.SIGINT, signals.hold)
        with event.install_listener("numba:run_pass", signals):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        signals.deliver()
