"""Every relative link in the manual leads to a file, and every anchor to a heading."""

import re

import pytest

from tests.support.service import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them: lower case, no punctuation, hyphens for spaces, and a number on a repeat."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    names = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
    return {f"{name}-{repeat}" if repeat else name for name in names for repeat in range(names.count(name))}


def relative_links(page):
    targets = re.findall(r"\]\(([^)\s]+)[^)]*\)", prose(page))
    return [target for target in targets if not re.match(r"[a-z]+:", target)]


def broken_links(page):
    def resolves(link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or (target.suffix == ".md" and anchor in anchors(target)))

    return [link for link in relative_links(page) if not resolves(link)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    assert broken_links(page) == []


def test_readme_links_every_page():
    linked = {ROOT / link for link in relative_links(PAGES[0])}
    assert [page.name for page in PAGES[1:] if page not in linked] == []


def test_a_missing_file_or_heading_is_found(tmp_path):
    (tmp_path / "other.md").write_text("## Marks (ours)\n\n```sh\n# comment\n```\n")
    good = ["#top", "other.md", "other.md#marks-ours", "https://example.com/#anywhere"]
    bad = ["#marks-ours", "gone.md", "other.md#top", "other.md#comment"]
    (tmp_path / "page.md").write_text("# Top\n\n" + "\n".join(f"[text]({link})" for link in good + bad))
    assert broken_links(tmp_path / "page.md") == bad
