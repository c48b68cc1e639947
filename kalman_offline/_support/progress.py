"""Progress bars, for long work on a terminal only."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress(
    label: str, total: int | None = None, unit: str = " rows"
) -> Iterator[Callable[[int], object]]:
    """Give a function to call with each amount of work done. The bar appears after a second."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda amount: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, unit=unit, unit_scale=True, delay=1, leave=False) as bar:
        yield bar.update
