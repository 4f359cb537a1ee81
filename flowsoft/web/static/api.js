// Requests to the service. A refusal becomes an Error that carries the service's own words.

export async function request(method, path, body, patience = method === "GET" ? 5000 : 20000) {
  let response;
  try {
    response = await fetch(`api/${path}`, {
      method,
      headers: { "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(patience),
    });
  } catch {
    throw new Error("The service did not answer.");
  }
  const answer = await response.json().catch(() => ({}));
  if (response.ok) return answer;
  const { status } = response;
  throw Object.assign(new Error(answer.error ?? `The service answered with status ${status}.`), { status });
}
