// The forms that start a run and send a signal. JSON goes out as it was typed, so that no number loses digits.

import { path, post } from "./api.js";
import { element, field, form } from "./dom.js";

/** Returns the text if it is JSON, or null if it is blank. @param {string} text @param {string} what */
function checked(text, what) {
  if (text.trim() === "") return null;
  try {
    JSON.parse(text);
    return text;
  } catch (error) {
    throw new Error(`${what} is not JSON (${/** @type {Error} */ (error).message}). A string needs double quotes.`);
  }
}

/** Writes an object of the fields that have a value, each of which is JSON already. @param {[string, string | null][]} fields */
function object(fields) {
  return `{${fields.flatMap(([name, value]) => (value === null ? [] : [`${JSON.stringify(name)}:${value}`])).join(",")}}`;
}

/**
 * Makes the control for an option. `read` gives its value as JSON, or null to leave it to the service.
 * @param {import("./api.js").Option} option
 */
function optionField(option) {
  const { type, secret, env } = option;
  const required = option.required && !env;
  const name = `option.${option.name}`;
  const [isList, isText] = [type.startsWith("array"), type.endsWith("string")];
  const help = [option.help, isList && "One on each line", env && `By default from the variable ${env}`].filter(Boolean).join(". ");
  const label = required ? `${option.name} (required)` : option.name;
  if (type === "boolean") {
    const control = element("select", { name }, new Option(env ? "default" : `default (${option.default})`, ""), new Option("true"), new Option("false"));
    return { name: option.name, node: field(label, control, help), read: () => control.value || null };
  }
  const usual = Array.isArray(option.default) ? option.default : [option.default ?? ""];
  const placeholder = usual.map((it) => (typeof it === "string" ? it : JSON.stringify(it))).join("\n");
  const control = isList
    ? element("textarea", { name, required, placeholder, rows: 2 })
    : element("input", { name, required, placeholder, type: secret ? "password" : "text", autocomplete: "off" });
  /** The service says what is wrong with text that is no number. @param {string} text */
  const write = (text) => (!isText && /^\s*-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?\s*$/i.test(text) ? text : JSON.stringify(text));
  const read = () => (isList ? `[${control.value.split("\n").filter(Boolean).map(write).join(",")}]` : write(control.value));
  return { name: option.name, node: field(label, control, help), read: () => (control.value === "" ? null : read()) };
}

/**
 * @param {import("./api.js").Flow} flow
 * @param {boolean} takesRecord Whether the input is the flow's first record, and not its standard input.
 */
export function startForm(flow, takesRecord) {
  const options = flow.options.map(optionField);
  const input = element("textarea", { name: "input", rows: 4, spellcheck: false, placeholder: takesRecord ? "{}" : "" });
  const group = element("input", { name: "group", autocomplete: "off" });
  /** @param {string} text */
  const string = (text) => (text === "" ? null : JSON.stringify(text));
  const start = async () => {
    const body = object([
      ["input", takesRecord ? checked(input.value, "The input") : string(input.value)],
      ["options", object(options.map(({ name, read }) => [name, read()]))],
      ["group", string(group.value)],
    ]);
    const run = await post(path("flows", flow.name, "runs"), body);
    location.hash = `#/${path("runs", run.id)}`;
  };
  const joins = flow.group_signal ? `If the group has an active run, the input goes to it as the signal “${flow.group_signal}”` : "";
  return form(
    "Start",
    start,
    field("Input", input, takesRecord ? "The first record, as JSON" : "The flow's standard input"),
    ...options.map(({ node }) => node),
    field("Group", group, joins),
  );
}

/** Makes the form for a run's signals. `suggest` fills in a name, unless the user has typed one. @param {string} id */
export function signalForm(id) {
  const name = element("input", { name: "signal", required: true, autocomplete: "off" });
  const body = element("textarea", { name: "body", rows: 2, spellcheck: false, placeholder: "JSON, or nothing" });
  const receipt = element("small", { role: "status" });
  const send = async () => {
    receipt.textContent = "";
    await post(path("runs", id, "signals", name.value), checked(body.value, "The body") ?? undefined);
    [body.value, receipt.textContent] = ["", `The run has the signal “${name.value}”.`];
  };
  /** @param {string} signal */
  const suggest = (signal) => (name.defaultValue = signal);
  return { node: form("Send", send, field("Name", name), field("Body", body), receipt), suggest };
}
