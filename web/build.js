// Writes dist/ from the sources, from node_modules/, and from what `python -m web.export` has put in generated/.

import { cpSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";

import { build } from "esbuild";

const RUNTIME = "node_modules/onnxruntime-web/dist/ort-wasm-simd-threaded";
const COPIES = {
  "onnxruntime.wasm": `${RUNTIME}.wasm`,
  // Many servers have no media type for .mjs.
  "onnxruntime.js": `${RUNTIME}.mjs`,
  "webp.wasm": "node_modules/@jsquash/webp/codec/dec/webp_dec.wasm",
  models: "generated/models",
  examples: "generated/examples",
  "index.html": "page/index.html",
  "page.css": "page/page.css",
  "icon.svg": "page/icon.svg",
};
const LICENCES = [
  "NOTICE.txt",
  "../LICENSE",
  ...["pako", "fast-png", "fflate", "iobuffer"].map((name) => `node_modules/${name}/LICENSE`),
  "node_modules/@jsquash/webp/codec/LICENSE.codec.md",
];

/** The page uses the library as any other page would, and so shares its worker. */
const libraryAsFile = {
  name: "library as a file",
  setup(builder) {
    builder.onResolve({ filter: /^\.\.\/src\/index\.js$/ }, () => ({ path: "./sic.js", external: true }));
  },
};

rmSync("dist", { recursive: true, force: true });
await build({
  entryPoints: { sic: "src/index.ts", "sic-worker": "src/worker.ts", page: "page/page.ts" },
  outdir: "dist",
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2022",
  // ONNX Runtime then loads its script from the address that it is given, as its threads must.
  conditions: ["onnxruntime-web-use-extern-wasm"],
  define: {
    RUNTIME_BYTES: String(statSync(COPIES["onnxruntime.wasm"]).size),
    WEBP_BYTES: String(statSync(COPIES["webp.wasm"]).size),
  },
  plugins: [libraryAsFile],
});
for (const [name, source] of Object.entries(COPIES)) cpSync(source, `dist/${name}`, { recursive: true });
const licences = LICENCES.map((path) => `==== ${path.replace(/^.*?\//, "")}\n\n${readFileSync(path, "utf8")}`);
writeFileSync("dist/licences.txt", licences.join("\n\n"));
