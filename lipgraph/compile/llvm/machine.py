"""Turning IR into machine code, through llvmlite. It is imported only here, and only once something is compiled."""

import ctypes
import os
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, lru_cache
from threading import Lock
from typing import Any

from lipgraph.compile.listing import Listing
from lipgraph.compile.llvm.kernel import kernel_ir
from lipgraph.compile.llvm.routine import Processor
from lipgraph.compile.schedule import Schedule, schedule

_OLDEST_LLVM, _SHOW = 18, "LIPGRAPH_SHOW_KERNELS"
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
_POLL_SECONDS = 0.05
_lock = Lock()


def processor_with(triple: str, name: str, features: str) -> Processor:
    has = set(features.split(","))
    if not triple.startswith("x86_64"):
        return Processor(triple, name, features, 16, 32)
    return Processor(triple, name, features, *((64, 32) if "+avx512bw" in has else (32 if "+avx2" in has else 16, 16)))


@cache
def _llvm() -> Any:
    from llvmlite import binding

    if binding.llvm_version_info[0] < _OLDEST_LLVM:
        raise ImportError("llvmlite is older than 0.45")
    binding.check_jit_execution()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


@cache
def obstacle() -> str | None:
    """Why this process cannot compile, if it cannot."""
    try:
        _llvm()
    except (ImportError, OSError) as error:
        return f"LLVM cannot be used: {error}"
    return None


@cache
def host() -> Processor:
    llvm = _llvm()
    try:
        return processor_with(
            llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
        )
    except RuntimeError:  # the system does not tell the features
        return processor_with(llvm.get_process_triple(), "generic", "")


def target_machine(processor: Processor) -> Any:
    target = _llvm().Target.from_triple(processor.triple)
    return target.create_target_machine(processor.name, processor.features, opt=2, jit=True)


class MachineCode:
    """The IR is already vectorised and in SSA form, so LLVM's optimiser, which takes most of its time, is not run."""

    def __init__(self, schedule: Schedule, processor: Processor) -> None:
        self.schedule = schedule
        text, name = kernel_ir(schedule, processor)
        if shown := {"schedule": schedule, "ir": text}.get(os.environ.get(_SHOW, "")):
            print(shown, end="\n\n", file=sys.stderr)
        # A context of its own frees the IR with the code, and shares no state with Numba.
        module = _llvm().parse_assembly(text, _llvm().create_context())
        module.triple = processor.triple
        self._engine = _llvm().create_mcjit_compiler(module, target_machine(processor))
        self._engine.finalize_object()
        self.call = _SIGNATURE(self._engine.get_function_address(name))
        """It runs without the GIL."""


@lru_cache(maxsize=64)
def _compiling(listing: Listing, processor: Processor) -> Future[MachineCode]:
    pool = ThreadPoolExecutor(1, "lipgraph-compile")
    future = pool.submit(MachineCode, schedule(listing), processor)
    pool.shutdown(wait=False)
    return future


def machine_code(listing: Listing, poll: Callable[[], None]) -> MachineCode:
    """LLVM cannot be interrupted, so it runs in a thread of its own, and the caller polls while it waits."""
    with _lock:
        future = _compiling(listing, host())
    while not wait([future], _POLL_SECONDS).done:
        poll()
    return future.result()
