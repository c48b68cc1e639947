"""Recovery tables: the gains that follow missing samples, as a graph that the runtime walks.

The runtime predicts and corrects with a gain from a finite set, chosen by the history of losses.
That is the jump linear estimator of Smith and Seiler, "Estimation with lossy measurements: jump
estimators for jump systems". They index the gains by the last few losses. Here they are indexed by
the covariance that those lead to, so that the table of a slow filter does not grow exponentially.

A *sensor* is a group of outputs that go missing together, and a row's *pattern* has bit s set if
sensor s is missing. A node is a predicted covariance, with a gain and a successor for each pattern.

    request.py, budget.py    check what is asked for
    growth.py                refines the graph, in stages
    graph.py                 the nodes and edges, made by steps.py and compared by distance.py
    trials.py, losses.py     simulate missing samples, to find the edges that need refining
    pruning.py               makes the stored table of the graph
    excess.py                measures its variance relative to a full filter's
"""

from kalman_offline._design.recovery.excess import excess_variance
from kalman_offline._design.recovery.growth import recovery_table
from kalman_offline._design.recovery.request import read_request

__all__ = ["excess_variance", "read_request", "recovery_table"]
