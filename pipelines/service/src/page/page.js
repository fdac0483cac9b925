// Text from the store or the user only ever enters the page as a text node.

const POLL_MS = 3000;
const TYPING_MS = 120;
/** The surprisal, in bits, at which a token gets the full colour. */
const MAX_BITS = 20;
/** The parts of a segment that get a bar of their own. */
const PARTS = 3;
const SAMPLES = { n: 4, max_words: 40 };
const FIELDS = { sentence: "", context: "<s>", first: "", second: "", method: "trwp", phrase: "", prompt: "", temperature: "1" };

const byId = (id) => document.getElementById(id);
const state = { token: "", version: null, kinds: [] };

/** Creates an element. `share` sets the width of a bar or the colour of a token. */
function make(tag, { share, ...properties }, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  if (share !== undefined) element.style.setProperty("--share", `${100 * Math.min(1, Math.max(0, share))}%`);
  element.append(...children);
  return element;
}

const note = (...children) => make("p", {}, ...children);
const strong = (text) => make("strong", {}, text);
const word = (text) => make("bdi", {}, text);
const bar = (share, kind = "") => make("div", { className: `bar ${kind}`, share });
const grouped = (number) => number.toLocaleString("en");
const digits = (number) => number.toLocaleString("en", { maximumSignificantDigits: 3 });

function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${digits(bytes / 1000 ** power)} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
}

/** Creates a table. `columns` maps each heading to its class, and a row is its cells followed by its class. */
function table(columns, rows) {
  const classes = Object.values(columns);
  const line = (tag, cells, className = "") =>
    make("tr", { className }, ...cells.map((cell, index) => make(tag, { className: classes[index] }, cell)));
  return make("table", {}, line("th", Object.keys(columns)), ...rows.map(([cells, kind]) => line("td", cells, kind)));
}

/** Creates a button that enters the result of `value` into a field. */
function choice(text, field, value) {
  const onclick = () => {
    field.value = value();
    field.dispatchEvent(new Event("input"));
  };
  return make("button", { onclick }, word(text));
}

async function ask(route, body) {
  const headers = state.token ? { authorization: `Bearer ${state.token}` } : {};
  const post = { method: "POST", body: JSON.stringify(body), headers: { ...headers, "content-type": "application/json" } };
  const response = await fetch(`v1/${route}`, body ? post : { headers });
  const reply = await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.error.message), { code: reply.error.code });
  return reply;
}

/** Returns a function that fills a section with the result of `render`, and drops out-of-date answers. */
function panel(id, needs, render) {
  let latest = 0;
  return async () => {
    const turn = ++latest;
    const lacking = [note(`This version has no ${needs.join(" or ")} segment.`)];
    const content = needs.some((kind) => state.kinds.includes(kind))
      ? await render().catch((error) => [make("p", { className: "error" }, error.message)])
      : lacking;
    if (turn === latest) byId(id).querySelector(".result").replaceChildren(...content);
  };
}

const showScore = panel("score", ["lm"], async () => {
  const sentence = byId("sentence").value;
  if (!sentence.trim()) return [note("Type a sentence to see how much each word surprises the model.")];
  const { results: [result], warnings = [] } = await ask("score", { sentences: [sentence], words: true });
  const tokens = result.words.map((token) => {
    const bits = -token.logprob / Math.log10(2);
    const match = token.oov ? "unknown" : `${token.order}-gram`;
    const properties = { className: token.oov ? "token unknown" : "token", share: bits / MAX_BITS, title: `log10 probability ${token.logprob}` };
    return make("span", properties, word(token.word), make("small", {}, `${bits.toFixed(1)} · ${match}`));
  });
  const perplexity = digits(10 ** (-result.logprob / result.tokens));
  return [
    make("div", { className: "tokens" }, ...tokens),
    note("Perplexity ", strong(perplexity), ", log10 probability ", strong(result.logprob.toFixed(2)), `, ${result.oovs} of ${result.tokens} tokens unknown`),
    ...warnings.map(({ message }) => note(strong("Warning: "), message)),
    make("p", { className: "legend" }, "Under each word: its surprise in bits, and the n-gram that matched. 0", make("span", { className: "scale" }), `${MAX_BITS} bits`),
  ];
});

const showNext = panel("next", ["lm", "counts"], async () => {
  const context = byId("context");
  const [{ words }] = (await ask("next", { contexts: [context.value], k: 8 })).results;
  if (!words.length) return [note("No word was seen after these.")];
  const value = (next) => next.count ?? 10 ** next.logprob;
  const rows = words.map((next) => {
    const extended = () => `${context.value.trimEnd()} ${next.word}`.trimStart();
    const figure = "count" in next ? grouped(next.count) : `${digits(100 * value(next))}%`;
    return [[choice(next.word, context, extended), bar(value(next) / value(words[0])), figure]];
  });
  return [table({ word: "", "": "chart", ["count" in words[0] ? "count" : "probability"]: "number" }, rows)];
});

function contextsTable({ strongest }) {
  const rows = strongest.map(({ context, counts, strength, kept }) => [
    [word(context), ...counts.map(grouped), digits(strength), kept ? "kept" : "outlier"],
    kept ? "" : "pruned",
  ]);
  return rows.length ? [table({ "strongest contexts": "", this: "number", that: "number", strength: "number", "": "number" }, rows)] : [];
}

function partsTable({ parts, near_both: near }) {
  const rows = parts.map(({ kind, words, likeness, weight }) => [[...words.map(word), kind, likeness.toFixed(2), weight.toFixed(2)]]);
  return [
    ...(rows.length ? [table({ this: "", that: "", "": "", likeness: "number", weight: "number" }, rows)] : []),
    ...(near.length ? [note("Near both: ", word(near.map((found) => found.word).join(", ")))] : []),
  ];
}

/** The methods that can explain a score, and how each explanation is shown. */
const EXPLAINED = { trwp: contextsTable, vector: partsTable };

const showRelated = panel("related", ["contexts", "vectors"], async () => {
  const [first, second, method] = ["first", "second", "method"].map((id) => byId(id).value);
  if (!first.trim() || !second.trim()) return [note("Type two words or phrases to see what they share.")];
  const [result] = (await ask("related", { pairs: [[first, second]], method, explain: method in EXPLAINED, k: 7 })).results;
  const unknown = result.unknown.map((side) => note("The corpus lacks “", word(side), "”."));
  const shared = result.explanation?.shared;
  return [
    note("Score ", strong(result.score.toFixed(3)), shared === undefined ? " of 1" : ` of 1, from ${grouped(shared)} shared contexts`),
    ...unknown,
    ...(EXPLAINED[method]?.(result.explanation) ?? []),
  ];
});

const showSimilar = panel("similar", ["vectors"], async () => {
  const phrase = byId("phrase");
  if (!phrase.value.trim()) return [note("Type a word to see those that are nearest in meaning.")];
  const [{ words, unknown }] = (await ask("similar", { phrases: [phrase.value], k: 8 })).results;
  const lacking = unknown.map((missing) => note("There is no vector for “", word(missing), "”."));
  if (!words.length) return lacking.length ? lacking : [note("Stop words and marks have no vectors.")];
  const rows = words.map((near) => [[choice(near.word, phrase, () => near.word), bar(near.score, "vectors"), near.score.toFixed(3)]]);
  return [...lacking, table({ word: "", "": "chart", score: "number" }, rows)];
});

const showSample = panel("sample", ["lm"], async () => {
  const temperature = Number(byId("temperature").value || FIELDS.temperature);
  const { results } = await ask("sample", { prompt: byId("prompt").value, temperature, ...SAMPLES });
  return results.map(({ text, ended }) => note(word(text), ended ? "" : " …"));
});

function showBytes(segments) {
  const total = segments.reduce((sum, segment) => sum + segment.bytes, 0);
  const parts = segments.flatMap(({ kind, bytes, components }) => {
    const largest = Object.entries(components).sort((a, b) => b[1] - a[1]).slice(0, PARTS);
    const rest = largest.reduce((left, [, part]) => left - part, bytes);
    return [...largest, ["all else", rest]].map(([name, part]) => ({ kind, name, part }));
  });
  const most = Math.max(...parts.map(({ part }) => part));
  const rows = parts.map(({ kind, name, part }) => [[`${kind}: ${name}`, bar(part / most, kind), size(part), `${Math.round((100 * part) / total)}%`]]);
  byId("bytes").querySelector(".result").replaceChildren(table({ part: "", "": "chart", size: "number", share: "number" }, rows));
}

function showVersions({ version: served, results }) {
  const rows = results.toReversed().map(({ version, created, segments, bytes }) => [
    [version === served ? `${version}, served` : `${version}`, created.replace("T", " ").replace("Z", ""), segments.join(", "), size(bytes)],
    version === served ? "serving" : "",
  ]);
  byId("versions").querySelector(".result").replaceChildren(table({ version: "", "built, UTC": "", segments: "", size: "number" }, rows));
}

function showStatus(text, isError) {
  const status = byId("status");
  if (status.textContent !== text) Object.assign(status, { textContent: text, className: isError ? "error" : "" });
}

/** Follows the served version, and answers all panels again when it changes. */
async function refresh() {
  try {
    const [versions, { version, results: segments }] = await Promise.all([ask("versions"), ask("segments")]);
    const ngrams = Math.max(...segments.map((segment) => segment.ngrams.reduce((sum, count) => sum + count, 0)));
    showStatus(`Serving version ${version}${ngrams ? `, with ${grouped(ngrams)} n-grams` : ""}`, false);
    showVersions(versions);
    byId("login").hidden = true;
    document.querySelector("main").hidden = false;
    if (version === state.version) return;
    Object.assign(state, { version, kinds: segments.map((segment) => segment.kind) });
    if (!linked.has("method")) byId("method").value = state.kinds.includes("vectors") ? "vector" : FIELDS.method;
    showBytes(segments);
    await Promise.all([showScore(), showNext(), showRelated(), showSimilar(), showSample()]);
  } catch (error) {
    const needsToken = error.code === "unauthorized";
    byId("login").hidden = !needsToken;
    state.version = null;
    const refusal = state.token ? "That token is not the right one." : "";
    showStatus(needsToken ? refusal : `The service does not answer: ${error.message}`, true);
  }
}

// The fields are kept in the address after the #, so that a view can be linked to.
const linked = new URLSearchParams(location.hash.slice(1));
const panels = { sentence: showScore, context: showNext, first: showRelated, second: showRelated, method: showRelated, phrase: showSimilar, prompt: showSample, temperature: showSample };
for (const [id, initial] of Object.entries(FIELDS)) {
  let timer;
  byId(id).value = linked.get(id) ?? initial;
  byId(id).addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      linked.set(id, byId(id).value);
      panels[id]();
      history.replaceState(null, "", `#${linked}`);
    }, TYPING_MS);
  });
}
byId("draw").addEventListener("click", showSample);
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  // A header cannot hold other characters, and no token has them.
  state.token = byId("token").value.trim().replace(/[^!-~]/g, "?");
  refresh();
});
setInterval(() => document.hidden || !byId("login").hidden || refresh(), POLL_MS);
await refresh();
