import { useState } from "react";
import { useTitle } from "../address.js";
import { needsToken, refresh } from "../api.js";
import { recall, remember } from "../remembered.js";

export function TokenForm() {
  const [token, setToken] = useState("");
  useTitle("Token");
  return (
    <main>
      <form
        className="state"
        onSubmit={(event) => {
          event.preventDefault();
          remember("token", token.trim());
          needsToken.value = false;
          refresh();
        }}
      >
        <img src="icon.svg" alt="" width={40} height={40} />
        <h2>This server needs a token</h2>
        <p>
          Enter the value that <code>METAXY_UI_TOKEN</code> had when <code>metaxy ui</code> was started. This browser
          will remember it.
        </p>
        <div className="row">
          <input
            type="password"
            aria-label="Token"
            required
            pattern="\s*[!-~]+\s*"
            title="A token is ASCII text without spaces."
            value={token}
            onChange={(event) => setToken(event.target.value)}
          />
          <button type="submit" className="button primary">
            Continue
          </button>
        </div>
        {recall("token") && (
          <p role="alert" className="tone-bad toned">
            The last token was not accepted.
          </p>
        )}
      </form>
    </main>
  );
}
