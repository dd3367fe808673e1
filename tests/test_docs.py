import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("name", ["README.md", "docs/guide.md"])
def test_the_examples_run(figures, monkeypatch, tmp_path, name):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(), re.DOTALL)), {})
    assert figures.get_fignums()


def test_every_link_leads_to_a_page_and_heading():
    links = [
        (page, link) for page in PAGES for link in re.findall(r"]\((\S+?)\)", page.read_text())
    ]
    assert links
    for page, link in links:
        target, _, anchor = link.partition("#")
        target = target or page.name
        assert (page.parent / target).exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [
                heading.lower().replace("'", "").replace(" ", "-") for heading in headings
            ], link
