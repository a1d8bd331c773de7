// A command line with a button that copies it.

import { CONTROLS, element } from "./dom.js";

// The service has put such characters in single quotes. Pasted as they are, a terminal would obey them.
function pastable(command) {
  return command.replace(CONTROLS, (found) => `'$'\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}''`);
}

export function commandLine(command) {
  const code = element("code", {}, new Text(pastable(command))), button = element("button", {}, "Copy");
  button.addEventListener("click", () => {
    getSelection().selectAllChildren(code);
    // The newer interface is missing from pages that are served over plain HTTP.
    if (navigator.clipboard) navigator.clipboard.writeText(code.textContent);
    else document.execCommand("copy");
  });
  return element("div", { class: "command" }, code, button);
}
