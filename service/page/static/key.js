// The API key: asked for when the server wants one, and kept for this tab alone.

const STORED = "boulevard-key";
const dialog = document.getElementById("key-dialog");
const form = dialog.querySelector("form");
const change = document.getElementById("change-key");
const forget = document.getElementById("forget-key");

// A browser may be set to refuse storage. The key then lasts until the page is loaded again.
function storage() {
  try {
    return sessionStorage;
  } catch {
    return null;
  }
}

let key = storage()?.getItem(STORED) ?? "";
let asking = null;

export const currentKey = () => key;

function keep(value) {
  key = value;
  storage()?.setItem(STORED, key);
  change.hidden = forget.hidden = !key;
}

/** Whether the key was set or forgotten. Requests that are refused together share one question. */
export function askForKey({ refused = false } = {}) {
  asking ??= new Promise((resolve) => {
    document.getElementById("key-refused").hidden = !refused;
    form.reset();
    dialog.returnValue = "";
    dialog.onclose = () => {
      asking = null;
      resolve(dialog.returnValue === "changed");
    };
    dialog.showModal();
  });
  return asking;
}

export function onKeyChange(listener) {
  change.addEventListener("click", async () => (await askForKey()) && listener());
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  keep(form.elements.key.value.trim());
  dialog.close("changed");
});
forget.addEventListener("click", () => {
  keep("");
  dialog.close("changed");
});
keep(key);
