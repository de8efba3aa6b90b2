// The WebSocket to the server. It comes back by itself, and knows how old its data is.

const RETRY = 1; // seconds
const SILENCE = 6; // the server sends something each second, so this long means a dead link
const LEAST_PATIENCE = 3;

const now = () => performance.now() / 1000;

export class Connection {
  connected = false;
  #socket = null;
  #heard = 0;
  #updated = null;
  #interval = null;

  /** `receive(message, isFirst)` gets each message; the first of a connection has all history. */
  constructor(receive) {
    this.receive = receive;
    this.#open();
    setInterval(() => {
      const isClosed = this.#socket.readyState === WebSocket.CLOSED;
      if (isClosed || now() - this.#heard > SILENCE) this.#open();
    }, RETRY * 1000);
  }

  /** Seconds since the newest update reached the server, or null before the first. */
  get age() {
    return this.#updated === null ? null : now() - this.#updated;
  }

  get isStale() {
    return this.age > Math.max(LEAST_PATIENCE, 3 * (this.#interval ?? 0));
  }

  #open() {
    if (this.#socket) {
      this.#socket.onmessage = this.#socket.onclose = null;
      this.#socket.close();
    }
    const socket = new WebSocket(new URL("stream", location.href).href.replace(/^http/, "ws"));
    let isFirst = true;
    this.#socket = socket;
    this.#heard = now();
    this.connected = false;
    socket.onclose = () => (this.connected = false);
    socket.onmessage = ({ data }) => {
      socket.send("next");
      const message = JSON.parse(data);
      this.connected = true;
      this.#heard = now();
      this.#updated = message.age === null ? null : now() - message.age;
      this.#interval = message.interval;
      this.receive(message, isFirst);
      isFirst = false;
    };
  }
}
