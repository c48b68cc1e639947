from kalman_offline._riccati.records import Data, Results, Rows
from kalman_offline._riccati.score import ForwardPass
from kalman_online._core.record import Array

def design(
    system: object,
    first: int,
    chol_P: Array,
    gains: Array | None,
    rows: Rows,
    factors: Array | None,
    /,
) -> None: ...
def sweep(
    system: object, chol_P: Array, data: Data, results: Results, budget: int, /
) -> tuple[float, float, int, int, int]: ...
def score(
    dual: object, forward: ForwardPass, pairs: Array, terms: Array, first: Array, /
) -> None: ...
def provider(
    system: object, factors: Array, scale: Array, log_norm: Array, cycle: int, /
) -> object: ...
