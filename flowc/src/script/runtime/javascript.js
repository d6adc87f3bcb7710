// The JavaScript side of `script.wit`.
//
// componentize-qjs runs this file once, and saves the interpreter's memory as a component. Every
// JavaScript function shares that component. `load` gives an instance of it one function's bundle.

import host from "flow:script/host@1.0.0";

// A call of `run` ends early when its results pass this size, and the host sends the other jobs again.
const RESULT_BYTES = 1 << 20;
const SHOWN_FRAMES = 8;
const MAX_DEPTH = 256;

// How often `run` has been called, and the place of the running job in the present call.
let calls = 0;
let job = 0;
/** @type {(...inputs: unknown[]) => unknown} */
let userFunction;
// The names of the sources, and for each line of the bundle its parts, as [column, source, line].
/** @type {{ sources: string[], lines: number[][][] }} */
let places;
/** @type {Record<string, any>} */
const globals = globalThis;

const { parse, stringify } = JSON;

// The program is JSON in ASCII, which bundle.mjs writes.
/** @type {(program: number[], name: string) => string | null} */
export function load(program, name) {
  try {
    const pieces = [];
    for (let at = 0; at < program.length; at += 8192) pieces.push(String.fromCharCode.apply(null, program.slice(at, at + 8192)));
    const bundle = parse(pieces.join(""));
    places = bundle.places;
    globals.flowFunctions = {};
    (0, eval)(bundle.code);
    userFunction = globals.flowFunctions[name] ?? globals.flowExports[name];
    return typeof userFunction === "function" ? null : `it has no function \`${name}\``;
  } catch (error) {
    return describe(error);
  }
}

// Gives a line for each job: nothing, its output as JSON, or `!` and the cause of its failure.
/** @type {(text: string, hasLargeIntegers: boolean) => string} */
export function run(text, hasLargeIntegers) {
  const jobs = hasLargeIntegers ? parseExactly(text) : parse(text);
  const results = [];
  let size = 0;
  calls++;
  for (job = 0; job < jobs.length && size <= RESULT_BYTES; job++) {
    let result;
    try {
      result = encode(userFunction(...jobs[job]));
    } catch (error) {
      result = "!" + describe(error).replaceAll("\n", "\r");
    }
    results.push(result);
    size += result.length;
  }
  return results.join("\n");
}

// Reads the host's compact JSON. An integer that a number would round becomes a BigInt.
/** @type {(text: string) => any} */
function parseExactly(text) {
  let at = 0;
  /** @returns {any} */
  function value() {
    const start = at++;
    if (text[start] === "[" || text[start] === "{") {
      /** @type {any[]} */
      const parts = [];
      if (text[at] === "]" || text[at] === "}") at++;
      else do parts.push(value()); while (",:".includes(text[at++]));
      if (text[start] === "[") return parts;
      return Object.fromEntries(Array.from({ length: parts.length / 2 }, (_, n) => [parts[2 * n], parts[2 * n + 1]]));
    }
    if (text[start] === '"') {
      while (text[at++] !== '"') if (text[at - 1] === "\\") at++;
      return parse(text.slice(start, at));
    }
    while (!",]}".includes(text[at])) at++;
    const word = text.slice(start, at);
    const scalar = parse(word);
    return /^-?\d+$/.test(word) && !Number.isSafeInteger(scalar) ? BigInt(word) : scalar;
  }
  return value();
}

class Unsendable extends Error {}

/** @type {(value: unknown) => string} */
function encode(value) {
  if (value === undefined) return "";
  // `stringify` is fast, but it refuses a BigInt, writes NaN as null, and writes a Map as {}.
  try {
    const text = stringify(value);
    if (!text.includes("null") && !text.includes("{}")) return text;
  } catch {
    // The exact way says what is wrong.
  }
  return encodeExactly(value, 0);
}

/** @type {(value: any, depth: number) => string} */
function encodeExactly(value, depth) {
  if (depth > MAX_DEPTH) throw new Unsendable(`it is nested more than ${MAX_DEPTH} levels deep`);
  if (value instanceof Date && Number.isNaN(value.getTime())) throw new Unsendable("a date is invalid");
  if (typeof value?.toJSON === "function") value = value.toJSON();
  if (value === null || value === undefined) return "null";
  switch (typeof value) {
    case "bigint":
      return String(value);
    case "number":
      if (!Number.isFinite(value)) throw new Unsendable(`${value} is not a finite number`);
      return stringify(value);
    case "string":
    case "boolean":
      return stringify(value);
  }
  if (Array.isArray(value)) return `[${Array.from(value, (part) => encodeExactly(part, depth + 1))}]`;
  if (value instanceof Promise) throw new Unsendable("it is a promise, and a function cannot be async");
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (kind !== "Object" && !ArrayBuffer.isView(value)) {
    throw new Unsendable(`a \`${kind}\` is not a value that a flow can carry`);
  }
  const fields = Object.entries(value).filter(([, part]) => part !== undefined && typeof part !== "function");
  return `{${fields.map(([key, part]) => `${stringify(key)}:${encodeExactly(part, depth + 1)}`)}}`;
}

// Words an exception, with the places that it passed through, innermost first.
/** @type {(error: unknown) => string} */
function describe(error) {
  if (error instanceof Unsendable) return `its result cannot be sent: ${error.message}`.toWellFormed();
  if (!(error instanceof Error)) return `it threw ${show(error)}`.toWellFormed();
  const lines = Array.from(String(error.stack).matchAll(/<input>:(\d+):(\d+)/g), ([, line, column]) => {
    const parts = places.lines[Number(line) - 1] ?? [];
    return parts.findLast(([start]) => start < Number(column)) ?? parts[0];
  });
  const frames = [...new Set(lines.filter(Boolean).map(([, source, line]) => `${places.sources[source]}:${line}`))];
  const where = frames.length ? ` at ${frames.slice(0, SHOWN_FRAMES).join(", from ")}` : "";
  return `${error.name}${where}${error.message ? `: ${error.message}` : ""}`.toWellFormed();
}

/** @type {(value: unknown) => string} */
function show(value) {
  if (typeof value !== "object" || value === null || value instanceof Error) return String(value);
  try {
    return encodeExactly(value instanceof Map || value instanceof Set ? [...value] : value, 0);
  } catch {
    return Object.prototype.toString.call(value);
  }
}

/** @param {unknown[]} values */
const print = (...values) => host.print(job, `${values.map(show).join(" ")}\n`.toWellFormed());
globals.console = { log: print, info: print, warn: print, error: print, debug: print };

// The generator is sfc32. Each job that uses it starts it anew.
/** @type {Uint32Array} */
let state;
/** @type {number | undefined} */
let seededFor;
Math.random = () => {
  if (seededFor !== calls * 2 ** 20 + job) {
    seededFor = calls * 2 ** 20 + job;
    state = new Uint32Array(Uint8Array.from(host.random(job, 16)).buffer);
  }
  const word = () => {
    const sum = (state[0] + state[1] + state[3]++) >>> 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + sum;
    return sum;
  };
  return ((word() >>> 5) * 2 ** 26 + (word() >>> 6)) / 2 ** 53;
};

globals.crypto = {
  /** @param {ArrayBufferView} array */
  getRandomValues(array) {
    new Uint8Array(array.buffer, array.byteOffset, array.byteLength).set(host.random(job, array.byteLength));
    return array;
  },
};

globals.TextEncoder ??= class TextEncoder {
  encode(text = "") {
    return Uint8Array.from(unescape(encodeURIComponent(text.toWellFormed())), (byte) => byte.charCodeAt(0));
  }
};

globals.TextDecoder ??= class TextDecoder {
  constructor(encoding = "utf-8") {
    if (!/^utf-?8$/i.test(encoding)) throw new RangeError("only UTF-8 can be decoded");
  }

  /** @param {ArrayBufferView | ArrayBuffer | number[]} bytes */
  decode(bytes = []) {
    const view = ArrayBuffer.isView(bytes) ? new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength) : new Uint8Array(bytes);
    return decodeURIComponent(escape(Array.from(view, (byte) => String.fromCharCode(byte)).join("")));
  }
};
