// The verdict is never left as it was: it is renewed, or replaced by a warning.
const byId = id => document.getElementById(id);

function renew(old, fresh) {
  for (const {id} of old.querySelectorAll("details[open]")) fresh.querySelector(`#${id}`)?.setAttribute("open", "");
  if (old.isEqualNode(fresh)) return;
  const scrolled = [...old.querySelectorAll(".scroll")].map(table => table.scrollLeft);
  old.replaceWith(fresh);
  fresh.querySelectorAll(".scroll").forEach((table, index) => table.scrollTo(scrolled[index] ?? 0, 0));
}

function show(page) {
  const [verdict, concerns, figures] = ["verdict", "concerns", "figures"].map(id => page.getElementById(id));
  if (!figures) throw Error("This is another server's page, such as a proxy's error.");
  renew(byId("verdict"), verdict);
  renew(byId("concerns"), concerns);
  document.title = page.title;
  // Replacing the figures would undo a selection that someone is about to copy.
  const isSelecting = !getSelection().isCollapsed && getSelection().containsNode(byId("figures"), true);
  if (!isSelecting) renew(byId("figures"), figures);
  return isSelecting ? "paused" : "live";
}

function showLoss() {
  Object.assign(byId("verdict"), {textContent: "no answer", className: "badge bad"});
  document.title = `No answer · ${document.querySelector("h1").textContent} · FairOBD`;
}

async function refresh() {
  try {
    const reply = await fetch(location.href, {signal: AbortSignal.timeout(5000)});
    document.body.className = show(new DOMParser().parseFromString(await reply.text(), "text/html"));
  } catch {
    showLoss();
    document.body.className = "lost";
  }
  setTimeout(refresh, 2000);
}
setTimeout(refresh, 2000);
