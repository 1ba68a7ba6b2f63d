"""The base of all settings."""

from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, SerializerFunctionWrapHandler, model_serializer


class Section(BaseModel):
    """Frozen settings that refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class GrowingSection(Section):
    """A section whose later keys are written only where they are set, so that other records stay the same."""

    always_written: ClassVar[tuple[str, ...]]

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = type(self).model_fields
        idle = {name for name, value in self if value == fields[name].default} - set(self.always_written)
        return {name: value for name, value in dump(self).items() if name not in idle}
