"""How kernels are compiled, and the one vector instruction that Numba has no words for.

Each kernel has one explicit signature, so importing its module compiles it, or loads it from
Numba's cache, and nothing compiles in the middle of a run. None holds the interpreter's lock.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from protocol.arrays import Flags, Ints, Words

Table = NDArray[np.int32]
"""Rows of indices, kept narrow so that more of them stay in the cache."""

LINE = 8
"""Words in a cache line."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_TYPES = {Ints: "i8[::1]", Words: "u8[:, ::1]", Flags: "b1[::1]", Table: "i4[:, ::1]", int: "i8"}


def kernel(function: _Function) -> _Function:
    kinds = [kind for name, kind in function.__annotations__.items() if name != "return"]
    signature = f"({', '.join(_TYPES[kind] for kind in kinds)},)"
    try:
        return cast(_Function, numba.njit(signature, cache=True, nogil=True)(function))
    except RuntimeError:  # There is no folder that the cache can be written to.
        return cast(_Function, numba.njit(signature, nogil=True)(function))


def _set_line(_: Any, target: Any, place: Any, source: Any, places: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        line = ir.VectorType(ir.IntType(64), LINE)

        def pointer(argument: int, word: Any) -> Any:
            array = context.make_array(signature.args[argument])
            start = builder.gep(array(context, builder, arguments[argument]).data, [word])
            return builder.bitcast(start, line.as_pointer())

        total = ir.Constant(line, None)
        for index in range(len(places)):
            word = builder.extract_value(arguments[3], index)
            total = builder.xor(total, builder.load(pointer(2, word), align=8))
        builder.store(total, pointer(0, arguments[1]), align=8)

    kind = numba.typeof((0,) * len(places))  # type: ignore[no-untyped-call]
    return numba.void(target, numba.int64, source, kind), generate


set_line = cast(Callable[[Words, int, Words, tuple[int, ...]], None], intrinsic(_set_line))
"""In kernels only: make the line at a place of one array the XOR of some lines of another.

Places count words from the start of the array. A loop of eight words would not be vectorised.
"""
