// Takes openid-client through a provider's endpoints. It prints each URL that a browser must visit,
// and reads the URL at which the browser left the provider.
import assert from 'node:assert/strict'
import { createInterface } from 'node:readline'
import * as client from 'openid-client'

const lines = createInterface({ input: process.stdin })[Symbol.asyncIterator]()
async function visit(url) {
  console.log(url.href)
  return new URL((await lines.next()).value)
}

const config = await client.discovery(new URL(process.argv[2]), 'wiki', undefined, client.ClientSecretBasic('a secret+/'), {
  execute: [client.allowInsecureRequests, client.enableNonRepudiationChecks],
})
const checks = {
  pkceCodeVerifier: client.randomPKCECodeVerifier(),
  expectedState: client.randomState(),
  expectedNonce: client.randomNonce(),
  maxAge: 300,
}
const callback = await visit(client.buildAuthorizationUrl(config, {
  redirect_uri: 'https://wiki.test/callback',
  scope: 'openid profile email groups offline_access',
  code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
  code_challenge_method: 'S256',
  state: checks.expectedState,
  nonce: checks.expectedNonce,
  max_age: '300',
}))
const first = await client.authorizationCodeGrant(config, callback, checks)
assert.equal(first.claims().email, 'alice@example.com')
const info = await client.fetchUserInfo(config, first.access_token, 'alice')
assert.deepEqual(info.groups.sort(), ['admins', 'users'])

const second = await client.refreshTokenGrant(config, first.refresh_token)
assert.notEqual(second.refresh_token, first.refresh_token)
await client.tokenRevocation(config, second.access_token)
await assert.rejects(client.fetchUserInfo(config, second.access_token, 'alice'), { status: 401 })
assert.ok((await client.clientCredentialsGrant(config)).access_token)

const bye = await visit(client.buildEndSessionUrl(config, {
  id_token_hint: second.id_token,
  post_logout_redirect_uri: 'https://wiki.test/bye',
}))
assert.equal(bye.href, 'https://wiki.test/bye')
await assert.rejects(client.refreshTokenGrant(config, second.refresh_token), { error: 'invalid_grant' })
process.exit(0)
