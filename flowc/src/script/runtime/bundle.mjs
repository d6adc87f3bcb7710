// Joins a function's source and all that it imports into one script.
//
// usage: node bundle.mjs SOURCE OUTPUT [NAME...]
// Each NAME is a function at the top level of SOURCE, which need not be exported. The script goes in
// OUTPUT, as the program that `load` in javascript.js takes. Standard output lists the files used.

import { readFileSync, realpathSync, writeFileSync } from "node:fs";
import { isBuiltin, SourceMap } from "node:module";
import { dirname, resolve } from "node:path";
import { build } from "esbuild";

const [named, output, ...names] = process.argv.slice(2);
const source = realpathSync(named);
const folder = dirname(source);

// A name that is only a member of `exports` is no variable.
const members = names.map((name) => `${name}: typeof ${name} === "function" ? ${name} : undefined`);

/** @type {import("esbuild").Plugin} */
const plugin = {
  name: "flow",
  setup(bundler) {
    bundler.onLoad({ filter: /\.[cm]?js$/ }, ({ path }) =>
      path === source ? { contents: `${readFileSync(path, "utf8")}\n;globalThis.flowFunctions = { ${members} };` } : undefined,
    );
    bundler.onLoad({ filter: /\.node$/ }, ({ path }) => ({
      errors: [{ text: `${path} is a native addon: it is machine code for one processor and system, so it cannot run in WASM` }],
    }));
  },
};

/** @param {import("esbuild").Message} message */
function explain({ text, location }) {
  const missing = /^Could not resolve "(.*)"$/.exec(text)?.[1];
  if (missing && isBuiltin(missing)) text = `"${missing}" is a part of Node, and a function has only the language itself`;
  else if (missing && !missing.startsWith(".")) text += "; install its package with `npm install`, in the source's folder";
  return location ? `${location.file}:${location.line}:${location.column + 1}: ${text}\n  ${location.lineText.slice(0, 200)}` : text;
}

try {
  const { outputFiles, metafile } = await build({
    stdin: { contents: `import * as all from ${JSON.stringify(source)}; globalThis.flowExports = all;`, resolveDir: folder },
    absWorkingDir: folder,
    outfile: "bundle.js",
    bundle: true,
    write: false,
    metafile: true,
    sourcemap: "external",
    sourcesContent: false,
    format: "iife",
    target: "es2023",
    logLevel: "silent",
    ignoreAnnotations: true,
    plugins: [plugin],
  });
  /** @param {string} end */
  const textOf = (end) => outputFiles.filter((file) => file.path.endsWith(end))[0].text;
  const code = textOf(".js");
  /** @type {import("node:module").SourceMapPayload} */
  const payload = JSON.parse(textOf(".map"));
  const map = new SourceMap(payload);
  const indexes = new Map(payload.sources.map((name, index) => [name, index]));
  const lines = code.split("\n").map((text, line) => {
    /** @type {(number | undefined)[][]} */
    const parts = [];
    for (const word of text.matchAll(/[\w$]+/g)) {
      const entry = /** @type {import("node:module").SourceMapping} */ (map.findEntry(line, word.index));
      const { generatedLine, originalSource, originalLine } = entry;
      if (generatedLine !== line || originalSource === "<stdin>" || parts.at(-1)?.[2] === originalLine + 1) continue;
      parts.push([word.index, indexes.get(originalSource), originalLine + 1]);
    }
    return parts;
  });
  const program = JSON.stringify({ code, places: { sources: payload.sources, lines } });
  writeFileSync(output, program.replace(/[^\0-\x7f]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`));
  console.log(JSON.stringify(Object.keys(metafile.inputs).map((file) => resolve(folder, file))));
} catch (error) {
  const { errors } = /** @type {Partial<import("esbuild").BuildFailure>} */ (error);
  console.error(errors?.slice(0, 10).map(explain).join("\n") ?? error);
  process.exitCode = 1;
}
