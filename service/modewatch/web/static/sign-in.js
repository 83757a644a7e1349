// The local operators' form on the page that stands before everything where single sign-on is set up.

import { byId } from "./dom.js";
import { sentence } from "./format.js";
import { address, post } from "./requests.js";

byId("sign-in").onsubmit = async (event) => {
  event.preventDefault();
  const { name, password } = Object.fromEntries(new FormData(event.target));
  const login = btoa(String.fromCharCode(...new TextEncoder().encode(`${name}:${password}`)));
  try {
    await post("api/v1/session", {}, `Basic ${login}`); // its answer sets the cookie
    history.replaceState(null, "", address(`./${location.hash}`));
    location.reload();
  } catch (error) {
    byId("problem").textContent = sentence(error.message);
  }
};
