from kalman_online._kernel.job import Job, States
from kalman_online._kernel.plan import Plan
from kalman_online._kernel.steppers import Holder as Holder
from kalman_online._kernel.steppers import KeyedStepper as KeyedStepper
from kalman_online._kernel.steppers import Stepper as Stepper

RUNS_AVX2: bool

def describe(method: object, text: str, /) -> None: ...

class Kernel:
    def __init__(
        self, variant: str, plan: Plan, provider: object, gate: float, max_rejections: int, /
    ) -> None: ...
    def advance(self, states: States, job: Job, first: int, stop_at: int, /) -> tuple[int, int]: ...
