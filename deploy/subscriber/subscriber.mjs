// Prints one stream's messages of one type as JSON lines, in order and once each.
import { randomUUID } from "node:crypto";
import { parseArgs } from "node:util";
import { decode, encode } from "@msgpack/msgpack";
import { Request, Subscriber } from "zeromq";

const { values: { stream, type, after, ingest, publish } } = parseArgs({
  options: {
    stream: { type: "string" },
    type: { type: "string", default: "score" },
    after: { type: "string" },
    ingest: { type: "string", default: "tcp://127.0.0.1:5555" },
    publish: { type: "string", default: "tcp://127.0.0.1:5556" },
  },
});
if (!stream || !/^\d+$/.test(after ?? "0")) {
  fail("usage: --stream NAME [--type TYPE] [--after SEQ] [--ingest ADDR] [--publish ADDR]");
}

const { PUBLIC_KEY, SECRET_KEY, SERVER_KEY } = process.env;
const curve = SERVER_KEY
  ? { curvePublicKey: PUBLIC_KEY, curveSecretKey: SECRET_KEY, curveServerKey: SERVER_KEY }
  : {};
const requests = new Request({ ...curve, linger: 0, sendTimeout: 30_000, receiveTimeout: 30_000 });
const publications = new Subscriber({ ...curve, linger: 0, receiveTimeout: 1000 });
const topic = `${type}/${stream}`;

function fail(reason) {
  console.error(reason);
  process.exit(1);
}

async function ask(request) {
  const [frame] = await requests
    .send(encode(request))
    .then(() => requests.receive())
    .catch(() => fail(`no reply from ${ingest}; check the address and the keys`));
  const reply = decode(frame);
  return reply.type === "error" ? fail(`${reply.code}: ${reply.message}`) : reply;
}

async function newest() {
  const { seq } = await ask({ type: "subscription", types: [type], streams: [stream] });
  return seq[topic] ?? 0;
}

function deliver(message) {
  if (message.seq > last + 1) console.error(`lost ${last + 1} to ${message.seq - 1}`);
  console.log(JSON.stringify(message));
  last = message.seq;
}

function startOver() {
  console.error("the stream was deleted");
  last = heard = 0;
}

async function catchUp() {
  const end = await newest();
  if (end < last) startOver();
  while (last < end) {
    const { messages } = await ask({ type: "history", stream, of: type, after: last });
    messages.forEach(deliver);
    if (messages.length === 0) {
      console.error(`lost ${last + 1} to ${end}`);
      last = end;
    }
  }
}

requests.connect(ingest);
publications.connect(publish);
const token = randomUUID();
publications.subscribe(`${topic}\0`);
publications.subscribe(`~${token}`);
for (let tries = 0; !(await ask({ type: "subscription", token })).live; tries++) {
  if (tries === 600) fail(`the subscription did not reach ${publish}`);
  await new Promise((resolve) => setTimeout(resolve, 50));
}

// `last` was printed. `heard` came from the socket, which lags behind it after catching up.
let last = after === undefined ? await newest() : Number(after);
let heard = 0;
console.error("live");
await catchUp();

for (;;) {
  const frames = await publications.receive().catch((error) => {
    if (error.code !== "EAGAIN") throw error;
  });
  if (!frames) {
    // If the newest messages were dropped, no jump in seq would show it.
    await catchUp();
    continue;
  }
  const message = decode(frames[1]);
  if (message.seq <= heard) startOver();
  heard = message.seq;
  if (message.seq === last + 1) deliver(message);
  else await catchUp();
}
