from kalman_online._kernel.plan import Job, Plan
from kalman_online._kernel.twin import Stepper as Stepper
from kalman_online._schedule.record import Array

RUNS_AVX2: bool

class Kernel:
    def __init__(
        self, variant: str, plan: Plan, supplier: object, gate: float, max_rejections: int, /
    ) -> None: ...
    def advance(
        self, states: Array, job: Job, first: int, stop_at_gap: bool, /
    ) -> tuple[int, int]: ...
