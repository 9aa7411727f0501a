"""Results as a notebook shows them."""

from html import escape

from cvxsched.report.notes import notes
from cvxsched.report.overview import headline, overview
from cvxsched.report.ranking import Ranking, is_comparison
from cvxsched.report.standings import limits, loss_meanings, loss_table, loss_title
from cvxsched.report.verdict import verdict
from cvxsched.studies.stored import Stored


def notebook_view(results: Stored) -> str:
    blocks = [f"<p><b>{escape(headline(results))}</b></p>", overview(results).to_html(index=False, border=0)]
    if is_comparison(results):
        ranking = Ranking(results)
        blocks.append(_lines([f"{name} {value}: {meaning}." for name, value, meaning in limits(ranking)]))
        blocks.append(f"<p><b>{escape(loss_title(ranking))}</b></p>")
        blocks.append(loss_table(ranking).to_html(index=False, border=0))
        blocks.append(_lines([f"{cause}: {meaning}." for cause, meaning in loss_meanings(ranking).items()]))
    blocks += [_lines([" ".join(verdict(results))]), _lines(notes(results))]
    # Without these classes, a notebook would typeset what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def _lines(texts: list[str]) -> str:
    return f"<p>{'<br>'.join(map(escape, texts))}</p>" if any(texts) else ""
