"""report.html: the template, filled."""

from pathlib import Path

from bmtd.report import explorer, operation_tables, pointing, study_tables, tables, wording
from bmtd.report.catalogue import figures, narrow_figures
from bmtd.report.data import ReportData
from bmtd.report.export import inline
from bmtd.report.templating import environment


def render(data: ReportData, folder: Path) -> str:
    """Return the page: one file, with its styles, its script and its figures inside."""
    templates = environment()
    drawings = figures(data) | narrow_figures(data)
    drawings.pop("today", None)  # it is only shown beside the plan
    charts = {name: draw() for name, draw in drawings.items()}
    templates.globals |= {
        "pictures": {name: inline(ax, name) for name, ax in charts.items()},
        "wording": wording,
        "tables": tables,
        "study_tables": study_tables,
        "operation_tables": operation_tables,
    }
    content = data.content
    options = explorer.stored_designs(content, data, folder) if content and content.options else []
    stored = explorer.explorer_data(content, options) if content and options else None
    scripted = {
        "stored": stored,
        "points": content and explorer.sketch_points(content),
        "targets": pointing.targets(data, charts, options),
        "frontier": pointing.frontier_designs(data, folder),
    }
    return templates.get_template("page.html").render(
        data=data, content=content, stored=stored, scripted=scripted, facts=explorer.FACTS
    )
