// A flow's picture, which the service draws, and its colours for a run.

import { describe, getText, path } from "./api.js";
import { box, faint, fill } from "./dom.js";

/** Where a box stands for several steps, it takes the status that comes last here. */
const URGENCY = ["done", "stopped", "waiting", "running", "failed"];

/**
 * Makes the place for a picture, and starts to load it.
 * @param {string} flow @param {string | null} version @param {AbortSignal} signal
 */
export function picture(flow, version, signal) {
  const node = box("picture");
  /** The boxes, by the path of their step. @type {Map<string, SVGElement>} */
  const boxes = new Map();
  /** @type {import("./api.js").Step[]} */
  let latest = [];

  /** @param {import("./api.js").Step[]} steps */
  function colour(steps) {
    latest = steps;
    /** @type {Map<SVGElement | undefined, number>} */
    const urgencies = new Map();
    for (const step of steps) {
      // What runs inside a built-in flow has no box of its own.
      let name = step.path;
      while (!boxes.has(name) && name.includes("/")) name = name.slice(0, name.lastIndexOf("/"));
      urgencies.set(boxes.get(name), Math.max(URGENCY.indexOf(step.status), urgencies.get(boxes.get(name)) ?? 0));
    }
    for (const shape of boxes.values()) {
      const urgency = urgencies.get(shape);
      if (urgency === undefined) delete shape.dataset.status;
      else shape.dataset.status = URGENCY[urgency];
    }
  }

  /** @param {string} text */
  function show(text) {
    // The service has escaped every name in it, and the page's policy would let no script in it run.
    fill(node, new DOMParser().parseFromString(text, "image/svg+xml").documentElement);
    for (const shape of node.querySelectorAll("rect")) {
      if (shape.dataset.part === "box") boxes.set(shape.textContent ?? "", shape);
    }
    colour(latest);
  }

  const query = version ? `?version=${encodeURIComponent(version)}` : "";
  getText(path("flows", flow, "picture") + query, signal).then(show, (error) => fill(node, faint(describe(error))));
  return { node, colour };
}
