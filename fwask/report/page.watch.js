// Following the page's file while `fwask report --watch` rewrites it. The watcher also renews the
// file's modification time every second, so a time that stands still means that it is gone.

const PROBE_SECONDS = 2,
  SILENCE_SECONDS = 10,
  MOST_UNANSWERED = 5;
const QUIET_SECONDS = 1.5,
  LONGEST_WAIT_SECONDS = 30;

const seconds = () => Date.now() / 1000;

// Return a function that says whether an update would now interrupt the reader.
function activityMonitor() {
  let used = -Infinity,
    isHeld = false;
  const listen = (kinds, action) =>
    kinds.forEach((kind) => addEventListener(kind, action, { capture: true, passive: true }));
  listen(["keydown", "input", "wheel", "touchmove", "pointerup"], () => (used = seconds()));
  listen(["pointerdown", "compositionstart"], () => (isHeld = true));
  listen(["pointerup", "pointercancel", "compositionend"], () => (isHeld = false));
  const isSelecting = () => !getSelection().isCollapsed && !document.activeElement.matches("input");
  return () => isHeld || isSelecting() || seconds() - used < QUIET_SECONDS;
}

// Say in place of the page's state that the watcher is gone, or take that back.
function showSilence(isSilent) {
  const state = byId("state");
  state.dataset.written ??= state.textContent;
  const silence =
    "The watcher has ended or is out of reach, so this page no longer follows the run.";
  const words = isSilent ? silence : state.dataset.written;
  if (state.textContent !== words) state.textContent = words;
  state.classList.toggle("problem", isSilent);
}

// Probe the file every few seconds, and call `update` with its content when that has changed.
function follow({ update, isLive, isPaused }) {
  const own = document.documentElement.dataset,
    isBusy = activityMonitor();
  let frame,
    unanswered = 0,
    waitingSince = null,
    modified = document.lastModified;
  let heard = Math.min(seconds(), Date.parse(modified) / 1000);
  const judge = () => showSilence(isLive() && seconds() - heard > SILENCE_SECONDS);

  function probe() {
    if (frame && ++unanswered < MOST_UNANSWERED) return;
    if (frame) judge();
    frame?.remove();
    const address = Object.assign(new URL(location), { hash: "" });
    address.searchParams.set("probe", Date.now()); // So that no cache answers.
    const name = `fwask-probe ${own.token} ${own.edition}`;
    frame = document.body.appendChild(element("iframe", { name, src: address, hidden: true }));
    unanswered = 0;
  }

  function take({ isForeign, edition, html }) {
    waitingSince ??= seconds();
    if (isPaused() || (isBusy() && seconds() - waitingSince < LONGEST_WAIT_SECONDS)) return;
    waitingSince = null;
    // Another process wrote the file, and may have put another script in it.
    if (isForeign) return location.reload();
    own.edition = edition;
    update(html);
  }

  addEventListener("message", ({ source, data }) => {
    if (!frame || source !== frame.contentWindow) return;
    frame.remove();
    frame = null;
    if (data.modified !== modified) [modified, heard] = [data.modified, seconds()];
    if (data.isForeign || data.html) take(data);
    judge();
  });
  judge();
  setInterval(probe, 1000 * PROBE_SECONDS);
}
