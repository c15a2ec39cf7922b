// Wires the parts of the page together. Every change ends in `update`, which brings all of them into line.

import { enableGraphColumn, introduce, offerBands, offerPlanes } from "./surround.js";
import { Controls } from "./controls.js";
import { element, find } from "./dom.js";
import { Drawing } from "./drawing.js";
import { Editor } from "./editor.js";
import { offerExport } from "./export.js";
import { Feed } from "./feed.js";
import { showHistogram } from "./histogram.js";
import { fetchStart } from "./server.js";
import { Stage } from "./stage.js";
import { showStatus } from "./status.js";
import { Tuning } from "./tuning.js";

const { image, graphs, algebras, edited } = await fetchStart();

// Each graph keeps its tuning while another is looked at.
const tunings = new Map(Object.entries(graphs).map(([name, text]) => [name, new Tuning(name, text, showReview)]));
let tuning = tunings.get(edited.name);
tuning.values = new Map(Object.entries(edited.params));
const shown = { plane: 0, band: null, node: null };

introduce(image);
offerBands(image, (band) => show({ band }));
offerPlanes(image, (plane) => show({ plane }));
enableGraphColumn();

const [before, after] = [new Feed(image, paint), new Feed(image, paint)];
const stage = new Stage(image, before, after, update);
const controls = new Controls(algebras, (name, value) => retune(() => tuning.set(name, value)));
const editor = new Editor((text) => retune(() => (tuning.text = text)));
const drawing = new Drawing((node) => show({ node: node === shown.node ? null : node }));
find("#legend button").onclick = () => show({ node: null });

const menu = find("#graphs");
menu.append(...[...tunings.keys()].sort().map((name) => new Option(name, name)));
menu.value = edited.name;
menu.onchange = choose;
choose();

function choose() {
  tuning = tunings.get(menu.value);
  shown.node = null;
  editor.load(tuning.text);
  tuning.check();
  update();
}

function show(change) {
  Object.assign(shown, change);
  update();
}

function retune(change) {
  change();
  controls.show(tuning.values, tuning.problems);
  tuning.check();
  update();
}

function showReview() {
  const { entry, nodes, drawing: svg } = tuning.known;
  if (entry) {
    find("#description").textContent = entry.summary;
    controls.declare(entry.params);
    drawing.draw(svg, tuning.name);
    if (!nodes.includes(shown.node)) shown.node = null;
  }
  controls.show(tuning.values, tuning.problems);
  editor.mark(tuning.problems.filter(({ inText }) => inText));
  find("#notes").replaceChildren(...tuning.notes.map((note) => element("p", {}, note)));
  offerExport(tuning.offer);
  update();
}

function update() {
  const { view } = stage.camera;
  before.want({ ...shown, node: null }, view);
  after.want({ ...shown, edited: tuning.edited }, view);
  drawing.mark(shown.node);
  paint();
}

function paint() {
  stage.paint();
  showStatus(before, after, tuning.complaint);
  showHistogram(find("#histogram-before"), before.best);
  showHistogram(find("#histogram-after"), after.best);
}
