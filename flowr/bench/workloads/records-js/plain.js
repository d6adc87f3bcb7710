// The same job as a plain Node script, which streams its input and writes in blocks.
const summarize = require("./summarize.js");

let block = "";
require("node:readline")
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    const summary = summarize(JSON.parse(line));
    if (summary !== undefined) block += `${JSON.stringify(summary)}\n`;
    if (block.length > 1 << 16) {
      process.stdout.write(block);
      block = "";
    }
  })
  .on("close", () => process.stdout.write(block));
