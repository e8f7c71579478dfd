// Others' text reaches the page only as text nodes, and the diagram only as a picture, so none of it can run.

const TYPING_MILLISECONDS = 400;
const FIRST_GRAMMAR = "#JSGF V1.0;\ngrammar mine;\n\npublic <command> = (open | close) {action} the (door | window) {thing};\n";
const SURE = 0.9;
const UNSURE = 0.6;
const PLACEHOLDERS = {
  dictation: "With no grammar, anything that you say is written down.\n\nType JSGF, SRGS, Home Assistant's templates,\nor one phrase on each line.",
  server: "The grammar that the server was started with is in use.\n\nType here to try another.",
};

const $ = (id) => document.getElementById(id);
const percent = (share) => `${Math.round(100 * share)}%`;

let setup; // what the server says about itself
let key = sessionStorage.getItem("key");
let session = null; // the recording or upload under way: {stop, retune}
let transcript = { name: "", words: [] }; // for subtitles

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function tell(id, text, tone = "") {
  $(id).textContent = text;
  $(id).className = tone;
}

// Asking the server.

async function ask(path, options = {}) {
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  const response = await fetch(path, { ...options, headers }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("The server can't be reached.");
  });
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: { message: `The server answered ${response.status}.` } }));
  throw Object.assign(new Error(), error, { status: response.status });
}

const post = (path, value) => ask(path, { method: "POST", body: JSON.stringify(value) });

async function* events(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read; !(read = await reader.read()).done; ) {
    const blocks = (rest + read.value).split("\n\n");
    rest = blocks.pop();
    yield* blocks.map((block) => JSON.parse(block.replace(/^data: /, "")));
  }
}

/** What to listen for, as both an upload and a live stream take it. */
function wishes() {
  const grammar = $("grammar").value.trim() && $("grammar").value;
  return { grammar, dictation: !grammar && $("source").value !== "server", language: $("language").value };
}

// The grammar.

function numberLines(faulty) {
  const numbers = $("grammar").value.split("\n").map((_, index) => index + 1);
  $("gutter").replaceChildren(...numbers.map((number) => element("div", number === faulty ? "faulty" : "", number)));
}

function edited() {
  if ($("grammar").value.trim()) {
    if ($("grammar").value !== setup.examples[$("source").value]) $("source").value = "own";
  } else if ($("source").value !== "server") {
    $("source").value = "dictation";
  }
  if ($("source").value === "own") localStorage.setItem("grammar", $("grammar").value);
  $("grammar").placeholder = PLACEHOLDERS[$("source").value] ?? "";
  numberLines();
  clearTimeout(edited.timer);
  edited.timer = setTimeout(check, TYPING_MILLISECONDS);
}

function chooseSource() {
  const source = $("source").value;
  $("grammar").value = (source === "own" ? localStorage.getItem("grammar") ?? FIRST_GRAMMAR : setup.examples[source]) ?? "";
  edited();
}

/** One check runs at a time. If the text has changed meanwhile, its answer is dropped, and another follows. */
async function check() {
  if (check.isRunning) return;
  const asked = wishes();
  if (asked.dictation) {
    $("picture").hidden = true;
    tell("verdict", "No grammar: taking dictation.");
    return session?.retune?.();
  }
  check.isRunning = true;
  tell("verdict", "Compiling…");
  const outcome = await post("page/grammar", asked).then((response) => response.json()).catch((error) => ({ error }));
  check.isRunning = false;
  if (JSON.stringify(asked) !== JSON.stringify(wishes())) return check();
  $("picture").classList.toggle("stale", Boolean(outcome.error));
  numberLines(outcome.error?.line);
  if (outcome.error) return tell("verdict", outcome.error.message, "bad");
  tell("verdict", [`Ready, with ${outcome.words.toLocaleString()} words.`, ...outcome.warnings].join("\n"), "good");
  $("samples").replaceChildren(...outcome.samples.map((sample) => element("li", "", sample)));
  $("diagram").src = `data:image/svg+xml,${encodeURIComponent(outcome.diagram)}`;
  $("picture").hidden = false;
  session?.retune?.();
}

// Results.

function wordsView(words) {
  const tone = (confidence) => (confidence >= SURE ? "good" : confidence >= UNSURE ? "unsure" : "bad");
  const view = ({ word, confidence }) =>
    element("span", `word ${tone(confidence)}`, element("bdi", "", word), element("small", "", percent(confidence)));
  return element("p", "words", ...words.map(view));
}

function tagsView(tags) {
  const row = (cell, contents) => element("tr", "", ...contents.map((each) => element(cell, "", each)));
  const code = (text) => element("code", "", text);
  const rows = tags.map((tag) => row("td", [code(tag.tag), tag.text, code(JSON.stringify(tag.value, null, 1)), percent(tag.confidence)]));
  return element("table", "", row("th", ["tag", "words", "value", "confidence"]), ...rows);
}

function resultView(result, origin) {
  const summary = (verdict, tone, ...details) =>
    element("p", `summary ${tone}`, element("strong", "", verdict), ...details, element("span", "origin", origin));
  const confidence = element("span", "", `confidence ${percent(result.confidence)}`);
  if (result.rejected) {
    const why = result.heard
      ? `It sounded like “${result.heard}”, and no sentence of the grammar fits that well enough.`
      : "Nothing in it sounded like a sentence of the grammar.";
    return element("li", "result", summary("Rejected", "bad", confidence), element("p", "", why));
  }
  if (!result.rule) {
    const start = new Date(1000 * result.words[0].start).toISOString().slice(11, 19).replace(/^00:/, "");
    return element("li", "result dictated", summary("Dictated", "", element("span", "", start)), wordsView(result.words));
  }
  const rule = element("code", "", `<${result.rule}>`);
  const value = element("p", "value", element("span", "", "value"), element("code", "", JSON.stringify(result.value, null, 1)));
  const tags = result.tags.length ? [tagsView(result.tags)] : [];
  return element("li", "result", summary("Accepted", "good", rule, confidence), wordsView(result.words), ...tags, value);
}

/** Returns what shows each result of one recording. A command goes on top; dictation reads downwards. */
function beginRecording(name) {
  const own = (transcript = { name, words: [] });
  let last = null;
  $("subtitles").hidden = true;
  return (result) => {
    const view = resultView(result, name);
    const isDictated = !result.rule && !result.rejected;
    if (isDictated && last?.isConnected) last.after(view);
    else $("results").prepend(view);
    last = isDictated ? view : null;
    if (isDictated) own.words.push(...result.words.map(({ word, start, end }) => [word, start, end]));
    $("subtitles").hidden = !transcript.words.length;
    $("clear").hidden = false;
  };
}

function clear() {
  $("results").replaceChildren();
  transcript.words.length = 0;
  $("subtitles").hidden = $("clear").hidden = true;
}

async function saveTranscript(format) {
  const { words } = transcript;
  const text = `${words.map(([word]) => word).join(" ")}\n`;
  const file = format === "txt" ? new Blob([text]) : await (await post("page/subtitles", { format, words })).blob();
  const link = element("a", "");
  link.href = URL.createObjectURL(file);
  link.download = `${transcript.name.replace(/\.[^.]*$/, "")}.${format}`;
  link.click();
  URL.revokeObjectURL(link.href);
}

// A file, or the microphone.

/** Run one of the two, in place of any that is under way. The button stops it. */
async function run(work) {
  session?.abort();
  const aborter = new AbortController();
  const own = (session = { abort: () => aborter.abort(), stop: () => aborter.abort(), signal: aborter.signal });
  showButton(true);
  const [text, tone] = await work(own).then(
    (notes) => [notes.join("\n")],
    (error) => (aborter.signal.aborted ? ["Stopped."] : [error.message, "bad"]),
  );
  if (session !== own) return;
  session = null;
  showButton(false);
  tell("activity", text, tone);
}

function showButton(isOn) {
  $("speak").classList.toggle("on", isOn);
  $("speak-label").textContent = isOn ? "Stop" : "Speak";
  $("level").style.scale = 1;
}

async function upload(file, own) {
  tell("activity", `Transcribing ${file.name}…`);
  const body = new FormData();
  for (const [name, value] of Object.entries({ ...wishes(), stream: true, file })) body.append(name, value);
  const show = beginRecording(file.name);
  let count = 0;
  for await (const event of events(await ask("v1/audio/transcriptions", { method: "POST", body, signal: own.signal }))) {
    if (event.error) throw new Error(event.error.message);
    if (event.type === "transcript.text.done") return [...(count ? [] : ["No speech was heard."]), ...(event.warnings ?? [])];
    if (event.words.length || event.rejected) {
      show(event);
      count++;
    }
  }
  throw new Error("The server stopped before the end.");
}

async function listen(own) {
  if (!navigator.mediaDevices) throw new Error("Browsers allow the microphone only on localhost or over HTTPS.");
  tell("activity", "Waiting for the microphone…");
  const context = new AudioContext();
  let microphone;
  try {
    // The models were trained on sound as it is, and a browser's filters cost them words.
    const audio = { echoCancellation: false, noiseSuppression: false };
    microphone = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
      throw new Error(`The microphone can't be used: ${error.message}`);
    });
    await context.audioWorklet.addModule("page/recorder.js");
    own.signal.throwIfAborted();
    const recorder = new AudioWorkletNode(context, "recorder", { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" });
    context.createMediaStreamSource(microphone).connect(recorder);
    return await converse(recorder.port, context.sampleRate, own);
  } finally {
    microphone?.getTracks().forEach((track) => track.stop());
    context.close();
  }
}

/** Vosk's protocol, until the connection closes. */
function converse(blocks, rate, own) {
  const hex = [...(key ?? "")].map((letter) => letter.charCodeAt(0).toString(16)).join("");
  const socket = new WebSocket(new URL("vosk", location).href.replace(/^http/, "ws"), key ? [`key.${hex}`] : []);
  const send = (value) => socket.send(JSON.stringify(value));
  const configure = () => send({ config: { sample_rate: rate, tags: true, ...wishes() } });
  const show = beginRecording("microphone");
  let count = 0;
  own.signal.onabort = () => socket.close();

  socket.onopen = () => {
    configure();
    blocks.onmessage = ({ data }) => {
      socket.send(data);
      $("level").style.scale = 1 + Math.sqrt(data.reduce((peak, sample) => Math.max(peak, sample), 0) / 32768);
    };
    own.retune = () => {
      send({ reset: 1 });
      configure();
    };
    own.stop = () => {
      blocks.onmessage = own.retune = null;
      own.stop = own.abort;
      send({ eof: 1 });
    };
  };
  socket.onmessage = ({ data }) => {
    const answer = JSON.parse(data);
    const activity = answer.partial ? `${answer.partial} …` : "Listening…";
    if ($("activity").textContent !== activity) tell("activity", activity);
    if (answer.text || answer.heard) {
      show({ ...answer, words: (answer.result ?? []).map((word) => ({ ...word, confidence: word.conf })) });
      count++;
    }
  };
  return new Promise((resolve, reject) => {
    socket.onclose = ({ code, reason }) => {
      blocks.onmessage = null;
      if (code === 1000) resolve(count ? [] : ["No speech was heard."]);
      else reject(new Error(reason || "The connection to the server was lost."));
    };
  });
}

// Starting.

async function start() {
  try {
    setup = await (await ask("page/setup")).json();
  } catch (error) {
    $("key-form").hidden = error.status !== 401;
    $("model").textContent = error.status !== 401 || key ? error.message : "";
    return;
  }
  $("key-form").hidden = true;
  $("main").hidden = false;
  $("model").textContent = setup.model;

  const names = new Intl.DisplayNames("en", { type: "language" });
  const languages = setup.languages.map((tag) => new Option(names.of(tag), tag)).sort((a, b) => a.text.localeCompare(b.text));
  $("language").replaceChildren(new Option(setup.language ? "The server's language" : "Any language", ""), ...languages);
  $("language").hidden = languages.length < 2;

  $("source").replaceChildren(
    ...(setup.has_grammar ? [new Option("The server's grammar", "server")] : []),
    new Option("None: dictation", "dictation"),
    new Option("Your own", "own"),
    ...Object.keys(setup.examples).map((name) => new Option(`Example: ${name}`, name)),
  );
  if (localStorage.getItem("grammar")) $("source").value = "own";
  chooseSource();
}

$("key-form").onsubmit = (event) => {
  event.preventDefault();
  key = $("key").value.trim();
  sessionStorage.setItem("key", key);
  start();
};
$("source").onchange = chooseSource;
$("grammar").oninput = $("language").onchange = edited;
$("grammar").onscroll = () => ($("gutter").style.translate = `0 ${-$("grammar").scrollTop}px`);
$("speak").onclick = () => (session ? session.stop() : run(listen));
$("choose").onclick = () => $("file").click();
$("file").onchange = () => {
  const [file] = $("file").files;
  if (file) run((own) => upload(file, own));
  $("file").value = "";
};
$("clear").onclick = clear;
$("subtitles").onclick = ({ target }) => {
  if (target.dataset.format) saveTranscript(target.dataset.format).catch((error) => tell("activity", error.message, "bad"));
};
document.ondragover = document.ondragleave = document.ondrop = (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.toggle("dragging", event.type === "dragover");
  const [file] = event.dataTransfer.files;
  if (event.type === "drop" && file && setup) run((own) => upload(file, own));
};
start();
