// Handing a file to the browser.

import { el } from "./dom.js";

/** `save(file, name)` downloads it, and returns a line that links to it while the view lasts. */
export function saver(signal) {
  let address;
  signal.addEventListener("abort", () => URL.revokeObjectURL(address));
  return (file, name) => {
    URL.revokeObjectURL(address);
    address = URL.createObjectURL(file);
    const link = el("a", { href: address, download: name }, name);
    link.click();
    return el("p", { role: "status" }, "Downloaded ", link);
  };
}
