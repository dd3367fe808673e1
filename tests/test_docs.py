import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_mean

from gpudpp._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda page: page.name
)
def test_the_examples_run(figures, monkeypatch, tmp_path, page):
    monkeypatch.chdir(shutil.copytree(ROOT / "docs/survey", tmp_path / "survey"))
    text, names = page.read_text(), {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names)
    assert bool(figures.get_fignums()) == (".plot(" in text)
    if page.name == "tutorial.md":
        assert abs(names["fit"].parameters["alpha"] - 3) < 1.96 * names["fit"].stderr["alpha"]
        assert names["fit"] is names["gaussian"]
        assert (
            min(names["test"].p_value, names["independence"].p_value)
            > 0.05
            >= names["ratio"].p_value
        )
        commands = re.findall(r"^    gpudpp (.*)", text, re.MULTILINE)
        assert [main(command.split()) for command in commands] == [0, 0]
        assert all(Path(name).exists() for name in re.findall(r"`(results/.*?)`", text))
    if page.name == "studies.md":
        low, high = np.quantile(names["posterior"], [0.025, 0.975], axis=0)
        assert (low < (truth := [names["truth"].rho, names["truth"].alpha])).all()
        assert (high > truth).all()
        assert low[1] > 0.01  # which leaves out a fifth of the prior
        covered = [1.0 * (names[name][:, None] > [-5, 5, 15]) for name in ("whole", "kostlan")]
        assert_mean(covered[0] - covered[1], 0)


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
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ], link
