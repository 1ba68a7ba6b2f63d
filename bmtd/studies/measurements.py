"""The finished cases of a study, kept on disk so that it can continue after an interruption."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, PositiveInt, ValidationError

from bmtd.core.errors import InputError
from bmtd.io.formats.version import FORMAT, check_format
from bmtd.io.output.files import json_text
from bmtd.io.tables.text import read_json
from bmtd.studies.case import NOT_MEASURED, Case, Row


class _Sample(BaseModel):
    draws: list[PositiveInt]
    scale: dict[str, tuple[float, float]]


class _File(BaseModel):
    settings: dict[str, Any]
    samples: dict[str, _Sample] = {}
    cases: dict[str, list[Row]]


class Measurements:
    """Rows by case. It refuses to add to rows that were measured under other settings."""

    def __init__(self, path: Path, settings: Mapping[str, Any]) -> None:
        self._path = path
        self._settings: dict[str, Any] = json.loads(json.dumps(settings, default=str))
        self._cases: dict[str, list[Row]] = {}
        self.samples: dict[str, Any] = {}  # by instance: the `draws` and the `scale` that its cases share
        if path.exists():
            self._resume()

    def __contains__(self, case: Case) -> bool:
        return str(case) in self._cases

    def __getitem__(self, case: Case) -> list[Row]:
        return self._cases[str(case)]

    def __setitem__(self, case: Case, rows: list[Row]) -> None:
        self._cases[str(case)] = rows

    def is_done(self, case: Case) -> bool:
        """Tell whether a case was measured. What made one fail or be refused may have been mended since."""
        return case in self and not any(row["status"] in NOT_MEASURED for row in self[case])

    def check_prefixes(self) -> None:
        """Refuse rows that each have scenarios and a scale of their own."""
        if self._cases and not self.samples:
            raise InputError(
                f"{self._path}: its rows were measured on separate samples and scales, so new ones could "
                "not be compared with them. Choose another folder, or delete the file to start again."
            )

    def text(self) -> str:
        """Return what to write to the file."""
        kept = {"settings": self._settings, "samples": self.samples, "cases": self._cases}
        return json_text({"format": FORMAT, **kept})

    def _resume(self) -> None:
        data = read_json(self._path)
        if isinstance(data, dict) and "cases" in data:
            check_format(data.get("format"), str(self._path))
        try:
            kept = _File.model_validate(data)
        except ValidationError:
            raise InputError(
                f"{self._path}: is not a study that bmtd wrote. Choose another folder."
            ) from None
        before = kept.settings
        if changed := [key for key, now in self._settings.items() if before.get(key, now) != now]:
            raise InputError(
                *(
                    f"{self._path}: its rows were measured with {key} = {before[key]}, "
                    f"not {self._settings[key]}. Choose another folder, or delete the file to start again."
                    for key in changed
                )
            )
        self._settings, self._cases = before | self._settings, kept.cases
        self.samples = kept.model_dump(mode="json", include={"samples"})["samples"]
