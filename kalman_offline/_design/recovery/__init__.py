"""Recovery tables: the gains that follow missing samples, as a graph that the runtime walks.

A *sensor* is a group of outputs that go missing together, and a row's *pattern* has bit s set if
sensor s is missing. A node is a predicted covariance, with a gain and a successor for each pattern.

request.py checks what is asked for. growth.py then lays the nodes of a graph (graph.py) where
trials (trials.py) need them, by exact steps (steps.py) and a distance between covariances
(places.py). pruning.py makes the table of that graph, and excess.py measures what it costs.
"""

from kalman_offline._design.recovery.excess import excess_variance
from kalman_offline._design.recovery.growth import recovery_table
from kalman_offline._design.recovery.request import read_request

__all__ = ["excess_variance", "read_request", "recovery_table"]
