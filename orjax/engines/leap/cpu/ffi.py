"""Compiles a function with LLVM for this processor, and lets XLA call it through its foreign function interface.

The structures are the leading fields of those in jaxlib's `xla/ffi/api/c_api.h`.
"""

import ctypes
import hashlib
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from ctypes import c_int, c_int64, c_size_t, c_void_p
from functools import cache
from typing import Any, NamedTuple

import jax
import llvmlite.binding as llvm
from llvmlite import ir

from orjax.engines.leap.cpu.vector import INT32, INT64, POINTER
from orjax.errors import OrjaxWarning

# That of JAX 0.10.0, the oldest that orjax takes.
API_VERSION = (0, 3)
_METADATA_EXTENSION = 1
_ENTRY = "handler"
_HEAD: list[tuple[str, Any]] = [("struct_size", c_size_t), ("extension", c_void_p)]


class _Buffer(ctypes.Structure):
    _fields_ = (*_HEAD, ("dtype", c_int), ("data", c_void_p), ("rank", c_int64), ("dims", c_void_p))


class _Buffers(ctypes.Structure):
    _fields_ = (*_HEAD, ("size", c_int64), ("types", c_void_p), ("buffers", c_void_p))


class _CallFrame(ctypes.Structure):
    _fields_ = (
        *_HEAD,
        ("api", c_void_p),
        ("context", c_void_p),
        ("stage", c_int),
        ("arguments", _Buffers),
        ("results", _Buffers),
    )


class _MetadataExtension(ctypes.Structure):
    _fields_ = (("struct_size", c_size_t), ("type", c_int), ("next", c_void_p), ("metadata", c_void_p))


class _Version(ctypes.Structure):
    _fields_ = (*_HEAD, ("major", c_int), ("minor", c_int))


class _Metadata(ctypes.Structure):
    _fields_ = (("struct_size", c_size_t), ("version", _Version))


class Buffer(NamedTuple):
    """Pointers to an array's numbers and to the lengths of its axes."""

    data: ir.Value
    dims: ir.Value

    def length(self, builder: ir.IRBuilder, axis: int) -> ir.Value:
        return builder.load(builder.gep(self.dims, [INT64(axis)], source_etype=INT64), typ=INT64)


class Processor(NamedTuple):
    """A kind of processor, and its instructions, as LLVM names them."""

    name: str
    features: str


Body = Callable[[ir.IRBuilder, list[Buffer], list[Buffer]], None]

# The cells in the widest vector.
MAX_WIDTH = 16

# XLA holds only the address of a function, so its code must never be freed.
_compiled: dict[str, Future[llvm.ExecutionEngine]] = {}
_unfinished: ContextVar[list[Future[llvm.ExecutionEngine]]] = ContextVar("unfinished kernels")
_compiling = threading.Lock()


def this_processor() -> Processor:
    try:
        return Processor(llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # on some systems LLVM knows only the name, which implies the features
        return Processor(llvm.get_host_cpu_name(), "")


@cache
def vector_width() -> int:
    """The 32-bit numbers in one of this processor's registers."""
    features = this_processor().features.split(",")
    return MAX_WIDTH if "+avx512f" in features else 8 if "+avx2" in features else 4


def warn_of_slowness(error: Exception) -> None:
    message = (
        f"The fast kernel for this processor could not be built ({error}). The results are as accurate without it, "
        "but take longer. Upgrading orjax, llvmlite and jax may help."
    )
    warnings.warn(message, OrjaxWarning, stacklevel=1)


def register(arguments: int, results: int, body: Body) -> str:
    """The name of a new target of `jax.ffi.ffi_call`. `body` writes what is done with the arguments and the results.

    The name depends on the code alone, so a program from the compilation cache finds its kernels by it too.
    """
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(POINTER, [POINTER]), _ENTRY)
    builder = ir.IRBuilder(function.append_basic_block())
    (frame,) = function.args
    _answer_for_metadata(builder, frame)
    given = _buffers(builder, _address(builder, frame, _CallFrame.arguments), arguments)
    wanted = _buffers(builder, _address(builder, frame, _CallFrame.results), results)
    body(builder, given, wanted)
    builder.ret(POINTER(None))
    code = str(module)
    name = f"orjax_{hashlib.sha256(code.encode()).hexdigest()[:16]}"
    with _compiling:
        if name not in _compiled:
            engine = _engine_for(code)
            # Its own thread, since that of a lasting pool would be missing in a forked process.
            thread = ThreadPoolExecutor(1)
            _compiled[name] = thread.submit(_compile_and_register, name, engine)
            thread.shutdown(wait=False)
    if (waiting := _unfinished.get(None)) is None:
        _compiled[name].result()
    else:
        waiting.append(_compiled[name])
    return name


@contextmanager
def compiling_meanwhile() -> Iterator[None]:
    """Let LLVM work on another core while JAX goes on tracing. The targets are there once the block has ended."""
    waiting: list[Future[llvm.ExecutionEngine]] = []
    token = _unfinished.set(waiting)
    try:
        yield
    finally:
        _unfinished.reset(token)
    for future in waiting:
        future.result()


def _engine_for(code: str) -> llvm.ExecutionEngine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    processor = this_processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(cpu=processor.name, features=processor.features, opt=3, jit=True)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(code, llvm.create_context()), machine)


def _compile_and_register(name: str, engine: llvm.ExecutionEngine) -> llvm.ExecutionEngine:
    engine.finalize_object()
    handler = ctypes.CFUNCTYPE(c_void_p, c_void_p)(engine.get_function_address(_ENTRY))
    jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
    return engine


def _address(builder: ir.IRBuilder, structure: ir.Value, field: Any) -> ir.Value:
    return builder.gep(structure, [INT64(field.offset)], source_etype=ir.IntType(8))


def _read(builder: ir.IRBuilder, structure: ir.Value, field: Any, kind: ir.Type = POINTER) -> ir.Value:
    return builder.load(_address(builder, structure, field), typ=kind)


def _answer_for_metadata(builder: ir.IRBuilder, frame: ir.Value) -> None:
    """XLA first calls a handler only to ask which version of the interface it follows."""
    extension = _read(builder, frame, _CallFrame.extension)
    with builder.if_then(builder.icmp_unsigned("!=", extension, POINTER(None))):
        kind = _read(builder, extension, _MetadataExtension.type, INT32)
        with builder.if_then(builder.icmp_signed("==", kind, INT32(_METADATA_EXTENSION))):
            version = _address(builder, _read(builder, extension, _MetadataExtension.metadata), _Metadata.version)
            for field, number in zip((_Version.major, _Version.minor), API_VERSION, strict=True):
                builder.store(INT32(number), _address(builder, version, field))
            builder.ret(POINTER(None))


def _buffers(builder: ir.IRBuilder, listing: ir.Value, count: int) -> list[Buffer]:
    """If XLA's structures are not as expected, the function returns at once, which its first trial then shows."""

    def require(relation: str, structure: ir.Value, field: Any, expected: int) -> None:
        holds = builder.icmp_signed(relation, _read(builder, structure, field, INT64), INT64(expected))
        with builder.if_then(builder.not_(holds), likely=False):
            builder.ret(POINTER(None))

    require("==", listing, _Buffers.struct_size, ctypes.sizeof(_Buffers))
    require("==", listing, _Buffers.size, count)
    pointers = _read(builder, listing, _Buffers.buffers)
    found = []
    for index in range(count):
        buffer = builder.load(builder.gep(pointers, [INT64(index)], source_etype=POINTER), typ=POINTER)
        require(">=", buffer, _Buffer.struct_size, ctypes.sizeof(_Buffer))
        found.append(Buffer(_read(builder, buffer, _Buffer.data), _read(builder, buffer, _Buffer.dims)))
    return found
