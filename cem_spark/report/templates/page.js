// Search, hover, the time slider and sorting. Users' text is only ever set as textContent.
"use strict";

function exploreMap(map) {
  const accounts = [...map.querySelectorAll(".account")];
  const links = [...map.querySelectorAll("path")];
  const search = document.getElementById("search");
  const card = document.getElementById("card");

  function light(chosen) {
    const near = new Set();
    for (const link of links) {
      const ends = [accounts[link.dataset.src], accounts[link.dataset.dst]];
      const on = chosen.length === 1 && ends.includes(chosen[0]);
      link.classList.toggle("near", on);
      if (on) ends.forEach((end) => near.add(end));
    }
    for (const account of accounts) {
      account.classList.toggle("chosen", chosen.includes(account));
      account.classList.toggle("near", near.has(account));
    }
    map.classList.toggle("focused", chosen.length > 0);
    if (!chosen.length) return;
    const name = document.createElement("b");
    name.textContent = chosen[0].dataset.name;
    const id = chosen[0].dataset.uid === chosen[0].dataset.name ? "" : ` (${chosen[0].dataset.uid})`;
    const more = chosen.length > 1 ? ` (and ${chosen.length - 1} more that match)` : "";
    card.replaceChildren(name, `${id}: ${chosen[0].dataset.facts}${more}`);
  }

  function find() {
    const typed = search.value.trim();
    const bare = (text) => text.replace(/^@/, "").toLowerCase();
    const exact = accounts.filter((a) => a.dataset.uid === typed || bare(a.dataset.name) === bare(typed));
    const alike = accounts.filter((a) => [a.dataset.name, a.dataset.uid].some((t) => bare(t).includes(bare(typed))));
    card.textContent = typed
      ? "Not on the map. The command explain --user looks up any account."
      : "Or point at one, to see whom it follows and who follows it.";
    light(!typed ? [] : exact.length ? exact : alike);
  }

  for (const account of accounts) {
    account.addEventListener("mouseenter", () => light([account]));
    account.addEventListener("mouseleave", find);
  }
  search.addEventListener("input", find);
  document.getElementById("finder").hidden = false;
  find();
}

function slideThroughTime(map) {
  const links = [...map.querySelectorAll("path")];
  const used = links.filter((link) => link.dataset.first);
  if (!used.length) return;
  const slider = document.getElementById("time");
  const start = Math.min(...used.map((link) => link.dataset.first));
  const end = Math.max(...used.map((link) => link.dataset.last));
  const date = (seconds) => new Date(seconds * 1000).toISOString().slice(0, 16).replace("T", " ");

  function show() {
    const whole = slider.value === slider.max;
    const now = start + ((end - start) * slider.value) / slider.max;
    for (const link of links) {
      link.classList.toggle("later", !whole && !(link.dataset.first <= now));
      link.classList.toggle("over", !whole && link.dataset.last < now);
    }
    const count = links.filter((link) => !link.classList.contains("later")).length;
    document.getElementById("when").textContent = whole
      ? `All ${count} follows, ${date(start)} to ${date(end)} UTC`
      : `${count} used by ${date(now)} UTC; faint ones never again`;
  }

  slider.addEventListener("input", show);
  document.getElementById("timeline").hidden = false;
  show();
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
      const number = (row) => Number(text(row).replace(/[,%]/g, ""));
      const rows = [...table.tBodies[0].rows];
      const numeric = rows.every((row) => !Number.isNaN(number(row)));
      const order = (a, b) => (numeric ? number(a) - number(b) : collator.compare(text(a), text(b)));
      table.tBodies[0].append(...rows.sort((a, b) => (down ? order(b, a) : order(a, b))));
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", down ? "descending" : "ascending");
    });
  });
}

document.querySelectorAll("#map").forEach(exploreMap);
document.querySelectorAll("#map").forEach(slideThroughTime);
document.querySelectorAll("table.sortable").forEach(makeSortable);
