// Requests to the server. Each is answered by lines of JSON, and only the latest is listened to.

const TAB = crypto.randomUUID();

async function* lines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    const found = (rest + part.value).split("\n");
    rest = found.pop();
    yield* found;
  }
}

export class Link {
  #serial = 0;
  #isAwaited = false; // the latest request has no answer yet
  #waiting = [];

  // `state` gives what the page shows, `take` gets each answer, and `lost` whether the server is gone.
  constructor(state, take, lost) {
    Object.assign(this, { state, take, lost });
    addEventListener("pagehide", () => navigator.sendBeacon(`leave/${TAB}`));
  }

  // A move rewrites the text that the next one needs, so they go one at a time.
  // Of those that wait to move the same thing, only the last is sent.
  queue(request, since) {
    const last = this.#waiting.at(-1)?.request;
    if (last?.action === request.action && last.target === request.target) this.#waiting.pop();
    this.#waiting.push({ request, since });
    if (!this.#isAwaited) this.#next();
  }

  get isBehind() {
    return this.#waiting.length > 0;
  }

  interrupt(request) {
    this.drop();
    this.queue(request);
  }

  drop() {
    this.#serial++;
    this.#waiting = [];
    this.#isAwaited = false;
  }

  #next() {
    this.#isAwaited = this.#waiting.length > 0;
    if (this.#isAwaited) this.#send(this.#waiting.shift(), ++this.#serial);
  }

  async #send({ request, since }, serial) {
    const body = JSON.stringify({ tab: TAB, serial, ...this.state(), ...request });
    let isFirst = true;
    for await (const answer of this.#answers(body)) {
      if (serial !== this.#serial) continue;
      this.take(answer);
      if (isFirst && since) timeFrom(since);
      if (isFirst) this.#next();
      isFirst = false;
    }
    if (isFirst && serial === this.#serial) this.#next();
  }

  async *#answers(body) {
    try {
      const response = await fetch("ask", { method: "POST", body });
      this.lost(!response.ok);
      if (response.ok) for await (const line of lines(response)) yield JSON.parse(line);
    } catch {
      this.lost(true);
    }
  }
}

// The browser's own timeline gets the time from each move to the frame that shows its answer.
function timeFrom(start) {
  requestAnimationFrame(() => setTimeout(() => performance.measure("move to picture", { start })));
}
