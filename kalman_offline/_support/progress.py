"""Progress bars, for long work on a terminal only."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

_DELAY_SECONDS = 0.8
_TICK_SECONDS = 0.2


@contextlib.contextmanager
def progress(
    label: str, total: int | None = None, unit: str = " rows", quiet: bool = False
) -> Iterator[Callable[[int], object]]:
    """Give a function to call with each amount of work done.

    The bar appears within a second. A thread draws it, so its clock runs even during one long
    step that reports nothing. Give `quiet` if the work itself writes to the terminal.
    """
    if quiet or sys.stderr is None or not sys.stderr.isatty():
        yield lambda amount: None
        return
    from tqdm import tqdm

    done = 0
    has_ended = threading.Event()

    def advance(amount: int) -> None:
        nonlocal done
        done += amount

    def draw() -> None:
        while not has_ended.wait(_TICK_SECONDS):
            bar.update(done - bar.n)

    with tqdm(
        desc=label,
        total=total,
        unit=unit,
        unit_scale=True,
        delay=_DELAY_SECONDS,
        miniters=0,
        leave=False,
    ) as bar:
        painter = threading.Thread(target=draw, name="progress", daemon=True)
        painter.start()
        try:
            yield advance
        finally:
            has_ended.set()
            painter.join()
