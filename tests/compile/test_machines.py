"""The generated code keeps within its arrays, and is right on other processors than this one."""

import ctypes
import mmap
import platform
import sys

import numpy as np
import pytest
from compile.cases import GRAPHS, picture

import lipgraph
from lipgraph.compile import kernel
from lipgraph.compile.llvm import machine
from lipgraph.compile.llvm.kernel import kernel_ir
from lipgraph.compile.llvm.routine import Processor
from lipgraph.compile.schedule import schedule

PAGE = mmap.PAGESIZE
X86 = {"SSE2": ("x86-64", ""), "AVX2": ("haswell", "+avx2,+fma")}


def guarded(array, at_end):
    """A copy in which each row touches a page that may not be read or written, at its end or at its start."""
    row = array[0].nbytes
    stride = -(-row // PAGE) * PAGE + PAGE
    memory = np.frombuffer(mmap.mmap(-1, len(array) * stride + PAGE), np.uint8)
    for guard in range(0, len(memory), stride):
        assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(memory.ctypes.data + guard), ctypes.c_size_t(PAGE), 0) == 0
    start = stride - row if at_end else PAGE
    copy = np.ndarray(array.shape, array.dtype, memory, start, (stride, *np.empty_like(array, order="C").strides[1:]))
    copy[...] = array
    return copy


@pytest.fixture(params=[False, True], ids=["before", "after"])
def guard_pages(request, monkeypatch):
    """A kernel that strays from an operand's rows, or from its rings, crashes the process."""
    call = kernel.call

    def call_on_copies(code, header, numbers, operands, rings):
        copies = {id(each.array): guarded(each.array, request.param) for each in operands}
        moved = [each._replace(array=copies[id(each.array)]) for each in operands]
        numbers, rings = (guarded(each[None], request.param)[0] if each.size else each for each in (numbers, rings))
        call(code, header, numbers, moved, rings)
        for each, copy in zip(operands, moved, strict=True):
            if each.array.flags.writeable:
                each.array[...] = copy.array

    monkeypatch.setattr(kernel, "call", call_on_copies)


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
@pytest.mark.parametrize("name", GRAPHS)
def test_no_byte_outside_the_arrays_is_touched(three_ways, guard_pages, name):
    graph, params = GRAPHS[name]
    for shape in [(1, 1), (3, 63), (9, 2047)]:
        three_ways(graph, picture(shape=shape), params, ways=["always"])
    three_ways(graph, picture("u2", 3, holes=True), params, ways=["always"], chunk=47)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs an x86 processor")
@pytest.mark.parametrize("level", X86)
def test_older_processors(three_ways, monkeypatch, level):
    host, (name, features) = machine.host(), X86[level]
    if not set(features.split(",")) - {""} <= set(host.features.split(",")):
        pytest.skip(f"this processor lacks {level}")
    monkeypatch.setattr(machine, "host", lambda: machine.processor_with(host.triple, name, features))
    for index, (graph, params) in enumerate(GRAPHS.values()):
        three_ways(graph, picture("u2" if index % 2 == (level == "AVX2") else "u1"), params, ways=["always"])


@pytest.mark.skipif(sys.platform == "win32", reason="needs mprotect")
def test_the_other_makers_way_to_filter_across(three_ways, guard_pages, monkeypatch):
    if (host := machine.host()).vector_bytes != 64:
        pytest.skip("this processor lacks AVX-512")
    monkeypatch.setattr(Processor, "has_spare_shuffles", not host.has_spare_shuffles)
    monkeypatch.setattr(machine, "_compiling", machine._compiling.__wrapped__)
    for dtype in ("u1", "u2"):
        three_ways("multiscale", picture(dtype, shape=(9, 2047)), ways=["always"])


def test_the_ir_compiles_for_arm(listings):
    for graph, params in GRAPHS.values():
        lipgraph.enhance(picture(), graph, params=params)
    from llvmlite import binding

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    arm = machine.processor_with("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon")
    assembly = ""
    for listing in set(listings):
        module = binding.parse_assembly(kernel_ir(schedule(listing), arm)[0])
        module.verify()
        assembly += machine.target_machine(arm).emit_assembly(module)
    assert "fmla\tv" in assembly
