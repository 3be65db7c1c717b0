"""Functions that JAX cannot trace, as users wrap them and as the host calls them."""

from collections.abc import Iterable, Iterator

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import Unchecked, UserFunction
from jtabu.base.errors import InputError, InputTypeError
from jtabu.functions.parcel import pack
from jtabu.functions.processes import Portable, in_processes

NOT_A_COMPARISON = (
    "it returned True or False; write a difference such as x[0] - 1 in place of x[0] <= 1, "
    "or multiply by 1.0 if you mean 0 and 1"
)


class BlackBox:
    """What `blackbox` returns. Calling it calls the function on one point."""

    def __init__(self, fun: UserFunction, vectorized: bool | str, workers: Unchecked) -> None:
        self.fun, self.vectorized, self.workers = fun, vectorized, workers
        self.__name__ = getattr(fun, "__name__", "black box")

    def __call__(self, x: Unchecked, *args: Unchecked) -> float | np.ndarray:
        return next(self.answers(np.array(x, float, ndmin=2), args))[()]

    def __repr__(self) -> str:
        return f"blackbox({self.__name__})"

    @property
    def takes_all_at_once(self) -> bool:
        """Whether the points after one that fails have been handed over too."""
        return bool(self.vectorized) or self.workers != 1

    def answers(self, points: np.ndarray, args: tuple[Unchecked, ...]) -> Iterator[np.ndarray]:
        """The output for each row, in order. The function gets copies, so it may change or keep them."""
        if self.vectorized:
            return iter(self._all_at_once(points, args))
        return map(as_numbers, self._map(self.each_input(points), args))

    def each_input(self, points: np.ndarray) -> list[Unchecked]:
        """What the function is given for each row."""
        return list(np.array(points, float))

    def answers_in_parts(self, points: np.ndarray, args: tuple[Unchecked, ...]) -> Iterable[float | np.ndarray]:
        """The same as they come, stacked along a first axis. A lone float stays one, which saves much of the time."""
        if self.vectorized:
            return [self._all_at_once(points, args)]
        outputs = self._map(self.each_input(points), args)
        return (output if isinstance(output, float) else as_numbers(output)[None] for output in outputs)

    def joint_input(self, points: np.ndarray) -> Unchecked:
        """What a vectorized function is given for all of them."""
        return np.array(points if self.vectorized == "rows" else points.T, float)

    def _all_at_once(self, points: np.ndarray, args: tuple[Unchecked, ...]) -> np.ndarray:
        axis = 0 if self.vectorized == "rows" else -1
        outputs = as_numbers(self.fun(self.joint_input(points), *args))
        if outputs.shape[axis:][:1] != (len(points),):
            shape = np.moveaxis(points, 0, axis).shape
            raise InputError(
                f"{self!r} got {len(points)} point(s) in shape {shape}, and must return one value each "
                f"along its {'first' if axis == 0 else 'last'} axis; it returned shape {outputs.shape}. "
                "vectorized=True passes a point in each column, as SciPy does, and vectorized='rows' one in each row"
            )
        return np.moveaxis(outputs, axis, 0)

    def _map(self, points: list[np.ndarray], args: tuple[Unchecked, ...]) -> Iterable[Unchecked]:
        if callable(self.workers):
            return self.workers(Portable(self.fun, args, self.workers), points)
        if self.workers == 1:
            return (self.fun(point, *args) for point in points)
        return in_processes(pack((self.fun, args), repr(self)), points, self.workers)


@checks.explains_keywords
def blackbox(fun: UserFunction, *, vectorized: bool | str = False, workers: Unchecked = 1) -> BlackBox:
    """Wrap a NumPy function or a simulator, for use wherever jtabu takes a function.

    It is called on the host with float64 arrays, on exactly the points that `nfev` counts, and never from two
    threads at once. If it raises, that run ends with `Status.OBJECTIVE_ERROR` and keeps its best point and the
    error's text; if it raises before it has given any value, the error reaches the caller.

    Args:
        fun: `fun(x, *args)`.
        vectorized: With True, x has one point in each column, as in SciPy, and `fun` returns one value for each.
            With "rows", x has one point in each row.
        workers: As in SciPy: how many processes evaluate the points of one batch (-1 for one per core), or a
            function that works like `map`.

    Examples:
        >>> simulator = jtabu.blackbox(lambda x: float(np.sum((x - 0.3) ** 2)))
        >>> jtabu.minimize(simulator, [(-1, 1), (-1, 1)], solver="hj").x.round(3)
        array([0.3, 0.3])
    """
    if not callable(fun):
        raise InputTypeError(f"blackbox takes a function of x; got {type(fun).__name__}")
    vectorized = checks.one_of(False, True, "rows")("blackbox: vectorized", vectorized)
    if not callable(workers) and (workers := checks.integer(-1, 4096)("blackbox: workers", workers)) == 0:
        raise InputError("blackbox: workers must be at least 1, or -1 for one per core, or a function like map")
    if vectorized and workers != 1:
        raise InputError("blackbox: a vectorized function takes a whole batch, so it cannot use workers; drop one")
    return BlackBox(fun.fun if isinstance(fun, BlackBox) else fun, vectorized, workers)


def as_numbers(output: Unchecked) -> np.ndarray:
    if isinstance(output, float):
        return np.array(output)
    parts = output if isinstance(output, list | tuple) else [output]
    if any(isinstance(part, bool) or getattr(part, "dtype", None) == np.dtype(bool) for part in parts):
        raise InputTypeError(f"a black box must return real numbers, but {NOT_A_COMPARISON}")
    if any(map(np.ma.isMaskedArray, parts)):  # a masked value is no value
        filled = [checks.as_floats(part) if np.ma.isMaskedArray(part) else part for part in parts]
        output = filled if isinstance(output, list | tuple) else filled[0]
    if isinstance(output, list | tuple) and len({np.shape(part) for part in output}) > 1:
        output = np.concatenate([np.ravel(part) for part in output])
    array = np.asarray(output)
    if array.dtype.kind not in "iuf":
        raise InputTypeError(f"a black box must return real numbers; it returned {output!r:.80}")
    return array.astype(float)
