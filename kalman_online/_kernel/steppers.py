"""The bases of Filter and FilterBank. Compiled (c/stepper_type.h), they take the usual step by
themselves; here, they pass every call on to the subclass."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

from numpy.typing import ArrayLike

from kalman_online._core.record import Array
from kalman_online._kernel.job import States


class Holder:
    """Holds the states of a filter or a bank."""

    _states: States
    _slots: dict[Hashable, int]  # of a bank: where each key's state is, in rising order
    _series: int = 0  # of a filter: 0 without that axis
    _stop_at: int  # a bit for each warning that has not been given yet: 1 << Stop.GAP, and so on
    _is_busy: bool = False  # the states are Python's for now

    def _hold(self, kernel: object, states: States, slots: dict[Hashable, int], /) -> None:
        """Replace both at once, and say which kernel the compiled calls use on them."""
        vars(self).update(_states=states, _slots=slots)


class Stepper(Holder):
    _step: Callable[..., Array]
    _predict: Callable[..., Array]
    _update: Callable[..., Array]

    def step(self, y: ArrayLike | None, u: ArrayLike | None = None) -> Array:
        """Predict, and then correct with one measurement.

        Args:
            y: The measurement, (m,). NaN marks a missing output, and None a missing row.
            u: The input u(n) of the same instant, (p,), if the model has inputs.

        Returns:
            The estimate x(n|n), (n,), as a fresh array.

        Raises:
            DataError: If y or u cannot be used. The filter is left as it was.
            ScheduleError: If the schedule has run out.

        Example:
            >>> from kalman_offline import Model, design
            >>> from kalman_online import Filter
            >>> Filter(design(Model(A=1, C=1, Q=1, R=1))).step(3.0)
            array([3.])
        """
        return self._step(y, u)

    def predict(self, u: ArrayLike | None = None) -> Array:
        """Move the estimate on to the next instant. A second call in a row means a missing sample.

        Args:
            u: The input that acts over the coming interval, whatever `input_lag` is.

        Returns:
            The prediction x(n+1|n). Where the prior is x1, the first call moves nothing.

        Raises:
            DataError: If u cannot be used. The filter is left as it was.
            ScheduleError: If the model has ended.

        Example:
            >>> from kalman_offline import Model, design
            >>> from kalman_online import Filter
            >>> f = Filter(design(Model(A=1, B=1, C=1, Q=1, R=1)))
            >>> f.update(3.0), f.predict(-1.0)
            (array([3.]), array([2.]))
        """
        return self._predict(u)

    def update(self, y: ArrayLike | None, u: ArrayLike | None = None) -> Array:
        """Correct the prediction with one measurement. Before the first, `predict` is optional.

        Args:
            y: The measurement, (m,). NaN marks a missing output, and None a missing row.
            u: The input at this instant. Only a model whose D is not zero needs it.

        Returns:
            The estimate x(n|n).

        Raises:
            KalmanError: If there has been no `predict` since the last measurement.
            DataError: If y or u cannot be used. The filter is left as it was.

        Example:
            >>> from kalman_offline import Model, design
            >>> from kalman_online import Filter
            >>> f = Filter(design(Model(A=1, C=1, Q=1, R=1)))
            >>> f.update(3.0), f.predict(), f.update(6.0)
            (array([3.]), array([3.]), array([5.]))
        """
        return self._update(y, u)

    def _try_short(self, Y: object, u: object, out: object, axes: int, traced: bool = False) -> Any:
        """Compiled, take a short block of plain arrays, with `axes` axes of series and rows.

        Return the estimates, or the fields of a `Trace`. For anything else, errors and warnings
        included, change nothing and return None.
        """
        return None


class KeyedStepper(Holder):
    _step: Callable[..., Array]

    def step(self, key: Hashable, y: ArrayLike | None, u: ArrayLike | None = None) -> Array:
        """Give one measurement to a key's filter, which starts now if the key is new.

        Args:
            key: A number, text, or a tuple of them.
            y: The measurement, (m,). NaN marks a missing output, and None a missing row.
            u: The input, (p,), if the model has inputs.

        Returns:
            That key's estimate x(n|n), (n,), as a fresh array.

        Raises:
            DataError: If the key, y or u cannot be used. The bank is left as it was.

        Example:
            >>> from kalman_offline import Model, design
            >>> from kalman_online import FilterBank
            >>> bank = FilterBank(design(Model(A=1, C=1, Q=1, R=1)))
            >>> bank.step("a", 3.0), bank.step("b", 10.0), bank.step("a", 6.0)
            (array([3.]), array([10.]), array([5.]))
        """
        return self._step(key, y, u)

    def _try_short(self, keys: object, Y: object, u: object, traced: bool) -> Any:
        """As `Stepper._try_short`, for keys that the bank holds already."""
        return None
