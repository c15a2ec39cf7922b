// Keeps one side of the wipe up to date, with one request under way at a time.
//
// A side has two frames: the `whole` image, drafted on the reduced copy, and the `detail` in view, computed from the
// image itself. The detail comes first if it is expected soon; if not, it follows the draft after a pause.

import { fetchFrame } from "./server.js";

// All in milliseconds. A stale request gets some time to finish, or a drag would show nothing until it ended.
const SOON = 350;
const DRAFT_PATIENCE = 1000;
const PAUSE = 200;

// A view that covers more of the image stays a draft. More work is worth it where the draft is visibly blurred.
const MOST_PIXELS = 2 ** 26;
const MOST_PIXELS_IF_BLURRED = 2 ** 29;
const FEW_PIXELS = 2 ** 23;

const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
const pixelsOf = ({ top, left, bottom, right }) => (bottom - top) * (right - left);

export class Feed {
  whole = null;
  detail = null;
  error = null;
  #subject = null;
  #view = null;
  #running = null;
  #pause = null;
  #failed = { whole: null, detail: null };
  #timePerPixel = Infinity;

  constructor(image, onChange) {
    this.image = image;
    this.onChange = onChange;
  }

  /** `subject` is what to show (edited, node, plane and band), and `view` is the camera's. */
  want(subject, view) {
    if (same([subject, view], [this.#subject, this.#view])) return;
    if (!same(subject, this.#subject)) this.error = this.#failed.whole = null;
    if (subject.edited?.text !== this.#subject?.edited?.text) this.#timePerPixel = Infinity;
    [this.#subject, this.#view] = [subject, view];
    this.#failed.detail = null;
    if (this.#running) this.#dropIfStale(this.#running);
    else this.#advance();
  }

  /** Whether the best frame that can be had of the view is still to come. */
  get isBusy() {
    return this.#lacks(this.isTooLarge ? "whole" : "detail");
  }

  /** Whether what is shown is left over from before an error. */
  get isStale() {
    return this.error !== null && !same(this.best?.subject, this.#subject);
  }

  get isTooLarge() {
    const { area, step } = this.#view;
    return pixelsOf(area) > (this.image.reduction > 2 * step ? MOST_PIXELS_IF_BLURRED : MOST_PIXELS);
  }

  /** The frame that says most about the view. */
  get best() {
    const { detail, whole } = this;
    return whole && !same(detail?.order.area, this.#view.area) ? whole : detail;
  }

  /** Those that can be seen, the lowest first. */
  get frames() {
    return (this.best === this.detail ? [this.detail] : [this.whole, this.detail]).filter(Boolean);
  }

  #order(kind) {
    return kind === "whole" ? this.#subject : { ...this.#subject, ...this.#view };
  }

  #lacks(kind) {
    const order = this.#order(kind);
    return !same(this[kind]?.order, order) && !same(this.#failed[kind], order);
  }

  #dropIfStale({ kind, subject, order, started, patience, controller }) {
    const drop = () => {
      // If a small view is slow, it is for the statistics, and the next view of the same subject needs those too.
      const isOfUse = same(subject, this.#subject) && (kind === "whole" || pixelsOf(order.area) <= FEW_PIXELS);
      if (!isOfUse && !same(order, this.#order(kind))) controller.abort();
    };
    setTimeout(drop, started + patience - performance.now());
  }

  #advance() {
    clearTimeout(this.#pause);
    const lacksDetail = !this.isTooLarge && this.#lacks("detail");
    const isSoon = this.#timePerPixel * pixelsOf(this.#view.area) < SOON;
    const later = (kind) => (this.#pause = setTimeout(() => this.#fetch(kind, 0), PAUSE));
    if (lacksDetail && this.image.reduction === 1) this.#fetch("detail", DRAFT_PATIENCE);
    else if (lacksDetail && isSoon) this.#fetch("detail", SOON);
    else if (this.#lacks("whole") && this.isBusy) this.#fetch("whole", DRAFT_PATIENCE);
    else if (lacksDetail) later("detail");
    else if (this.#lacks("whole")) later("whole");
  }

  async #fetch(kind, patience) {
    const [subject, order, started] = [this.#subject, this.#order(kind), performance.now()];
    const controller = new AbortController();
    this.#running = { kind, subject, order, started, patience, controller };
    try {
      this.#keep(kind, { ...(await fetchFrame(order, controller.signal)), subject, order });
    } catch (error) {
      if (!controller.signal.aborted) this.#fail(kind, order, error.message);
    }
    if (kind === "detail") {
      const time = (performance.now() - started) / pixelsOf(order.area);
      // Of a request that was dropped, it is known only that it takes at least this long.
      this.#timePerPixel = controller.signal.aborted ? Math.max(time, this.#timePerPixel) : time;
    }
    this.#running = null;
    this.#advance();
    this.onChange();
  }

  #keep(kind, frame) {
    for (const each of ["whole", "detail"]) {
      if (each === kind || !same(this[each]?.subject, frame.subject)) {
        this[each]?.bitmap.close();
        this[each] = null;
      }
    }
    this[kind] = frame;
    if (kind === "detail") this.error = null;
  }

  #fail(kind, order, message) {
    if (!same(order, this.#order(kind))) return;
    this.#failed[kind] = order;
    // A draft that fails is no loss once the exact pixels are there.
    if (!same(this.detail?.order, this.#order("detail"))) this.error = message;
  }
}
