"""The rewrites are general: they show in the plans of users' own graphs."""

import numpy as np
import pytest
from scenes import graph

import lipgraph
from lipgraph.execute.runner import Fold
from lipgraph.geometry import Rect
from lipgraph.graph import resolve
from lipgraph.plan import Coding, Facts, Layout, Limits, Regions, Target, choose_tiling, make_plan

BYTE = np.dtype("u1")


def plan_of(source, params=None, side=16384, channels=1, levels=256):
    circuit = resolve(source, params)
    dtype = BYTE if levels == 256 else np.dtype("u2")
    facts = Facts(Rect.of_size(side, side), {"image": Coding(channels, dtype, 0, levels - 1, levels)})
    return make_plan(circuit, facts, [Target(node, dtype) for node in circuit.outputs.values()])


def steps(plan):
    return [[str(step.rule) for step in each.steps] for each in plan.passes]


@pytest.mark.parametrize("levels", [256, 65536])
def test_any_chain_of_curves_and_statistics_is_one_histogram_and_one_table(levels):
    chain = graph(
        a=("gamma", "image", {"gamma": 0.5}),
        b=("equalize", "a"),
        c=("graph", "b", {"use": "affine", "algebra": "vorobel"}),
        d=("stretch", "c", {"percentiles": [1, 99]}),
        e=("threshold", "d"),
    )
    assert steps(plan_of(chain, levels=levels)) == [["read image", "code counts"], ["read image", "table"]]


def test_repeated_nodes_are_merged_and_halos_add_up():
    twice = graph(a=("lpf", "image"), b=("lpf", "image"), c=("add", ["a", "b"]), d=("lpf", "c", {"kind": "box"}))
    plan = plan_of(twice)
    assert [step for step in steps(plan)[0] if "lpf" in step] == ["lpf (reach 8)", "lpf (reach 2)"]
    assert plan.passes[0].halo == 10


def test_algebra_operations_cost_one_sum_however_many():
    nodes = {"f": ("to_e", "image"), "n0": ("lpf", "f")}
    for i in range(40):
        nodes[f"n{i + 1}"] = [("scale", f"n{i}", {"by": 0.9}), ("sub", [f"n{i}", "f"])][i % 2]
    long = steps(plan_of(graph(**nodes, out=("from_e", "n40"))))
    assert long == steps(plan_of(graph(**nodes, out=("from_e", "n2"))))


def test_independent_statistics_share_a_pass():
    both = graph(
        soft=("lpf", "image"),
        a=("graph", "image", {"use": "fuzzy"}),
        b=("graph", "soft", {"use": "homomorphic"}),
        out=("add", ["a", "b"]),
    )
    assert len(plan_of(both).passes) == 2


def test_only_work_that_is_not_affine_loops_over_the_windows():
    def loops(source):
        return any("loop" in step for each in steps(plan_of(source, channels=3)) for step in each)

    nodes = {"f": ("to_e", "image"), "w": ("fuzzy_split", "f"), "m": ("mean", "w"), "c": ("sub", ["w", "m"])}
    tail = {"merged": ("fuzzy_merge", "s"), "out": ("from_e", "merged")}
    assert not loops(graph(**nodes, k=("norm", "f"), s=("scale", ["c", "k"]), **tail))
    assert loops(graph(**nodes, k=("norm", "c"), s=("scale", ["c", "k"]), **tail))


@pytest.mark.parametrize("name", ["affine", "fuzzy", "log_ratio", "multiscale", "homomorphic", "auto"])
def test_memory_and_task_count_do_not_grow_with_the_image(name):
    small, huge = (plan_of(name, side=side) for side in (16384, 65536))
    first, second = (choose_tiling(plan, Layout(), Limits(10**10, 2)) for plan in (small, huge))
    assert small.dtype == np.float32
    assert second.peak < 1.25 * first.peak
    assert len(Regions(Rect.of_size(10**6, 10**6), second.region).tasks()) <= 2048


def test_less_memory_means_smaller_pieces_and_then_a_refusal_that_names_the_node():
    plan = plan_of("log_ratio", {"sigma": 100})
    roomy, tight = (choose_tiling(plan, Layout(), Limits(memory, 8)) for memory in (10**10, 300 * 10**6))
    assert tight.peak <= 300 * 10**6 < roomy.peak
    with pytest.raises(lipgraph.UsageError, match=r"needs \d+ MB.*allows 140 MB.*node 'A'"):
        choose_tiling(plan, Layout(), Limits(140 * 10**6, 8))


@pytest.mark.parametrize("count", [1, 2, 7, 64, 101])
def test_partial_results_merge_alike_in_any_order(count):
    totals = set()
    for seed in range(5):
        fold = Fold(count, lambda a, b: f"({a} {b})")
        for index in np.random.default_rng(seed).permutation(count):
            fold.add(int(index), str(index))
        totals.add(fold.total)
    [total] = totals
    assert total.replace("(", "").replace(")", "").split() == list(map(str, range(count)))
