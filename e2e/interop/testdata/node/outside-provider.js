// An outside OpenID provider with one client, whose redirect URIs are the arguments after the port.
// Any name signs in, with any password, and is in the group "staff".
import Provider from "oidc-provider";

const [port, ...redirect_uris] = process.argv.slice(2);
const grant_types = ["authorization_code", "refresh_token"];
const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [{ client_id: "cwproxy", client_secret: "secret", redirect_uris, grant_types }],
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  scopes: ["openid", "offline_access"],
  claims: { openid: ["sub"], email: ["email"], profile: ["name", "groups"] },
  findAccount: (_, sub) => ({
    accountId: sub,
    claims: () => ({ sub, email: `${sub}@example.com`, name: "Outside User", groups: ["staff"] }),
  }),
  // Consent is given in advance, as for an organization's own apps.
  async loadExistingGrant({ oidc }) {
    const grant = new oidc.provider.Grant({ clientId: "cwproxy", accountId: oidc.session.accountId });
    grant.addOIDCScope("openid email profile");
    await grant.save();
    return grant;
  },
});
// The library's own pages name a font on another site.
provider.use(async (ctx, next) => {
  await next();
  if (typeof ctx.body === "string") ctx.body = ctx.body.replace(/@import url\(.*?\);/g, "");
});
provider.listen(Number(port), "127.0.0.1");
