// A command line with a button that copies it.

import { CONTROLS, element } from "./dom.js";

// The service has put such characters in single quotes. Pasted as they are, a terminal would obey them.
function pastable(command) {
  return command.replace(CONTROLS, (found) => `'$'\\u${found.charCodeAt(0).toString(16).padStart(4, "0")}''`);
}

// Follows `with_flags` in streamuq/service/client/commands.py.
export const addressed = (command, { flags }) => command.replace(/^\S+ \S+/, (start) => (flags ? `${start} ${flags}` : start));

function copy({ target }) {
  const code = target.previousSibling;
  getSelection().selectAllChildren(code);
  // The newer interface is missing from pages that are served over plain HTTP.
  if (navigator.clipboard) navigator.clipboard.writeText(code.textContent);
  else document.execCommand("copy");
}

export function commandLine(command, connection) {
  const code = element("code", {}, new Text(pastable(addressed(command, connection)))), button = element("button", {}, "Copy");
  button.addEventListener("click", copy);
  const key = connection.needs_key ? [element("small", {}, "This service has keys: set STREAMUQ_KEY to a writer's key file first.")] : [];
  return element("div", { class: "command" }, code, button, ...key);
}
