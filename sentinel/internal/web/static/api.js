// Talks to the sentinel. The password stays in this module's memory: no cookie, no storage.

let authorization = null;

export function setLogin(user, password) {
  const bytes = new TextEncoder().encode(`${user}:${password}`);
  authorization = `Basic ${btoa(String.fromCharCode(...bytes))}`;
}

export function forgetLogin() {
  authorization = null;
}

// call throws an Error; it has a status if it is the sentinel's own refusal.
export async function call(path, { body, timeoutMs = 5000 } = {}) {
  const headers = {};
  if (authorization) headers.Authorization = authorization;
  if (body) headers["Content-Type"] = "application/json";
  const response = await fetch(`api/v1/${path}`, {
    method: body ? "POST" : "GET",
    headers,
    body: body && JSON.stringify(body),
    credentials: "omit", // also keeps the browser's own password prompt away
    signal: AbortSignal.timeout(timeoutMs),
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}
