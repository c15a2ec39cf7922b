"""When the compiler is used, in which precision, and what `explain` says of that."""

import pickle
import subprocess
import sys
from threading import Event

import numpy as np
import pytest
import tifffile
from compile.cases import picture
from scenes import formulas

import lipgraph
from lipgraph.cli import main
from lipgraph.compile import obstacles
from lipgraph.compile.llvm import machine
from lipgraph.execute.program import Program, Region
from lipgraph.geometry import Rect
from lipgraph.graph import resolve
from lipgraph.plan import Coding, Facts, Layout, Limits, Target, choose_tiling, make_plan
from lipgraph.plan.memory import LLVM, MB

BYTE = np.dtype("u1")


def plan_of(graph, side):
    circuit, facts = resolve(graph), Facts(Rect.of_size(side, side), {"image": Coding(1, BYTE, 0, 255, 256)})
    return make_plan(circuit, facts, [Target(node, BYTE) for node in circuit.outputs.values()])


def types_of(listing, op):
    return {each.type for each in listing if each.op == op}


def test_next_to_white_only_the_filter_needs_float64(three_ways, listings):
    """Dots a few codes below white, and above black, come out mid-grey, where 1 - v in float32 is far off."""
    rng = np.random.default_rng(0)
    image = np.where(rng.random((40, 90)) < 0.05, rng.integers(0, 40, (40, 90)), 0).astype("u2")
    image[:, :45] = 65535 - image[:, :45]
    three_ways("log_ratio", image)
    assert types_of(listings[-1], "column") == {"f8"}
    assert types_of(listings[-1], "log") == types_of(listings[-1], "exp") == {"f4"}


def test_a_large_gain_widens_what_it_amplifies(three_ways, listings):
    image = np.random.default_rng(0).integers(50000, 50020, (40, 90)).astype("u2")
    three_ways("fuzzy", picture("u2"))
    assert types_of(listings[-1], "product") == {"f4"}
    three_ways("fuzzy", image)
    assert types_of(listings[-1], "product") == {"f8"}


def test_other_numbers_compile_nothing(listings):
    for gain, sigma in [(3, 2), (4.5, 2.05)]:
        lipgraph.enhance(picture(), "log_ratio", a=gain, sigma=sigma)
    assert listings[0] == listings[1]


@pytest.mark.parametrize("algebra", ["vorobel:p=0.7", "jourlin_pinoli"])
def test_an_algebra_is_compiled_whole(three_ways, listings, algebra):
    three_ways("log_ratio", picture("u2"), {"algebra": algebra, "sigma": 0.5})
    assert len(listings) == 1


def test_a_run_goes_on_without_llvm(listings, monkeypatch):
    expected = lipgraph.enhance(picture(), "log_ratio")
    monkeypatch.setattr(machine, "obstacle", lambda: "it is missing")
    listings.clear()
    assert np.abs(lipgraph.enhance(picture(), "log_ratio") - expected.astype(int)).max() <= 1
    assert not listings


def test_a_small_image_loads_neither_llvm_nor_dask(monkeypatch):
    monkeypatch.delenv("LIPGRAPH_COMPILE", raising=False)
    code = "import sys, numpy, lipgraph; lipgraph.enhance(numpy.eye(300), 'fuzzy'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"llvmlite", "lipgraph.compile", "dask"} & set(modules)


def test_the_projection_counts_llvm_and_a_tight_limit_does_without(monkeypatch):
    plan = plan_of("log_ratio", 16384)
    monkeypatch.setenv("LIPGRAPH_COMPILE", "never")
    interpreted = choose_tiling(plan, Layout(), Limits(10**10, 2))
    monkeypatch.delenv("LIPGRAPH_COMPILE")
    roomy, tight = (choose_tiling(plan, Layout(), Limits(memory, 2)) for memory in (10**10, 200 * MB))
    assert (interpreted.compiled, roomy.compiled, tight.compiled) == (False, True, False)
    assert roomy.peak >= interpreted.peak + LLVM


def test_a_program_that_has_run_is_sent_without_its_code(listings):
    plan, rect, image = plan_of("log_ratio", 37), Rect.of_size(37, 37), picture(shape=(37, 37))[..., None]
    program, region = Program.bind(plan, plan.passes[0], [{}], (64, 64)), Region(rect, {"image": image}, None)
    (here,) = program.render(region, rect, [BYTE])
    (there,) = pickle.loads(pickle.dumps(program)).render(region, rect, [BYTE])
    assert len(listings) == 2
    np.testing.assert_array_equal(here, there)


@pytest.mark.parametrize(
    ("switch", "words", "expected"),
    [
        ("auto", ["log_ratio"], "fused steps, compiled:"),
        ("auto", ["log_ratio", "--set", "kind=median"], "interpreted: the filter has code of its own"),
        ("auto", ["log_ratio", "--memory", "200MB"], "Nothing is compiled: --memory"),
        ("auto", ["affine"], "Nothing is compiled: OpenCV is as fast"),
        ("never", ["log_ratio"], "Nothing is compiled: LIPGRAPH_COMPILE is never"),
    ],
)
def test_explain_says_what_is_compiled(monkeypatch, capsys, switch, words, expected):
    monkeypatch.setenv("LIPGRAPH_COMPILE", switch)
    assert main(["explain", *words]) == 0
    assert expected in capsys.readouterr().out


def test_a_misspelt_switch_is_named(monkeypatch):
    monkeypatch.setenv("LIPGRAPH_COMPILE", "nevre")
    with pytest.raises(lipgraph.UsageError, match=r"LIPGRAPH_COMPILE is 'nevre'.*never"):
        lipgraph.enhance(picture(), "fuzzy")


def test_the_colour_of_a_grey_image_is_not_filtered():
    graph = formulas(colour="image - luminosity(image)", out="image + guided(colour, image) * lpf(colour)")
    assert plan_of(graph, 64).passes[-1].halo == 0


def test_a_formulas_guards_cost_nothing_where_they_cannot_act():
    graph = formulas(
        f="fuzzy_split(to_e(image))",
        merged="as_image(fuzzy_merge(max(variance(f), 1) * (2 * phi(f ⊖ mean(f)))))",
        out="merged / (clip(lpf(image)) + 0.1)",
    )
    plan = plan_of(graph, 64)
    assert not any(obstacles(plan.passes[-1].steps))
    assert plan.dtype == np.float32


def test_a_run_can_be_stopped_while_llvm_compiles(listings, monkeypatch, tmp_path):
    stop, may_finish, kernel_ir = Event(), Event(), machine.kernel_ir

    def slow_ir(*arguments):
        stop.set()
        assert may_finish.wait(60)
        return kernel_ir(*arguments)

    machine._compiling.cache_clear()
    monkeypatch.setattr(machine, "kernel_ir", slow_ir)
    tifffile.imwrite(tmp_path / "in.tif", np.zeros((40, 50), BYTE))
    with lipgraph.Picture(tmp_path / "in.tif") as opened, pytest.raises(lipgraph.Cancelled):
        opened.region("log_ratio", cancel=stop)
    assert listings
    may_finish.set()
