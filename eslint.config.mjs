// ESLint and what this file needs are installed in test/node, by `make lint`.
import { createRequire } from "node:module";

const require = createRequire(new URL("test/node/", import.meta.url));
const js = require("@eslint/js");
const globals = require("globals");

const consoleSource = "internal/web/static/**";

export default [
  { ignores: [".tools/", "dist/", "state/"] },
  js.configs.recommended,
  {
    linterOptions: { reportUnusedDisableDirectives: "error" },
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-new-func": "error",
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  { ignores: [consoleSource], languageOptions: { globals: globals.node } },
  {
    files: [`${consoleSource}/*.js`],
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe"].map((property) => ({
          property,
          message: "Text from the plant has to stay text: build elements with dom.js.",
        })),
      ],
    },
  },
];
