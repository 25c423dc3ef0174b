// The reader's place: what is scrolled to, and what has the keyboard's focus.

const FOCUSABLE = "a[href], button, input";

const topOf = (part) => part.getBoundingClientRect().top;
const labelOf = (part) => `${part.tagName} ${part.ariaLabel ?? part.textContent}`;

// The focus is noted by a label within an element that has an id, since columns come and go.
function noteFocus() {
  const active = document.activeElement,
    holder = active?.closest("main [id]");
  if (!holder) return null;
  const { selectionStart, selectionEnd, selectionDirection } = active;
  return {
    id: holder.id,
    label: holder === active ? null : labelOf(active),
    caret: active.type === "text" ? [selectionStart, selectionEnd, selectionDirection] : null,
  };
}

function restoreFocus(focus) {
  const holder = focus && byId(focus.id);
  if (!holder) return;
  const inner = [...holder.querySelectorAll(FOCUSABLE)].find((it) => labelOf(it) === focus.label);
  (inner ?? holder).focus({ preventScroll: true });
  if (inner && focus.caret) inner.setSelectionRange(...focus.caret);
}

// The page's scroll is noted from the table or the section in the middle of the window, since what
// is above that grows as the run goes on.
function notePlace() {
  const parts = [...document.querySelectorAll("#summary, section, #rows")];
  const anchor = parts.findLast((it) => topOf(it) < innerHeight / 2) ?? parts[0];
  return {
    anchor: scrollY ? [anchor.id, topOf(anchor)] : null,
    scrolls: [...document.querySelectorAll(".scroll")].map((it) => [
      it.id,
      it.scrollLeft,
      it.scrollTop,
    ]),
    focus: noteFocus(),
  };
}

function restorePlace({ anchor, scrolls, focus }) {
  restoreFocus(focus);
  for (const [id, left, top] of scrolls) byId(id)?.scrollTo(left, top);
  if (!anchor) scrollTo(0, 0);
  else if (byId(anchor[0])) scrollBy(0, topOf(byId(anchor[0])) - anchor[1]);
}
