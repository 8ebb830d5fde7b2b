"""The manual names only pages, sections, flags and files that exist."""

import re

import pytest
from helpers import ROOT

from cem_spark.cli.flags import FLAGS
from cem_spark.options import flag

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
# Those of spark-submit, and ours that are no option of a run.
OTHER_FLAGS = {"--load-spark-defaults", "--properties-file", "--py-files", "--files", "--archives"}
OTHER_FLAGS |= {"--packages", "--conf", "--config", "--help"}


def sections(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_and_flags(page):
    text = page.read_text(encoding="utf-8")
    for name, section in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists()
        assert not section or section in sections(target), target
    named = {own.replace("--no-", "--") for own in re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)}
    assert named - OTHER_FLAGS <= set(map(flag, FLAGS))


def test_the_developers_guide_names_every_package_and_only_files_that_exist():
    text, package = (ROOT / "docs" / "development.md").read_text("utf-8"), ROOT / "cem_spark"
    assert all(
        f"| `{init.parent.name}/` |" in text or init.parent.name == "cli"
        for init in package.glob("*/__init__.py")
    )
    files = re.findall(r"`([\w/]+\.py)`", text)
    assert files
    assert [name for name in files if not [*package.rglob(name), *ROOT.glob(name)]] == []
