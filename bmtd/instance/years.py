"""The `[roadmap]` section of an instance file: the years that are planned together."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from bmtd.core.section import Section
from bmtd.core.settings import Positive


class RoadmapSettings(Section):
    model_config = ConfigDict(defer_build=True)  # most instances have none

    years: tuple[Annotated[int, Field(strict=True, ge=1, le=9998)], ...] = ()
    growth: tuple[Positive, ...] | None = None  # a factor on each year's demand

    @model_validator(mode="after")
    def _one_by_one(self) -> Self:
        if not self.years:
            raise ValueError("give the years, as in: years = [2027, 2028, 2029]")
        for year, following in pairwise(self.years):
            if following != year + 1:
                raise ValueError(f"years has {following} after {year}. List every year, in order")
        if self.growth is not None and len(self.growth) != len(self.years):
            raise ValueError(f"growth needs one entry for each of the {len(self.years)} years")
        return self
