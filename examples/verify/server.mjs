// A backend that serves only what the proxy has signed.
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { Verifier } from "./verify.mjs";

const { PROXY = "http://127.0.0.1:8080", PORT = "3000", AUDIENCE, PUBLIC_HOST } = process.env;
const verifier = new Verifier(PROXY);

const server = createServer(async (request, response) => {
  response.setHeader("Content-Type", "application/json");
  try {
    const identity = await verifier.identity(request, AUDIENCE);
    if (PUBLIC_HOST) await verifier.request(request, await buffer(request), PUBLIC_HOST);
    response.end(JSON.stringify(identity));
  } catch (error) {
    response.statusCode = 401;
    response.end(JSON.stringify({ error: error.message }));
  }
});
server.listen(Number(PORT), "127.0.0.1", () => console.log(`http://127.0.0.1:${server.address().port}`));
