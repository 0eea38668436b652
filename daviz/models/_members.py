"""An ensemble cut into work for threads, in a way that leaves no trace in the result."""

import math
from collections.abc import Callable, Iterable

from .._checks import Array
from .._compile import cores, thread_map

# Variables × steps: a few milliseconds, which hides the cost of a call but does not delay Ctrl-C.
_WORK_PER_BATCH = 4_000_000


def earliest(failures: Iterable[int]) -> int:
    """The first step at which any run failed, or 0 if none did."""
    return min(filter(None, failures), default=0)


def advance_members(
    advance: Callable[[Array], int], members: Array, lanes: int, steps: int, threads: int | None
) -> int:
    """Advance the rows of `members` in place, and return the `earliest` failure.

    `advance` gets a batch of blocks, one to a row. A block holds `lanes` members, interleaved, or
    those left over. Which members share a block does not depend on the number of threads.
    """
    count, size = members.shape
    blocks = count // lanes
    threads = threads or cores()
    affordable = _WORK_PER_BATCH // (lanes * size * (steps + 1))
    stride = lanes * max(1, min(affordable, math.ceil(blocks / threads)))
    whole, rest = members[: blocks * lanes], members[blocks * lanes :]
    batches = [whole[i : i + stride].reshape(-1, lanes, size) for i in range(0, len(whole), stride)]
    if len(rest):
        batches.append(rest[None])

    def advance_batch(batch: Array) -> int:
        interleaved = batch.transpose(0, 2, 1).copy()
        failed = advance(interleaved.reshape(len(batch), -1))
        batch[:] = interleaved.transpose(0, 2, 1)
        return failed

    return earliest(thread_map(advance_batch, batches, threads))
