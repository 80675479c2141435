// Calls to the admin API, and the token that they carry.

import { byId, confirmed, setText } from "./dom.js";

// The token is kept for this tab only. It is no cookie, so no other page can make the browser send it.
const tokenKey = "ucdn-token";

// takeTokenFromAddress reads #token=…, which a browser never sends, and removes it from the address bar.
export function takeTokenFromAddress() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return;
  sessionStorage.setItem(tokenKey, token);
  history.replaceState(null, "", location.pathname);
}

// call returns the JSON answer, or throws an error with the HTTP status if there was one.
export async function call(method, path) {
  const token = sessionStorage.getItem(tokenKey);
  const response = await fetch(path, {
    method,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(15000),
  });
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  throw Object.assign(new Error(body.error ?? response.statusText), { status: response.status });
}

// askForToken tells whether one was entered.
export async function askForToken() {
  const refused = sessionStorage.getItem(tokenKey) !== null;
  setText(byId("token-why"), refused
    ? "The router did not accept that token."
    : "Enter the token in the router’s admin.token-file. It is kept for this tab only.");
  const entered = await confirmed(byId("token-dialog"));
  if (entered) sessionStorage.setItem(tokenKey, byId("token").value.trim());
  byId("token").value = "";
  return entered;
}

// change makes a call that needs the token, asking until it is right or the operator gives up.
export async function change(method, path) {
  for (;;) {
    try {
      return await call(method, path);
    } catch (error) {
      if (error.status !== 401) throw error;
      if (!(await askForToken())) return null;
    }
  }
}
