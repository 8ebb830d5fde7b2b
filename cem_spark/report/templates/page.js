// Search, hover, the time slider and sorting. Users' text is only ever set as textContent.
"use strict";

const number = (value) => Number(value).toLocaleString("en");

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function exploreMap(map) {
  const accounts = [...map.querySelectorAll(".account")];
  const links = [...map.querySelectorAll("path")];
  const names = JSON.parse(map.dataset.names);
  const search = document.getElementById("search");
  const card = document.getElementById("card");
  const panel = document.getElementById("neighbours");
  const SIMILAR = 10;

  function light(chosen) {
    const near = new Set();
    for (const link of links) {
      const ends = [accounts[link.dataset.src], accounts[link.dataset.dst]];
      link.classList.toggle("near", ends.includes(chosen));
      if (ends.includes(chosen)) ends.forEach((end) => near.add(end));
    }
    for (const account of accounts) {
      account.classList.toggle("chosen", account === chosen);
      account.classList.toggle("near", near.has(account));
    }
    map.classList.toggle("focused", chosen !== undefined);
    if (chosen) card.replaceChildren(element("b", chosen.dataset.name), `${idOf(chosen)}: ${chosen.dataset.facts}`);
  }

  function idOf(account) {
    return account.dataset.uid === account.dataset.name ? "" : ` (${account.dataset.uid})`;
  }

  function choose(account) {
    search.value = account.dataset.uid;
    find();
  }

  function button(account, text) {
    const made = element("button", text);
    made.addEventListener("click", () => {
      choose(account);
      search.focus(); // the button itself is gone
    });
    return made;
  }

  function list(title, items, ...more) {
    const lines = element("ul", ...items.map((parts) => element("li", ...parts)));
    lines.tabIndex = 0;
    return element("section", element("h3", title), lines, ...more);
  }

  function neighbours(account, side, verb) {
    const byKind = JSON.parse(account.dataset.neighbours)[side];
    const items = Object.entries(byKind).flatMap(([kind, others]) =>
      others.map((other) => {
        const [name, place] = names[other];
        return [place === null ? name : button(accounts[place], name), " ", element("small", kind)];
      }),
    );
    if (account.dataset[side] === "unknown") return list(`${account.dataset.name} reposted nothing, so whom it follows is unknown`, []);
    const total = Number(account.dataset[side]);
    const rest = total > items.length ? [element("p", `These are the first ${items.length}. For all, run: cem-spark explain TRACE RESULT --user ID --out FILE.csv`)] : [];
    return list(`In this graph, ${account.dataset.name} ${verb} ${number(total)} account${total === 1 ? "" : "s"}`, items, ...rest);
  }

  function find() {
    const typed = search.value.trim();
    const bare = (text) => text.replace(/^@/, "").toLowerCase();
    const texts = (account) => [account.dataset.name, account.dataset.uid].map(bare);
    const byId = accounts.filter((account) => account.dataset.uid === typed);
    const exact = byId.length ? byId : accounts.filter((account) => texts(account).includes(bare(typed)));
    const chosen = typed && exact.length === 1 ? exact[0] : undefined;
    light(chosen);
    panel.replaceChildren();
    if (chosen) {
      panel.append(neighbours(chosen, "followees", "follows"), neighbours(chosen, "followers", "is followed by"));
    } else if (!typed) {
      card.textContent = "Or choose one on the map, to see whom it follows and who follows it.";
    } else {
      card.textContent = exact.length
        ? `Several accounts are called “${typed}”. Choose one.`
        : `“${typed}” is not among the ${number(accounts.length)} accounts shown. To get any account's follows, run: cem-spark explain TRACE RESULT --user NAME`;
      const alike = exact.length ? exact : accounts.filter((account) => texts(account).some((text) => text.includes(bare(typed))));
      const items = alike.slice(0, SIMILAR).map((account) => [button(account, account.dataset.name + idOf(account))]);
      if (items.length) panel.append(list(exact.length ? "Accounts of that name" : "Other accounts, with similar names", items));
    }
  }

  for (const account of accounts) {
    account.addEventListener("mouseenter", () => search.value || light(account));
    account.addEventListener("mouseleave", () => search.value || find());
    account.addEventListener("click", () => choose(account));
  }
  search.addEventListener("input", find);
  search.addEventListener("keydown", (event) => event.key === "Enter" && panel.querySelector("button")?.focus());
  window.addEventListener("pageshow", () => {
    search.value = "";
    find();
  });
  document.getElementById("finder").hidden = false;
}

function slideThroughTime(map) {
  const steps = JSON.parse(map.dataset.timeline); // each a time, and the follows used by then
  if (!steps.length) return;
  const used = [...map.querySelectorAll("path[data-first]")];
  const slider = document.getElementById("time");
  const date = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 16).replace("T", " ");
  const unused = map.dataset.follows - steps.at(-1)[1];

  function show() {
    const [now, count] = steps[slider.value];
    used.forEach((link) => link.classList.toggle("later", link.dataset.first > now));
    const drawn = used.filter((link) => link.dataset.first <= now).length;
    const text = [
      `By ${date(now)} UTC, ${number(count)} of the ${number(map.dataset.follows)} follows could have carried a repost`,
      drawn < count ? `, and ${number(drawn)} of those are drawn.` : ".",
      unused ? ` ${number(unused)} never could, and ignore the slider.` : "",
    ].join("");
    document.getElementById("when").textContent = text;
    slider.setAttribute("aria-valuetext", text);
  }

  slider.addEventListener("input", show);
  window.addEventListener("pageshow", () => {
    slider.max = steps.length - 1;
    slider.value = slider.max;
    show();
  });
  document.getElementById("timeline").hidden = false;
}

function makeSortable(table) {
  const headers = [...table.tHead.rows[0].cells];
  const collator = new Intl.Collator("en", { numeric: true });
  headers.forEach((header, column) => {
    const button = document.createElement("button");
    button.textContent = header.textContent;
    header.replaceChildren(button);
    header.addEventListener("click", () => {
      const down = header.getAttribute("aria-sort") !== "descending";
      const text = (row) => row.cells[column].textContent;
      const value = (row) => Number(text(row).replace(/[,%]| \(.*/g, ""));
      const rows = [...table.tBodies[0].rows];
      const numeric = rows.every((row) => !Number.isNaN(value(row)));
      const order = (a, b) => (numeric ? value(a) - value(b) : collator.compare(text(a), text(b)));
      table.tBodies[0].append(...rows.sort((a, b) => (down ? order(b, a) : order(a, b))));
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", down ? "descending" : "ascending");
    });
  });
}

document.querySelectorAll("#map").forEach(exploreMap);
document.querySelectorAll("#map").forEach(slideThroughTime);
document.querySelectorAll("table.sortable").forEach(makeSortable);
