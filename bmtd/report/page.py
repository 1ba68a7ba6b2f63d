"""report.html: the template, filled."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from bmtd._version import __version__
from bmtd.decision import numbers
from bmtd.report import explorer, study_tables, tables, wording
from bmtd.report.catalogue import figures, narrow_figures
from bmtd.report.dossier import Dossier
from bmtd.report.export import inline


def render(dossier: Dossier, folder: Path) -> str:
    """Return the page: one file, with its styles, its script and its figures inside."""
    environment = Environment(
        loader=PackageLoader("bmtd.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {
        "percent": numbers.percent,
        "counted": numbers.counted,
        "setting": numbers.setting,
    }
    drawings = figures(dossier) | narrow_figures(dossier)
    drawings.pop("today", None)  # it is only shown beside the plan
    charts = {name: draw() for name, draw in drawings.items()}
    environment.globals |= {
        "pictures": {name: inline(ax, name) for name, ax in charts.items()},
        "wording": wording,
        "tables": tables,
        "study_tables": study_tables,
    }
    content, stored = dossier.content, None
    if content and content.options:
        options = explorer.stored_designs(content, dossier, folder)
        stored = explorer.explorer_data(content, options, charts["tradeoff"])
    return environment.get_template("page.html").render(
        dossier=dossier, content=content, stored=stored, facts=explorer.FACTS, version=__version__
    )
