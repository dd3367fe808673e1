import re
from pathlib import Path

import pytest

from gpudpp._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_the_examples_run(figures, monkeypatch, tmp_path, page):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert bool(figures.get_fignums()) == (".plot(" in text)
    if page.name == "tutorial.md":
        low, high = names["intervals"]["alpha"]
        assert low < 3 < high
        assert names["test"].p_value > 0.05
        commands = re.findall(r"^    gpudpp (.*)", text, re.MULTILINE)
        assert [main(command.split()) for command in commands] == [0, 0]
        assert all(Path(name).exists() for name in re.findall(r"`(results/.*?)`", text))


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
