// The widget for each type of parameter. One is made of `parts`, calls `set` with a new value, and has `show(value)`.

import { element } from "./dom.js";
import { numberOf, scaleFor } from "./scales.js";

const MOST_SLIDERS = 8;

const alternatives = (schema) => schema.anyOf?.flatMap(alternatives) ?? [schema];
const numeric = (schema) => alternatives(schema).find(({ type }) => type === "number" || type === "integer");
const option = (value, title = "") => element("option", { value, title }, String(value));

/** As `--set` reads a value: JSON if it parses, and else text. */
function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    // People type .5 and +2, which JSON lacks.
    return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text.trim()) ? Number(text) : text.trim() || null;
  }
}

function field(set, ariaLabel) {
  const input = element("input", { type: "text", spellcheck: false, ariaLabel, placeholder: "required" });
  input.onchange = () => set(parsed(input.value));
  const spelt = (value) => (typeof value === "string" ? value : JSON.stringify(value).replaceAll(",", ", "));
  return { parts: [input], show: (value) => (input.value = value === undefined ? "" : spelt(value)) };
}

function slider(set, ariaLabel, scale) {
  const input = element("input", { type: "range", min: scale.min, max: scale.max, ariaLabel });
  input.oninput = () => set(scale.toValue(input.valueAsNumber));
  const show = (value) => {
    // Rounding must not pull the thumb back from where the user has put it.
    if (scale.toValue(input.valueAsNumber) !== value) input.value = scale.toPosition(numberOf(value));
  };
  return { parts: [input], show };
}

function together(...widgets) {
  return { parts: widgets.flatMap(({ parts }) => parts), show: (value) => widgets.forEach(({ show }) => show(value)) };
}

/** A slider for each number of a short list. They come and go with its length. */
function sliders(set, name, scale) {
  const box = element("div", { className: "sliders" });
  let items,
    each = [];
  const show = (value) => {
    items = Array.isArray(value) && value.length <= MOST_SLIDERS ? value : [];
    if (items.length !== each.length) {
      each = items.map((_, index) => slider((item) => set(items.with(index, item)), `${name} ${index + 1}`, scale));
      box.replaceChildren(...each.flatMap(({ parts }) => parts));
    }
    each.forEach((widget, index) => widget.show(items[index]));
  };
  return { parts: [box], show };
}

function choice(set, ariaLabel, choices) {
  const select = element("select", { ariaLabel }, ...choices.map((value) => option(value)));
  select.onchange = () => set(choices[select.selectedIndex]);
  return { parts: [select], show: (value) => (select.selectedIndex = choices.indexOf(value)) };
}

function flag(set, ariaLabel) {
  const input = element("input", { type: "checkbox", ariaLabel, onchange: () => set(input.checked) });
  return { parts: [input], show: (value) => (input.checked = value === true) };
}

/** A menu, and a field for each of the chosen algebra's own parameters, as in "vorobel:p=2". */
function algebra(set, ariaLabel, algebras) {
  const select = element("select", { ariaLabel }, ...algebras.map(({ name, summary }) => option(name, summary)));
  const box = element("div", { className: "settings" });
  select.onchange = () => set(select.value);
  box.onchange = () => {
    const settings = [...box.querySelectorAll("input")].filter(({ value }) => value.trim());
    set([select.value, settings.map(({ name, value }) => `${name}=${value}`).join()].filter(Boolean).join(":"));
  };
  const show = (value) => {
    const [chosen, settings = ""] = String(value).replaceAll(" ", "").split(":");
    const given = new Map(settings.split(",").map((setting) => setting.split("=")));
    const { params = {}, summary = "" } = algebras.find(({ name }) => name === chosen) ?? {};
    Object.assign(select, { value: chosen, title: summary });
    const fields = Object.entries(params).map(([name, param]) =>
      element("label", {}, name, element("input", { type: "text", name, value: given.get(name) ?? param.default })),
    );
    box.replaceChildren(...fields);
  };
  return { parts: [select, box], show };
}

export function widgetFor(name, declared, algebras, set) {
  const { schema } = declared;
  if (schema.format === "algebra") return algebra(set, name, algebras);
  if (schema.enum) return choice(set, name, schema.enum);
  if (schema.type === "boolean") return flag(set, name);
  // A parameter that feeds no op directly has no type, but may still plainly be a number.
  const number = numeric(schema) ?? (declared.type === "anything" && typeof declared.default === "number" && {});
  if (number) {
    return together(field(set, name), slider(set, name, scaleFor(number, declared, numberOf(declared.default))));
  }
  if (schema.items && numeric(schema.items)) {
    const largest = Math.max(...[declared.default].flat().map(numberOf));
    return together(field(set, name), sliders(set, name, scaleFor(numeric(schema.items), declared, largest)));
  }
  return field(set, name);
}
