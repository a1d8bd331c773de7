// Runs the search in a hidden frame when the manual is opened from disk, where browsers refuse to
// start a worker. The offline plugin would fetch such a script, unless one has this file's name.
if (location.protocol === "file:") {
  window.Worker = class {
    #frame = document.createElement("iframe");
    #loaded;

    constructor(url) {
      this.#frame.hidden = true;
      document.body.append(this.#frame);
      const scope = this.#frame.contentWindow;
      scope.postMessage = (data) => this.onmessage?.({ data: structuredClone(data) });
      const script = scope.document.createElement("script");
      this.#loaded = new Promise((resolve) => (script.onload = () => resolve(scope)));
      script.onerror = (event) => this.onerror?.(event);
      script.src = new URL(url, location.href);
      scope.document.head.append(script);
    }

    postMessage(data) {
      this.#loaded.then((scope) => scope.onmessage({ data: scope.structuredClone(data) }));
    }

    terminate() {
      this.#frame.remove();
    }
  };
}
