// Search, hover and sorting. Users' text is only ever set as textContent.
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
    name.textContent = chosen[0].dataset.uid;
    const more = chosen.length > 1 ? ` (and ${chosen.length - 1} more that match)` : "";
    card.replaceChildren(name, `: ${chosen[0].dataset.facts}${more}`);
  }

  function find() {
    const typed = search.value.trim();
    const exact = accounts.filter((a) => a.dataset.uid === typed);
    const alike = accounts.filter((a) => a.dataset.uid.toLowerCase().includes(typed.toLowerCase()));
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
document.querySelectorAll("table.sortable").forEach(makeSortable);
