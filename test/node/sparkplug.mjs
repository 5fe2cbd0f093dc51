// Eclipse Tahu's Sparkplug B codec as a filter, for the tests in test/interop.
// Each line of standard input becomes one line of standard output:
//
//   node sparkplug.mjs decode   a payload in base64 becomes JSON
//   node sparkplug.mjs encode   JSON becomes a payload in base64
import { createInterface } from "node:readline";
import tahu from "sparkplug-payload";

const codec = tahu.get("spBv1.0");
if (!codec) {
  throw new Error("sparkplug-payload has no codec for spBv1.0");
}

/**
 * Writes Tahu's 64-bit integers as plain numbers.
 * @param {string} _key
 * @param {any} value
 * @returns {unknown}
 */
const plain = (_key, value) => (typeof value?.toNumber === "function" ? value.toNumber() : value);

/** @type {Record<string, (line: string) => string>} */
const filters = {
  decode: (line) => JSON.stringify(codec.decodePayload(Buffer.from(line, "base64")), plain),
  encode: (line) => Buffer.from(codec.encodePayload(JSON.parse(line))).toString("base64"),
};

const filter = filters[process.argv[2]];
if (!filter) {
  throw new Error("usage: node sparkplug.mjs decode|encode");
}
for await (const line of createInterface({ input: process.stdin })) {
  console.log(filter(line));
}
