"""The tables that steer a step: its next node, its gain, and what goes with that gain.

The templates ask for each one where they use it, and only then is it defined.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kalman_offline._export.arithmetic.computation import Computation
from kalman_offline._export.arithmetic.equations import time_index
from kalman_offline._export.gains.storage import distinct_entries
from kalman_offline._export.source.constants import Constant, Constants
from kalman_online._core.record import Array

Index = int | str  # of an element: a number, or the variable of a loop


class Packed(NamedTuple):
    """A stack of arrays, as its distinct entries and where each entry is among them."""

    columns: Constant
    place: Constant


class Lookups:
    def __init__(self, computation: Computation, constants: Constants) -> None:
        self._filter = computation.filter
        self._graph = computation.filter.graph
        self._storage = computation.storage
        self._format = computation.format
        self._constants = constants
        # At each of the model's steps, the bit of each output's sensor; 0 where it is unobserved.
        self._bits = self._filter.model.observed * self._graph.sensor_bit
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
        meaning = "The number of steps that each gain serves"
        return self._constants.indices("hold", meaning, self._storage.hold)

    @property
    def after(self) -> Constant:
        meaning = "The node that follows each node, by the bits of the sensors that were seen"
        return self._constants.indices("after", meaning, self._graph.after)

    @property
    def is_covered(self) -> Constant:
        meaning = "Whether the variances that follow are known, by node and by sensors seen"
        return self._constants.indices("is_covered", meaning, self._graph.is_covered)

    def gain(self, pattern: str | None) -> str:
        """The index of the gain of s->node. `pattern` has the missing sensors, if that matters."""
        if self._filter.schedule.table and self._storage.drops_gains:
            places = self._storage.place.reshape(-1, self.nodes)
            table = self._constants.indices("gain_of", "The gain, by pattern and node", places)
            return table.at(pattern or 0, "s->node")
        if pattern:
            return f"(uint32_t){pattern} * {self.nodes} + s->node"
        return "s->node"

    def is_ever_unobserved(self, output: Index) -> bool:
        return not self._bits_of(output).all()

    def sensor_bit(self, output: Index) -> str:
        """The bit of an output's sensor, or 0 at a step that does not have that output."""
        own = self._bits_of(output)
        if own.min() == own.max():
            return str(own.max())
        meaning = "At each of the model's steps, the bit of each output's sensor; 0 if unobserved"
        table = self._constants.indices("sensor_bit", meaning, self._bits)
        return table.at(time_index(self._filter, self._bits), output)

    def planned_sensors(self) -> str:
        """The bits of the sensors that the present step should have had."""
        planned = np.bitwise_or.reduce(self._bits, axis=1)
        if planned.min() == planned.max():
            return str(planned[0])
        table = self._constants.indices("planned", "The sensors of each model step", planned)
        return table.at(time_index(self._filter, planned))

    @cached_property
    def has_divisible_sensor(self) -> bool:
        """Whether a row can hold only a part of one of several sensors."""
        return 1 < self._graph.sensors < len(self._filter.schedule.outputs)

    @cached_property
    def has_correlated_outputs(self) -> bool:
        """Whether a partial row needs S, to tell what the missing outputs would have said."""
        if self._graph.sensors == len(self._filter.schedule.outputs):
            return False  # every pattern has a gain of its own
        output = np.arange(len(self._graph.sensor_bit)) // self._filter.parts
        are_different = output[:, None] != output
        return bool((self._filter.gains.S.any(axis=0) & are_different).any())

    @cached_property
    def covariances(self) -> Packed:
        meaning = "Innovation covariance for each gain, for partial rows; 0 where it is diffuse"
        return self._packed("S", meaning, self._stored_covariances[0])

    @cached_property
    def lift(self) -> Constant:
        """For fixed point only."""
        shifts = self._stored_covariances[1]
        assert shifts is not None
        meaning = "For each gain, the shift that takes each innovation to the scale of S"
        return self._constants.array("S_lift", meaning, shifts)

    @cached_property
    def deviations(self) -> Packed:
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

    @cached_property
    def _stored_covariances(self) -> tuple[Array, Array | None]:
        """Only the gains of whole rows need S, and they are stored first."""
        stored = self._storage.stored
        S = self._filter.gains.S[stored[stored < self._graph.nodes]]
        symmetric = np.tril(S) + np.tril(S, -1).swapaxes(1, 2)
        return self._format.covariances(symmetric)

    def _bits_of(self, output: Index) -> Array:
        if isinstance(output, str):
            return np.asarray(self._bits)
        return np.asarray(self._bits[:, output])

    def _packed(self, name: str, meaning: str, stack: Array) -> Packed:
        columns, place = distinct_entries(stack)
        if not columns.size:  # C has no empty arrays
            columns = np.zeros((len(stack), 1), stack.dtype)
        where = f"The column of {name} that holds each entry, from 1; 0 if the entry is zero"
        return Packed(
            self._constants.array(name, meaning, columns),
            self._constants.indices(f"{name}_place", where, place),
        )
