// REST requests and the token. URLs are relative, so the page also works under a proxy's prefix.
import { el } from "./dom.js";

const TOKEN_KEY = "groundshift-token";
const TIMEOUT_MS = 20000;
const TOKEN_FORM = /^[\w!#$%&'*+.^`|~-]+$/;

let token = stored((storage) => storage.getItem(TOKEN_KEY)).find(Boolean) ?? null;
let asking = null;

/** Browsers may forbid storage, and the page then asks at each visit. */
function stored(use) {
  try {
    return [sessionStorage, localStorage].map(use);
  } catch {
    return [];
  }
}

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** A WebSocket can carry no header, so the token goes as a subprotocol. */
export const subprotocols = () => (token ? ["groundshift", `bearer.${token}`] : ["groundshift"]);

export const path = (...parts) => `v1/${parts.map(encodeURIComponent).join("/")}`;

async function refusal(reply) {
  const problem = await reply.json().catch(() => ({}));
  return new Refusal(reply.status, problem.detail ?? `the service answered ${reply.status}`);
}

const authorization = (sent) => (sent ? { authorization: `Bearer ${sent}` } : {});

async function request(url, timeoutMs = TIMEOUT_MS) {
  for (;;) {
    await asking;
    const sent = token;
    const headers = authorization(sent);
    const reply = await fetch(url, { headers, cache: "no-store", signal: AbortSignal.timeout(timeoutMs) });
    if (reply.ok) return reply;
    if (reply.status !== 401) throw await refusal(reply);
    if (sent === token) asking ??= askForToken(sent ? "That token was not accepted." : "");
  }
}

export const get = async (url, timeoutMs) => (await request(url, timeoutMs)).json();

/** With the page's token, unless another is given for this request alone. */
export async function remove(url, adminToken) {
  if (!TOKEN_FORM.test(adminToken || "none")) throw new Refusal(401, "that has characters which no token has");
  const headers = authorization(adminToken || token);
  const reply = await fetch(url, { method: "DELETE", headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!reply.ok) throw await refusal(reply);
}

export const explain = (error) => (error instanceof Refusal ? error.message : "the service does not answer");

/** A plain link could not send the token. */
export async function download(url, name) {
  const href = URL.createObjectURL(await (await request(url)).blob());
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function askForToken(reason) {
  const dialog = document.getElementById("sign-in");
  const form = dialog.querySelector("form");
  const say = (text) => (document.getElementById("sign-in-reason").textContent = text);
  say(reason);
  form.token.value = "";
  dialog.onclose = () => asking && dialog.showModal(); // nothing can be shown without a token
  dialog.showModal();
  return new Promise((resolve) => {
    form.onsubmit = (submission) => {
      submission.preventDefault();
      const typed = form.token.value.trim();
      if (!TOKEN_FORM.test(typed)) return say("That has characters which no token has.");
      token = typed;
      stored((storage) => {
        if (storage === sessionStorage || form.remember.checked) storage.setItem(TOKEN_KEY, token);
        else storage.removeItem(TOKEN_KEY);
      });
      asking = null;
      dialog.close();
      resolve();
    };
  });
}
