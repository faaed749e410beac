"""Ending a command promptly, with a non-zero status, when it is told to stop."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

_SHOW_CURSOR = b"\x1b[?25h"


@contextmanager
def exiting_on_signals(message: str) -> Iterator[None]:
    """On Ctrl-C or SIGTERM, stop the workers, print `message` and exit with 128 plus the signal's number.

    The handler exits rather than raises, because an exception can be swallowed: Lightning turns SIGTERM into exit
    status 0. Nothing needs tidying, since writes are atomic and the system frees the folder's lock.
    """

    def stop(number: int, _: FrameType | None) -> None:
        try:
            for worker in multiprocessing.active_children():
                with suppress(Exception):  # a worker that this misses ends itself once its parent is gone
                    worker.kill()
                    worker.join(1)
            with suppress(OSError):
                os.write(2, (_SHOW_CURSOR if os.isatty(2) else b"") + f"\n{message}\n".encode())
        finally:
            os._exit(128 + number)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
