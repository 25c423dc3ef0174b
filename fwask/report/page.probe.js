"use strict";
// A page at a file:// URL cannot fetch anything, but it can load its own file in a hidden frame.
// This script answers from inside that frame, and stops it from loading more than is needed.
// The frame's name holds the token and the edition of the page that asks; see page.watch.js.

function answerProbe(content) {
  const [purpose, token, edition] = window.name.split(" ");
  if (purpose !== "fwask-probe" || parent === window) return;
  const own = document.documentElement.dataset;
  const answer = { modified: document.lastModified };
  if (token !== own.token) answer.isForeign = true;
  else if (edition !== own.edition) {
    if (!content) return;
    Object.assign(answer, { edition: own.edition, html: content.innerHTML });
  }
  parent.postMessage(answer, location.protocol === "file:" ? "*" : location.origin);
  window.stop();
}

answerProbe(null);
