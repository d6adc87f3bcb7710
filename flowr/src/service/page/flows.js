// The views of the flows, of one flow, and of the schedules.

import { allFlows, get, keepUp, path } from "./api.js";
import { badge, box, card, element, facts, faint, fill, flowLink, notice, table, update, when } from "./dom.js";
import { startForm } from "./form.js";
import { picture } from "./picture.js";
import { runTable } from "./runs.js";

/** @param {import("./api.js").Schedule} schedule */
function times({ cron, zone, every }) {
  return cron ? element("span", {}, element("code", {}, cron), ` in ${zone}`) : `every ${every}`;
}

/** @param {HTMLElement} view @param {AbortSignal} signal */
export async function showFlows(view, signal) {
  const tiles = (await allFlows(signal)).map((flow) => {
    const marks = [flow.schedule && badge("scheduled"), flow.hook && badge("hook")];
    const title = element("h2", { className: "row" }, flowLink(flow.name), ...marks);
    const link = element("a", { href: flowLink(flow.name).hash, tabIndex: -1 }, !flow.error && picture(flow.name, null, signal).node);
    return element("section", { className: "card" }, title, faint(flow.description ?? ""), notice(flow.error), link);
  });
  fill(view, element("h1", {}, "Flows"), tiles.length > 0 ? box("tiles", ...tiles) : faint("The service's folder holds no flow."));
}

/** @param {HTMLElement} view @param {AbortSignal} signal @param {string} name */
export async function showFlow(view, signal, name) {
  /** @type {import("./api.js").Flow} */
  const flow = await get(path("flows", name), signal);
  const heading = element("h1", {}, flow.name);
  if (flow.error) return void fill(view, heading, notice(flow.error));
  const manifest = await get(path("flows", name, "manifest"), signal);
  const about = facts({
    Description: flow.description,
    Schedule: flow.schedule && times(flow.schedule),
    Hook: flow.hook && `POST /${path("hooks", name)}, with a ${flow.hook} signature`,
    "Runs at once": flow.max_runs !== null && `at most ${flow.max_runs}`,
    Version: element("code", { title: flow.version ?? "" }, flow.version?.slice(0, 12)),
  });
  const [runs, trouble] = [box(""), notice()];
  const all = element("p", {}, element("a", { href: `#/runs?${new URLSearchParams({ flow: name })}` }, "All of its runs"));
  const start = card("Start a run", startForm(flow, manifest.first_record !== undefined));
  const details = box("stack", box("card", about), start, card("Latest runs", runs, all));
  fill(view, heading, trouble, box("columns", box("card", picture(name, flow.version, signal).node), details));
  await keepUp(signal, trouble, async (round) => {
    const page = await get(`runs?${new URLSearchParams({ flow: name, limit: "5" })}`, round);
    update(runs, page.runs, () => [runTable(page.runs, false)]);
    return false;
  });
}

/** @param {HTMLElement} view @param {AbortSignal} signal */
export async function showSchedules(view, signal) {
  const [list, trouble] = [box("card"), notice()];
  fill(view, element("h1", {}, "Schedules"), trouble, list);
  await keepUp(signal, trouble, async (round) => {
    const flows = await allFlows(round);
    const rows = flows.flatMap(({ name, schedule: it }) => (it ? [[flowLink(name), times(it), when(it.next), it.catch_up, it.overlap]] : []));
    const heads = ["Flow", "Times", "Next", "Catch-up", "Overlap"];
    update(list, flows, () => [rows.length > 0 ? table(heads, rows) : faint("No flow has a schedule.")]);
    return false;
  });
}
