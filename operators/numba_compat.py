"""Everything that depends on numba's internals. No other module imports numba or llvmlite.

These interfaces can change in any release, so pyproject.toml gives numba an upper bound. To raise
it, run `.ci/run` with the new version. Nothing here falls back silently: if an internal name has
gone, importing or compiling a kernel raises an error.
"""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, event, serialize
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.dispatcher import Dispatcher
from numba.extending import _Intrinsic, intrinsic

from streamsmash.operators import kernel_cache

JIT_DISABLED = bool(numba.config.DISABLE_JIT)
"""Whether `NUMBA_DISABLE_JIT=1` is set."""


def make_kernel(function: Any, **options: object) -> Any:
    """A numba function that Python can call, cached on disk if any folder can be written."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if cache := _open_cache(dispatcher):
        dispatcher._cache = cache
        if dispatcher.stats.cache_path != cache.cache_path:
            raise RuntimeError(
                f"The kernel cache cannot be stamped with numba {numba.__version__}. "
                "Install a version that streamsmash supports: `pip check` names the range."
            )
    return dispatcher


def make_subkernel(function: Any, *, inline: bool) -> Any:
    """A numba function that only other numba functions can call."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options["forceinline"] = inline
    dispatcher = numba.njit(error_model="numpy", pipeline_class=_LinkOnly, **options)(function)
    # Otherwise numba compiles the function again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(types.unliteral, given)), named
    )
    return dispatcher


def make_intrinsic(definition: Callable[..., Any]) -> Any:
    """A function for kernels, from one of the `define_` functions below."""
    return intrinsic(definition)


def entry_point(dispatcher: Any) -> Any:
    """The machine code of a kernel that has been compiled for exactly one signature."""
    (signature,) = dispatcher.signatures
    return dispatcher.get_overload(signature)


def function_pointer(dispatcher: Any) -> int:
    """The address of the machine code of a kernel that takes one integer."""
    if not dispatcher.overloads:
        dispatcher.compile((types.int64,))
    code = dispatcher.overloads[types.int64,]
    return int(code.library.get_pointer_to_function(code.fndesc.llvm_func_name))


def on_compile(callback: Callable[[], None]) -> None:
    """Call back each time numba starts to compile a function. A cache hit does not count."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            callback()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())


# The cache. numba chooses the folder and serialises the code; `kernel_cache` keeps the files.


def _open_cache(dispatcher: Any) -> "_StampedCache | None":
    try:
        return _StampedCache(dispatcher)
    except RuntimeError:
        # numba can write neither beside the source nor in the user's cache folder.
        folder = None if numba.config.CACHE_DIR else kernel_cache.private_folder()
        if folder is None:
            return None
        numba.config.CACHE_DIR = str(folder)
        return _open_cache(dispatcher)


class _StampedCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        payload = self._entry(signature, context.codegen()).read()
        return self._impl.rebuild(context, pickle.loads(payload)) if payload else None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._impl.check_cachable(result):
            self._entry(signature, result.codegen).write(serialize.dumps(self._impl.reduce(result)))

    def _entry(self, signature: Any, codegen: Any) -> kernel_cache.CacheEntry:
        # Stamped at first use and not at import, when the functions it calls may be undefined.
        stamp = kernel_cache.stamp(self._dispatcher, _unwrap)
        build = (signature, codegen.magic_tuple(), numba.__version__, numba.config.BOUNDSCHECK)
        return kernel_cache.CacheEntry(Path(self.cache_path), self._py_func, repr(build), stamp)


def _unwrap(value: Any) -> tuple[Any, dict[str, Any]]:
    if isinstance(value, Dispatcher):
        return value.py_func, value.targetoptions
    return value._defn if isinstance(value, _Intrinsic) else value, {}


# Compiling subkernels. numba optimises each function together with all that it calls, and makes
# machine code of it. So a subkernel five calls deep goes through LLVM six times, and only the last
# result ever runs. These classes skip the other five. docs/benchmarks.md says what that saves.


class _NoEngine:
    """Stands in for LLVM's engine, which would store a pointer in code that was never made."""

    def set_env(self, *_: object) -> None:
        pass


class _UnoptimisedLibrary(JITCodeLibrary):  # type: ignore[misc]
    _codegen: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized, self._codegen = True, _NoEngine()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _LinkOnly(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _library: None, *more: Any) -> None:
        super().__init__(typing, target, _UnoptimisedLibrary(target.codegen(), "part"), *more)


# Intrinsics. Each definition returns a signature, and a function that emits LLVM instructions.
# The same functions in plain Python are in `bits` and `detection.kernels.addresses`.


def define_population(_typing: Any, word: Any) -> Any:
    """Count set bits with one instruction."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.uint64), emit


def define_gather(_typing: Any, word: Any, mask: Any) -> Any:
    """Gather bits with the x86 instruction `pext`, or with a loop where there is none."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if "+bmi2" not in context.codegen().magic_tuple()[2]:
            return context.compile_internal(builder, gather_in_a_loop, signature, args)
        shape = ir.FunctionType(ir.IntType(64), [ir.IntType(64)] * 2)
        pext = cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.bmi.pext.64")
        return builder.call(pext, args)

    return types.uint64(types.uint64, types.uint64), emit


def gather_in_a_loop(word: np.uint64, mask: np.uint64) -> np.uint64:
    """`bits.gather` for any processor."""
    gathered, place, one = np.uint64(0), np.uint64(1), np.uint64(1)
    while mask:
        rest = mask & (mask - one)
        gathered |= place * np.uint64((word & (mask ^ rest)) != 0)
        mask, place = rest, place << one
    return gathered


def _vector_at(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    """The address of the 64 items from `first` on, as that of one vector."""
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), 64)
    return builder.bitcast(builder.gep(data, [first]), vector.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    index = ir.IntType(32)
    single = builder.insert_element(ir.VectorType(value.type, 64)(None), value, index(0))
    return builder.shuffle_vector(single, single, ir.VectorType(index, 64)(None))


def define_above(_typing: Any, values: Any, first: Any, cut: Any) -> Any:
    """Compare 64 values as one vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loaded = builder.load(_vector_at(context, builder, signature.args[0], *args[:2]), align=8)
        exceeds = builder.fcmp_ordered(">", loaded, _repeated(builder, args[2]))
        word = ir.IntType(64)
        if "+avx512f" in context.codegen().magic_tuple()[2]:
            return builder.bitcast(exceeds, word)
        # Without mask registers, narrowing each comparison to a bit is the slower way.
        words = ir.VectorType(word, 64)
        bits = builder.select(exceeds, words([1 << bit for bit in range(64)]), words(None))
        shape = ir.FunctionType(word, [words])
        join = cgutils.get_or_insert_function(builder.module, shape, "llvm.vector.reduce.or.v64i64")
        return builder.call(join, [bits])

    return types.uint64(values, types.int64, types.float64), emit


def define_array_at(_typing: Any, at: Any, shape: Any, dtype: Any) -> Any:
    """Make an array that owns no memory, and so has no reference count."""
    sizes = list(shape) if isinstance(shape, types.BaseTuple) else [shape]
    result = types.Array(dtype.dtype, len(sizes), "C")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = cgutils.unpack_tuple(builder, args[1]) if len(sizes) > 1 else [args[1]]
        extents = [
            context.cast(builder, *each, types.intp) for each in zip(given, sizes, strict=True)
        ]
        item = context.get_abi_sizeof(context.get_data_type(result.dtype))
        strides = [context.get_constant(types.intp, item)]
        for extent in reversed(extents[1:]):
            strides.insert(0, builder.mul(strides[0], extent))
        array = context.make_array(result)(context, builder)
        data = builder.inttoptr(args[0], array.data.type)
        context.populate_array(
            array, data=data, shape=extents, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return result(types.int64, shape, dtype), emit


def define_call_at(_typing: Any, code: Any, argument: Any) -> Any:
    """Call through a pointer by numba's own convention, and pass on any exception."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        convention, shape = context.call_conv, (types.boolean, [types.int64])
        function = builder.inttoptr(args[0], convention.get_function_type(*shape).as_pointer())
        status, result = convention.call_function(builder, function, *shape, args[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.boolean(types.int64, types.int64), emit
