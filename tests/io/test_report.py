"""The HTML report."""

import re
from html.parser import HTMLParser
from pathlib import Path

import axprod
from tests.support import fit, panel, quietly


def parse(page):
    parser, tags, text = HTMLParser(), [], []
    parser.handle_starttag, parser.handle_data = lambda tag, attrs: tags.append((tag, dict(attrs))), text.append
    parser.feed(page)
    return tags, " ".join(text)


def test_one_self_contained_page_with_what_was_computed_and_names_as_text():
    name = "<script>$a_$&%"
    result = fit(panel().rename(columns={"x1": name}), f'y ~ Q("{name}") + x2', groups="firm", time="year")
    result.bootstrap(19, seed=0), result.test_shape("crs", 19, seed=0)
    result.to_html("report.html")
    tags, text = parse(Path("report.html").read_text(encoding="utf-8"))
    assert [attrs["src"][:14] for _, attrs in tags if "src" in attrs] == ["data:image/png"] * 9
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}
    assert name in text and "95% intervals" in text and "Aggregate productivity" in text
    assert "Elasticity of substitution" in text and "Returns to scale are constant" in text


def test_one_input_without_data():
    fit(panel(inputs=1)).save("fit.axprod", remove_data=True)
    assert axprod.load("fit.axprod").to_html().count("<img") == 2


def test_a_frontiers_report_leads_with_efficiency_and_names_firms_only_if_asked():
    farms = axprod.datasets.simulate_farms(40, 3).assign(farm=lambda rows: "<Farm> " + rows.farm.astype(str))
    with quietly():
        result = axprod.prodfun("rice ~ land + L", farms, groups="farm", time="year", frontier=True).fit()
        private, named = result.to_html(), result.to_html(observations=True)
    assert "Farm " not in private and "Aggregate productivity" not in private
    assert private.index("Technical efficiency") < private.index("Average elasticities")
    latest = farms[farms.year == farms.year.max()]
    best = latest.farm[result.efficiency()[latest.index].idxmax()]
    assert re.findall(r"&lt;Farm&gt; (\d+)", named)[0] == best.split()[1] and named.count("&lt;Farm&gt;") == 40
