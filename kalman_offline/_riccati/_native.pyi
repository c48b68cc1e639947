from kalman_offline._riccati.system import Data, Rows
from kalman_online._core.record import Array

def design(
    system: object, first: int, root: Array, gains: Array | None, rows: Rows, roots: Array | None, /
) -> None: ...
def sweep(
    system: object,
    root: Array,
    data: Data,
    white: Array | None,
    X: Array | None,
    P: Array | None,
    /,
) -> tuple[float, float]: ...
def provider(
    system: object, roots: Array, scale: Array, log_norm: Array, cycle: int, /
) -> object: ...
