// What is shown lives in the page's address, so that a view can be bookmarked and the Back button works.

/** Any of zone, mode, incident and view. */
export const choice = (name) => new URLSearchParams(location.hash.slice(1)).get(name);

export const link = (choices) => `#${new URLSearchParams(Object.entries(choices).filter(([, value]) => value != null))}`;

export const storyLink = ({ zone, id }) => link({ zone, incident: id });

export const shownView = () => (choice("incident") ? "story" : choice("view") === "past" ? "past" : "overview");
