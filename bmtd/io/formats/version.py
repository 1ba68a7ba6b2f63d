"""The format number that files carry."""

from bmtd.core.errors import InputError

FORMAT = 1  # of instance files, and of every file that bmtd stores


def check_format(number: object, place: str) -> None:
    """Refuse a file that a later version wrote."""
    if type(number) not in (int, float) or number != FORMAT:
        newer = isinstance(number, int) and number > FORMAT
        advice = "Upgrade bmtd to read it." if newer else f"Write the number {FORMAT}."
        raise InputError(f"{place}: format is {number!r}, and this version reads format {FORMAT}. {advice}")
