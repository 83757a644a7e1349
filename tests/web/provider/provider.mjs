// Runs the provider on loopback with the settings in its argument. A person signs in by name alone.

import { generateKeyPairSync, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";

const { port, pem, client, people, inIdToken } = JSON.parse(process.argv[2]);
const key = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ format: "jwk" });

const provider = new Provider(`https://127.0.0.1:${port}`, {
  clients: [client],
  jwks: { keys: [key] },
  cookies: { keys: [randomUUID()] },
  claims: { openid: ["sub"], profile: ["preferred_username", "groups"] },
  conformIdTokenClaims: !inIdToken,
  pkce: { required: () => true },
  features: { devInteractions: { enabled: false } }, // its own pages fetch a font from the internet
  findAccount: (_, id) => ({
    accountId: id,
    claims: () => ({ sub: id, preferred_username: id.slice(3), groups: people[id.slice(3)] }),
  }),
});

async function askForName(request, response) {
  if (request.method === "GET") {
    response.setHeader("Content-Type", "text/html");
    return response.end('<form method="post"><label>Company name <input name="name"></label></form>');
  }
  const accountId = `id-${new URLSearchParams(await text(request)).get("name")}`;
  const grant = new provider.Grant({ accountId, clientId: client.client_id });
  grant.addOIDCScope("openid profile");
  await provider.interactionFinished(request, response, { login: { accountId }, consent: { grantId: await grant.save() } });
}

const answer = provider.callback();
createServer({ cert: readFileSync(pem), key: readFileSync(pem) }, (request, response) =>
  request.url.startsWith("/interaction/") ? askForName(request, response) : answer(request, response),
).listen(port, "127.0.0.1", () => console.log("ready"));
