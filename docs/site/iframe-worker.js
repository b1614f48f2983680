// Browsers start no worker from a file:// address, and the search needs one. So there, run its
// script in a hidden frame that passes messages as a worker would.
if (location.protocol === "file:") {
  window.Worker = class {
    constructor(address) {
      const frame = document.body.appendChild(document.createElement("iframe"));
      frame.hidden = true;
      const inside = (this.inside = frame.contentWindow);
      inside.postMessage = (data) => this.onmessage?.({ data });
      const script = Object.assign(inside.document.createElement("script"), { src: address });
      this.loaded = new Promise((resolve) => script.addEventListener("load", resolve));
      inside.document.head.append(script);
    }

    postMessage(data) {
      this.loaded.then(() => this.inside.dispatchEvent(new MessageEvent("message", { data })));
    }

    terminate() {
      this.inside.frameElement.remove();
    }
  };
}
