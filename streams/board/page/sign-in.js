// Signs in with a local password, and goes on to the board.

import { send } from "./api.js";
import { byId, put } from "./dom.js";
import { capital } from "./words.js";

byId("sign-in").addEventListener("submit", async (event) => {
  event.preventDefault();
  const failure = await send(Object.fromEntries(new FormData(event.target)), "sign-in");
  if (failure) put(byId("failure"), `${capital(failure)}.`);
  else location.replace(`./${location.hash}`);
});
