"""Recovery tables: the gains that follow lost samples, as a graph that the runtime walks."""

from kalman_offline._design.recovery.budget import check_request
from kalman_offline._design.recovery.excess import excess_variance
from kalman_offline._design.recovery.growth import recovery_table

__all__ = ["check_request", "excess_variance", "recovery_table"]
