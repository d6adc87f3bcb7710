// Shows the view that the address names, and asks for the token if the service wants one.

import { Problem, describe, hasToken, setToken } from "./api.js";
import { box, card, element, field, fill, form, notice } from "./dom.js";
import { showFlow, showFlows, showSchedules } from "./flows.js";
import { showRun } from "./run.js";
import { showRuns } from "./runs.js";

/** Ends the requests of the view that is shown. */
let current = new AbortController();

function tokenForm() {
  const token = element("input", { name: "token", type: "password", required: true, pattern: "[ -~]+" });
  const signIn = async () => {
    setToken(token.value.trim());
    navigate();
  };
  const refusal = notice(hasToken() ? "The service has refused that token." : null);
  return box("narrow", card("This service needs its token", form("Sign in", signIn, field("Token", token, "It is kept until this tab is closed"), refusal)));
}

async function navigate() {
  current.abort();
  const { signal } = (current = new AbortController());
  // Each view has an element of its own, so a late answer for an earlier one changes nothing.
  const view = box("");
  document.querySelector("main")?.replaceChildren(view);
  try {
    const [route, query] = location.hash.split("?");
    const [, named, name] = route.split("/").map(decodeURIComponent);
    const section = ["runs", "schedules"].includes(named) ? named : "flows";
    for (const link of document.querySelectorAll("nav a")) {
      link.ariaCurrent = link.getAttribute("href") === `#/${section}` ? "page" : null;
      if (link.ariaCurrent) document.title = name || (link.textContent ?? "");
    }
    if (section === "schedules") await showSchedules(view, signal);
    else if (section === "runs") await (name ? showRun(view, signal, name) : showRuns(view, signal, new URLSearchParams(query)));
    else await (name ? showFlow(view, signal, name) : showFlows(view, signal));
  } catch (error) {
    const needsToken = error instanceof Problem && error.status === 401;
    fill(view, needsToken ? tokenForm() : box("narrow", card("This cannot be shown", notice(describe(error)))));
    view.querySelector("input")?.focus();
  }
}

addEventListener("hashchange", navigate);
navigate();
