from kalman_online._core.record import Array
from kalman_online._kernel.plan import Job, Plan
from kalman_online._kernel.reference import Stepper as Stepper

RUNS_AVX2: bool

class Kernel:
    def __init__(
        self, variant: str, plan: Plan, provider: object, gate: float, max_rejections: int, /
    ) -> None: ...
    def advance(
        self, states: Array, job: Job, first: int, stop_at_gap: bool, /
    ) -> tuple[int, int]: ...
