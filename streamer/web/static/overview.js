// What is wrong now: each page, with the members that it explains beneath it.

import { byId, element, fill, focusOn } from "./dom.js";
import { epochSeconds, percent, plural, sentence, span, whole } from "./format.js";
import { labelsInAddress, linkTo, linkToNow } from "./frame.js";
import { account, incidentBadge } from "./panels.js";

const FIRST_PAGES = 20;
const MOST_PAGES = 1000;
const FIRST_MEMBERS = 5;
const MOST_SUGGESTIONS = 100;

export class Overview {
  #limit = FIRST_PAGES;
  #firing = null;
  /** They are kept, so that a new figure in one does not take its links from under a finger. */
  #cards = new Map();
  /** The ids of the pages whose members are all in view. */
  #unfolded = new Set();

  constructor({ onQuery }) {
    byId("by-label").addEventListener("submit", (event) => {
      event.preventDefault();
      const field = byId("label");
      const label = field.value.trim().replace(/\s*=\s*/, "=");
      location.hash = linkToNow([...labelsInAddress(), label]);
      field.value = "";
    });
    byId("more-pages").addEventListener("click", () => {
      focusOn(byId("pages").lastChild);
      this.#limit = Math.min(2 * this.#limit, MOST_PAGES);
      onQuery();
    });
  }

  /** The API's parameters. */
  query(state, limit = this.#limit) {
    return [["state", state], ["limit", limit], ...labelsInAddress().map((label) => ["label", label])];
  }

  showFiring(firing) {
    this.#firing = firing;
    const { incidents, total, warnings } = firing;
    const labels = labelsInAddress();
    const [title, className] = headline(firing, labels.length > 0);
    this.#showHead(title, className, warnings.map((warning) => `Some incidents may be missing: ${warning}`));
    this.#cards = new Map(incidents.map((page) => [page.id, this.#card(page)]));
    fill(byId("pages"), [...this.#cards.values()]);
    byId("more-pages").hidden = incidents.length >= Math.min(total, MOST_PAGES);
    const known = incidents.flatMap((page) => [page, ...page.members.map(({ incident }) => incident)]);
    const suggested = [...new Set(known.flatMap((alert) => (alert ? labelsOf(alert) : [])))].sort();
    fill(byId("labels"), suggested.slice(0, MOST_SUGGESTIONS).map((value) => element("option", { value })));
  }

  showResolved(incidents) {
    byId("lately").hidden = !incidents.length;
    fill(byId("resolved"), incidents.map(resolvedRow));
  }

  /** They raise no alert, so a quiet page says nothing of them. `onclick` lists them. */
  showStale(count, onclick) {
    const said = count === 1 ? "1 series has stopped reporting." : `${whole(count)} series have stopped reporting.`;
    byId("silent").hidden = !count;
    fill(byId("silent"), element("span", null, said), element("button", { type: "button", onclick }, "Show in the list"));
  }

  showRefusal(message) {
    this.#showHead("Incidents cannot be shown", "", [message]);
    fill(byId("pages"));
    byId("more-pages").hidden = true;
  }

  #showHead(title, className, notes) {
    fill(byId("verdict"), element("h1", { class: className }, title));
    fill(byId("doubts"), notes.map((note) => element("p.notice", null, sentence(note))));
    const labels = labelsInAddress();
    const chip = (label) => {
      const href = linkToNow(labels.filter((other) => other !== label));
      return element("a.label.chosen", { href, "aria-label": `Remove the filter ${label}` }, `${label} ✕`);
    };
    fill(byId("chosen"), labels.map(chip));
  }

  #card(page) {
    const { id, members, severity, annotations } = page;
    const isOpen = this.#unfolded.has(id);
    const onclick = () => {
      this.#unfolded[isOpen ? "delete" : "add"](id);
      this.showFiring(this.#firing);
    };
    const unlisted = page.explains - members.filter(({ incident }) => incident).length;
    const filter = (label) =>
      element("a.label", { href: linkToNow([...labelsInAddress(), label]), title: "Show only these" }, label);
    const card = this.#cards.get(id) ?? element("li.card.page");
    card.dataset.severity = severity;
    fill(
      card,
      element(
        "header",
        null,
        incidentBadge(page),
        element("h2", null, nameOf(page)),
        element("span.quiet", null, [severity, `began ${ago(page.began ?? page.since)}`].filter(Boolean).join(" · ")),
      ),
      // Its members' rows give their shares.
      element("p", null, account(page).replace(/ The largest shares: .*/s, "")),
      element("p.tags", null, labelsOf({ labels: page.labels }).map(filter), Object.entries(annotations ?? {}).map(annotation)),
      members.length > 0 && element("ul.members", null, (isOpen ? members : members.slice(0, FIRST_MEMBERS)).map(memberRow)),
      isOpen && unlisted > 0 && element("p.quiet", null, `And ${whole(unlisted)} more. Filter by a label to find them.`),
      members.length > FIRST_MEMBERS &&
        element(
          "button",
          { type: "button", onclick, "aria-expanded": isOpen },
          isOpen ? "Show fewer" : `Show ${plural(members.length + unlisted - FIRST_MEMBERS, "more member")}`,
        ),
    );
    return card;
  }
}

/** With a worker unheard, no news is not good news. */
function headline({ total, incidents, warnings }, isFiltered) {
  const where = isFiltered ? " with these labels" : "";
  // The list counts series, so this says why its number is larger.
  const series = incidents.reduce((sum, { query, explains }) => sum + !query + explains, 0);
  const across = incidents.length === total && series > total ? `, in ${whole(series)} series` : "";
  if (total) return [`${plural(total, "incident")} firing${where}${across}`, "wrong"];
  return warnings.length ? ["Not everything could be checked", "unsure"] : [`Nothing is firing${where}`, "well"];
}

function labelsOf({ labels, severity }) {
  return Object.entries({ ...(severity && { severity }), ...labels }).map(([key, value]) => `${key}=${value}`);
}

/** A query that has lost its series is not itself a series, and so has no page to open. */
function nameOf({ series, query }) {
  return query ? series : element("a", { href: linkTo(series) }, series);
}

function ago(timestamp) {
  const seconds = Date.now() / 1000 - epochSeconds(timestamp);
  return `${seconds < 120 ? (seconds < 60 ? "under a minute" : "a minute") : span(seconds)} ago`;
}

function annotation([name, text]) {
  if (!/^https?:\/\//i.test(text)) return element("span.quiet", null, `${name}: ${text}`);
  return element("a.link", { href: text, target: "_blank", rel: "noopener noreferrer" }, name);
}

function memberRow({ series, share, incident }) {
  const row = element(
    "a",
    { href: linkTo(series) },
    element("span.name", null, series),
    incident ? incidentBadge(incident) : element("span.quiet", null, "Not firing by itself"),
    element("span.quiet.share", null, share === null ? "Same cause" : `${percent(share)} of the change`),
  );
  return element("li", null, row);
}

function resolvedRow(page) {
  const members = page.explains ? `, with ${plural(page.explains, "member")}` : "";
  return element(
    "li",
    null,
    element("b", null, nameOf(page)),
    element("span.quiet", null, `Resolved ${ago(page.timestamp)}${members}`),
    element("span.quiet", null, page.summary),
  );
}
