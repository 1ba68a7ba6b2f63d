import pytest

import bmtd


def test_the_backtest_shows_each_later_day_with_its_interval(planned):
    ax, later = bmtd.plot.backtest(planned), planned.problem.posterior.backtest.table.dropna()
    assert [bar.get_y() for bar in ax.patches] == pytest.approx(later["low"].tolist())
    assert [bar.get_y() + bar.get_height() for bar in ax.patches] == pytest.approx(later["high"].tolist())
    assert "Holiday" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_without_a_forecast_there_is_nothing_to_draw(result):
    with pytest.raises(bmtd.InputError, match=r"\[forecast\]"):
        bmtd.plot.backtest(result)


@pytest.mark.slow
def test_the_page_keeps_the_findings_as_text(planned, tmp_path):
    planned.save(tmp_path)
    bmtd.write_report(tmp_path, planned)
    page = bmtd.write_report(tmp_path).read_text(encoding="utf-8")
    assert 'id="figure-backtest"' in page
    assert "too short to tell trend from season" in page
    assert page.count("&lt;/script&gt;&#34; opened on 2026-08-26") == 1
