// The controls of a page with allow_actions. They are built once, so that a refresh never wipes what is being typed.

import { Refusal, act, download } from "./agent.js";
import { html, update } from "./dom.js";

const PAUSES = [["1 hour", 3600], ["4 hours", 4 * 3600], ["8 hours", 8 * 3600], ["1 day", 86400], ["1 week", 7 * 86400]];
const USUAL_PAUSE_S = 4 * 3600;
const MAX_NOTE_LENGTH = 200;

// A line that says how the last action went. `run` keeps the button from being pressed twice.
function outcome() {
  const element = html("p", "outcome");
  element.setAttribute("role", "status");
  async function run(button, work, waiting = "") {
    button.disabled = true;
    element.classList.remove("failed");
    update(element, waiting);
    try {
      update(element, await work());
    } catch (error) {
      element.classList.add("failed");
      update(element, error instanceof Refusal ? error.message : "No answer from the gateway. Try again.");
    }
    button.disabled = false;
  }
  return { element, run };
}

export function ackForm(refresh) {
  const [note, button, result] = [html("input"), html("button", "button"), outcome()];
  Object.assign(note, { type: "text", maxLength: MAX_NOTE_LENGTH });
  note.setAttribute("aria-label", "Note");
  const element = html("form", "", html("div", "controls", note, button), result.element);
  let flag = null;
  element.onsubmit = (event) => {
    event.preventDefault();
    result.run(button, async () => {
      const text = note.value.replace(/\s+/g, " ").trim();
      if (flag.acknowledged && !text) return "Write the note first.";
      const { code, channel } = flag;
      for (const meter of flag.flagged ?? [flag.meter]) await act("ack", { meter, code, channel, note: text });
      note.value = "";
      await refresh();
    });
  };
  function show(item) {
    flag = item;
    note.placeholder = "clears_in_s" in item ? "Add a note now" : "Add a note";
    update(button, item.acknowledged ? "Save note" : "Acknowledge");
  }
  return { element, show };
}

export function pauseControls(refresh) {
  const length = html("select", "", PAUSES.map(([words, seconds]) => new Option(`for ${words}`, seconds)));
  length.value = USUAL_PAUSE_S;
  length.setAttribute("aria-label", "Length of the pause");
  const [pause, resume] = [html("button", "button", "Pause checks"), html("button", "button", "Resume checks")];
  const result = outcome();
  const set = (button, seconds) => result.run(button, () => act("maintenance", { seconds }).then(refresh));
  pause.onclick = () => set(pause, Number(length.value));
  resume.onclick = () => set(resume, 0);
  function show(paused) {
    pause.hidden = length.hidden = paused;
    resume.hidden = !paused;
  }
  return { element: html("div", "", html("div", "controls", pause, length, resume), result.element), show };
}

export function downloadButtons(names, fields = {}) {
  const result = outcome();
  const buttons = names.map((name) => {
    const button = html("button", "button", html("span", "", "Download "), name);
    button.onclick = () => result.run(button, async () => `Saved ${await download(name, fields)}`, "Preparing the file…");
    return button;
  });
  return html("div", "", html("div", "controls downloads", buttons), result.element);
}
