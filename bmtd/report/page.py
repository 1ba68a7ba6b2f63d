"""report.html: the template, filled."""

from pathlib import Path

from bmtd.report import explorer, study_tables, tables, wording
from bmtd.report.catalogue import figures, narrow_figures
from bmtd.report.dossier import Dossier
from bmtd.report.export import inline
from bmtd.report.templating import environment


def render(dossier: Dossier, folder: Path) -> str:
    """Return the page: one file, with its styles, its script and its figures inside."""
    templates = environment()
    drawings = figures(dossier) | narrow_figures(dossier)
    drawings.pop("today", None)  # it is only shown beside the plan
    charts = {name: draw() for name, draw in drawings.items()}
    templates.globals |= {
        "pictures": {name: inline(ax, name) for name, ax in charts.items()},
        "wording": wording,
        "tables": tables,
        "study_tables": study_tables,
    }
    content, stored = dossier.content, None
    if content and content.options:
        options = explorer.stored_designs(content, dossier, folder)
        stored = explorer.explorer_data(content, options, charts["tradeoff"])
    return templates.get_template("page.html").render(
        dossier=dossier, content=content, stored=stored, facts=explorer.FACTS
    )
