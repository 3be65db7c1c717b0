"""Work on many boxes, in pieces that fit a processor's cache, on every core."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from jtabu.batch.devices import thread_count

_NUMBERS_PER_PIECE = 2**19
_MOST_BOXES = 2048


def in_pieces(work: Callable[..., Sequence[np.ndarray]], size: int, *arrays: np.ndarray) -> list[np.ndarray]:
    """`work(*arrays)`, whose arrays have a box in each column and which needs `size` numbers for each.

    The pieces do not depend on the number of cores, so neither does any rounding.
    """
    count = arrays[0].shape[-1]
    pieces = max(1, -(-count // np.clip(_NUMBERS_PER_PIECE // size, 4, _MOST_BOXES)))

    def one(*parts: np.ndarray) -> Sequence[np.ndarray]:
        with np.errstate(all="ignore"):
            return work(*map(np.ascontiguousarray, parts))

    if pieces == 1:
        return list(one(*arrays))
    with ThreadPoolExecutor(min(thread_count(), pieces), "jtabu") as pool:
        answers = list(pool.map(one, *(np.array_split(array, pieces, axis=-1) for array in arrays)))
    return [np.concatenate(parts, axis=-1) for parts in zip(*answers, strict=True)]
