"""The tables that steer a step: its next node, its gain, and what goes with that gain.

The templates ask for each one where they use it, and only then is it defined.
"""

from functools import cached_property

import numpy as np

from kalman_offline._export.arithmetic.equations import time_index
from kalman_offline._export.arithmetic.number_format import distinct_entries
from kalman_offline._export.arithmetic.precision import Computation
from kalman_offline._export.source.constants import Constant, Constants
from kalman_online._core.record import Array


class Lookups:
    def __init__(self, computation: Computation, constants: Constants) -> None:
        self._filter = computation.filter
        self._storage = computation.storage
        self._format = computation.format
        self._constants = constants
        self.gains = len(self._storage.stored)
        self.nodes = len(self._storage.node_rows)

    @property
    def prior(self) -> Constant:
        values = self._format.words("prior", "x", self._filter.model.prior)
        return self._constants.array("prior", "Prior mean", values)

    @property
    def u0(self) -> Constant:
        values = self._format.words("u0", "u", self._filter.model.u0)
        return self._constants.array("u0", "The input u(0)", values)

    @property
    def hold(self) -> Constant | None:
        if self._storage.hold is None:
            return None
        return self._constants.indices("hold", "The steps of each gain", self._storage.hold)

    @property
    def after(self) -> Constant:
        meaning = "The node that follows each node, for each pattern of the groups that were seen"
        return self._constants.indices("after", meaning, self._filter.graph.after)

    @property
    def is_covered(self) -> Constant:
        meaning = "For each node and pattern, whether the recovery table covers what follows"
        return self._constants.indices("is_covered", meaning, self._filter.graph.is_covered)

    @property
    def gain_of(self) -> Constant | None:
        """None if each node has just one gain, which is its own."""
        places = self._storage.place[self._filter.graph.gain[:, 1:]]
        if not self._filter.schedule.table or np.array_equal(places.T, [np.arange(self.nodes)]):
            return None
        return self._constants.indices("gain_of", "The gain of each node, from pattern 1", places)

    def group_bit(self, output: int | str) -> str:
        """The bit of an output's group, or 0 at a step that does not have that output."""
        bits = self._filter.model.observed * self._filter.graph.group_bit
        own = bits if isinstance(output, str) else bits[:, output]
        if own.min() == own.max():
            return str(own.max())
        meaning = "At each of the model's steps, the bit of each output's group; 0 if unobserved"
        table = self._constants.indices("group_bit", meaning, bits)
        return table.at(time_index(self._filter, bits) if len(bits) > 1 else 0, output)

    def planned_groups(self) -> str:
        """The bits of the groups that the step of s->node should have had."""
        bits = self._filter.model.observed * self._filter.graph.group_bit
        planned = np.bitwise_or.reduce(bits, axis=1)
        if planned.min() == planned.max():
            return str(planned[0])
        table = self._constants.indices("planned", "The groups of each model step", planned)
        return table.at("s->" + time_index(self._filter, planned))

    @cached_property
    def has_correlated_outputs(self) -> bool:
        """Whether a partial row needs S, to tell what the missing outputs would have said."""
        group = self._filter.graph.group_bit
        output = np.arange(len(group)) // self._filter.parts  # its parts are lost together
        are_partners = (group[:, None] == group) & (output[:, None] != output)
        return bool((self._filter.gains.S.any(axis=0) & are_partners).any())

    @cached_property
    def covariances(self) -> dict[str, Constant]:
        S = self._filter.gains.S[self._storage.stored]
        stored, lift = self._format.covariances(np.tril(S) + np.tril(S, -1).swapaxes(1, 2))
        meaning = "Innovation covariance for each gain, for partial rows; 0 where it is diffuse"
        tables = self._packed("S", meaning, stored)
        if lift is not None:
            meaning = "For each gain, the shift that takes each innovation to the scale of S"
            tables["lift"] = self._constants.array("S_lift", meaning, lift)
        return tables

    @cached_property
    def deviations(self) -> dict[str, Constant]:
        gains = self._filter.gains
        variance = np.vstack(
            [
                gains.variance_filt[self._storage.stored],
                gains.variance_pred[self._storage.node_rows],
                self._filter.model.prior_variance,
            ]
        )
        meaning = "Standard deviations: after each gain, before each node's, and of the prior"
        return self._packed("deviations", meaning, self._format.deviations(np.sqrt(variance)))

    def _packed(self, name: str, meaning: str, stack: Array) -> dict[str, Constant]:
        """A stack's distinct entries, and where each entry is among them."""
        columns, place = distinct_entries(stack)
        if not columns.size:  # C has no empty arrays
            columns = np.zeros((len(stack), 1), stack.dtype)
        where = f"The column of {name} that holds each entry, from 1; 0 if the entry is zero"
        return {
            "values": self._constants.array(name, meaning, columns),
            "place": self._constants.indices(f"{name}_place", where, place),
        }
