"""Sharing uneven jobs among threads, so that a slow core does not hold the others up."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def claim(_: Any, counter: Any) -> Any:
    """Add one to ``counter[0]`` atomically, and return the value that it had."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(types.intp, 1), "monotonic")

    return (types.intp(counter), generate) if counter.dtype == types.intp else None
