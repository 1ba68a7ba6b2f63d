"""The templates' environment, in which every value is escaped."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from bmtd._version import __version__
from bmtd.decision import numbers


def environment() -> Environment:
    made = Environment(
        loader=PackageLoader("bmtd.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    made.filters |= {"percent": numbers.percent, "counted": numbers.counted, "setting": numbers.setting}
    made.globals["version"] = __version__
    return made
