"""Score graphs on pairs of 8-bit pictures: NAME_low.EXT is enhanced, and compared with NAME_ref.EXT.

python benchmarks/quality.py FOLDER [GRAPH ...]
python benchmarks/quality.py CORPUS --cross-validate
"""

import argparse
import json
import re
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, repeat
from pathlib import Path
from typing import Any, NamedTuple

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from skimage.color import rgb2lab
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import lipgraph

GRAPHS = ["auto", "auto_v1", "affine", "fuzzy", "equalize", "clahe", "identity"]
# One picture that comes out unchanged would otherwise make the mean infinite.
MOST_DECIBELS = 40

AUTO = Path(__file__).parents[1] / "graphs" / "auto.json"
# The constants of `auto` that were fitted to the pairs, each with the formulas that hold it.
FITTED = {
    "black stretch": ["0.25"],
    "lift": ["0.04", "1.5", "4", "0.6", "0.18"],
    "cut": ["1.5"],
    "harsh": ["3.5"],
    "grey": ["1.5"],
    "cast": ["7"],
    "after": ["0.14", "0.45"],
    "colour": ["2"],
}
CONSTANTS = [(nodes.split(), number) for nodes, numbers in FITTED.items() for number in numbers]
# Each kind's folder in the corpus. "good" takes the references as its inputs.
KINDS = {
    "eval15": "photos/pairs",
    **{kind: f"pairs/{kind}" for kind in ("lowlight", "under", "over", "backlit", "retouch", "underwater")},
    "good": "pairs/retouch",
}
# Relative changes of a constant: the one that its effect is measured with, and the limits of a fit.
STEP, LIMITS = 0.25, (-0.75, 1)


class Score(NamedTuple):
    decibels: float
    similarity: float
    chroma: float
    worse: bool


class Pair(NamedTuple):
    kind: str
    fold: int
    source: Path
    reference: Path

    @property
    def params(self) -> dict[str, object]:
        return {"white_balance": int(self.kind == "underwater")}


def find_pairs(folder: Path) -> Iterator[tuple[str, Path, Path]]:
    for low in sorted(folder.glob("*_low.*")):
        name = low.stem.removesuffix("_low")
        yield name, low, next(folder.glob(f"{name}_ref.*"), low.with_stem(f"{name}_ref"))


def read(path: Path) -> NDArray[np.uint8]:
    """The grey or colour channels, without alpha."""
    picture = np.atleast_3d(iio.imread(path))
    return picture[..., : 3 if picture.shape[2] >= 3 else 1]


def psnr(truth: NDArray[np.uint8], picture: NDArray[np.uint8]) -> float:
    with np.errstate(divide="ignore"):
        return float(min(peak_signal_noise_ratio(truth, picture), MOST_DECIBELS))


def mean_chroma(picture: NDArray[np.uint8]) -> float:
    return float(np.linalg.norm(rgb2lab(picture)[..., 1:], axis=-1).mean())


def score(graph: str | lipgraph.Graph, source: Path, reference: Path, params: dict[str, Any] | None = None) -> Score:
    """PSNR, SSIM averaged over the channels, CIELAB chroma over the reference's, and whether the PSNR fell."""
    given, truth = read(source), read(reference)
    result = lipgraph.enhance(given, graph, params=params)
    decibels = psnr(truth, result)
    chroma = mean_chroma(result) / mean_chroma(truth) if truth.shape[2] == 3 else 1
    return Score(decibels, structural_similarity(truth, result, channel_axis=2), chroma, decibels < psnr(truth, given))


def varied(changes: NDArray[np.float64]) -> lipgraph.Graph:
    """`auto`, with each fitted constant times 1 + its change."""
    document = json.loads(AUTO.read_text(encoding="utf-8"))
    for (nodes, number), change in zip(CONSTANTS, changes, strict=True):
        for node in nodes:
            pattern, value = rf"(?<![\d.]){re.escape(number)}(?![\d.])", f"{float(number) * (1 + change):.6f}"
            document["nodes"][node], count = re.subn(pattern, value, document["nodes"][node])
            if count != 1:
                raise ValueError(f"found {number} {count} times in auto's {node}, expected it once: update FITTED")
    return lipgraph.load(document)


def folded_pairs(corpus: Path) -> Iterator[Pair]:
    """The pairs of every kind, in two folds. All the exposures of one scene are in the same fold."""
    folds, turns = dict[str, int](), cycle((0, 1))
    for kind, folder in KINDS.items():
        for name, low, reference in find_pairs(corpus / folder):
            if name not in folds:
                folds[name] = next(turns)
            yield Pair(kind, folds[name], reference if kind == "good" else low, reference)


def error_form(pair: Pair, graphs: list[lipgraph.Graph]) -> NDArray[np.float64]:
    """The Q for which the mean square error is v Q v, v = (1, *changes), if pixels follow the changes linearly."""
    given = read(pair.source)
    shipped, *stepped = (lipgraph.enhance(given, graph, params=pair.params).astype("f4").ravel() for graph in graphs)
    rows = np.array([shipped - read(pair.reference).ravel(), *((each - shipped) / STEP for each in stepped)])
    return np.asarray(rows @ rows.T / shipped.size, float)


def fit(forms: dict[Pair, NDArray[np.float64]]) -> NDArray[np.float64]:
    """The changes that give the best mean PSNR, with every kind counting alike."""
    kinds, matrices = [pair.kind for pair in forms], np.array([*forms.values()])
    weights, least = [1 / kinds.count(kind) for kind in kinds], 255**2 / 10 ** (MOST_DECIBELS / 10)

    def loss(changes: NDArray[np.float64]) -> float:
        v = np.append(1, changes)
        return float(weights @ np.log(np.maximum(matrices @ v @ v, least)))

    return np.asarray(minimize(loss, np.zeros(len(CONSTANTS)), bounds=[LIMITS] * len(CONSTANTS)).x)


def cross_validate(pairs: list[Pair]) -> None:
    """Fit the constants on each fold, and score each pair with its own fold's and with the other's."""
    graphs = [varied(changes) for changes in STEP * np.eye(len(CONSTANTS) + 1)[:, 1:]]
    with ProcessPoolExecutor() as pool:
        forms = dict(zip(pairs, pool.map(error_form, pairs, repeat(graphs)), strict=True))
    fits = [fit({pair: form for pair, form in forms.items() if pair.fold == fold}) for fold in (0, 1)]
    print("| Formula | Shipped | First fold | Second fold |\n| --- | --- | --- | --- |")
    for (nodes, number), *changes in zip(CONSTANTS, *fits, strict=True):
        print(f"| `{nodes[0]}` | {number} |", *(f"{float(number) * (1 + change):.2f} |" for change in changes))

    refitted = [varied(changes) for changes in fits]
    print("\n| Pairs | Fitted on their own fold | Fitted on the other |\n| --- | --- | --- |")
    for kind in dict.fromkeys(pair.kind for pair in pairs):
        scores = [
            [score(refitted[fold], pair.source, pair.reference, pair.params)[:2] for fold in (pair.fold, 1 - pair.fold)]
            for pair in pairs
            if pair.kind == kind
        ]
        print(f"| {kind} |", *(f"{decibels:.2f}, {similarity:.3f} |" for decibels, similarity in np.mean(scores, 0)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("graphs", nargs="*", default=GRAPHS, help="shipped names or .json files")
    parser.add_argument("--each", action="store_true", help="add a row for each pair")
    parser.add_argument("--good", action="store_true", help="enhance the references, which should hardly change")
    parser.add_argument("--params", type=json.loads, help='for every graph, as in {"white_balance": 1}')
    parser.add_argument("--cross-validate", action="store_true", help="refit auto's constants on half of a corpus")
    options = parser.parse_args()
    if options.cross_validate:
        folded = list(folded_pairs(options.folder))
        if len({pair.fold for pair in folded}) < 2:
            parser.error(f"found under two scenes in {options.folder}, in {', '.join(dict.fromkeys(KINDS.values()))}")
        cross_validate(folded)
        return
    pairs = list(find_pairs(options.folder))
    if not pairs:
        parser.error(f"found no file named *_low.* in {options.folder}")
    if missing := [str(reference) for _, _, reference in pairs if not reference.exists()]:
        parser.error(f"missing: {', '.join(missing)}")

    print("| Graph | Pairs | PSNR (dB) | SSIM | Chroma | Made worse |\n| --- | --- | --- | --- | --- | --- |")
    for graph in options.graphs:
        scores = {name: score(graph, ref if options.good else low, ref, options.params) for name, low, ref in pairs}
        rows = [*(scores.items() if options.each else ()), (f"mean of {len(scores)}", np.mean([*scores.values()], 0))]
        for name, (decibels, similarity, chroma, worse) in rows:
            print(f"| `{graph}` | {name} | {decibels:.2f} | {similarity:.3f} | {chroma:.2f} | {worse:.0%} |")


if __name__ == "__main__":
    main()
