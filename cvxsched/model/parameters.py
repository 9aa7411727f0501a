"""A preset's parameters: checked, in SI, each with its unit and the origin of its value."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from cvxsched.arrays import Array
from cvxsched.errors import InputError, unknown_name

MOST_DEVICES = 100_000
PerDevice = float | tuple[float, ...]
Origin = Literal["paper", "inferred", "assumed", "fitted"]


def parameter(
    default: Any,
    unit: str | None,
    origin: Origin,
    description: str,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
    below: float | None = None,
    per_device: bool = False,
    infinite: bool = False,
) -> Any:
    """`unit` is None for what is no number. `per_device` takes one value for all devices, or one for each."""
    facts: dict[str, Any] = {"unit": unit, "origin": origin, "per_device": per_device, "infinite": infinite}
    facts |= {"above": above, "least": least, "most": most, "below": below}
    return Field(default, description=description, json_schema_extra=facts)


class Parameters(BaseModel):
    """Subclasses declare fields with `parameter`, and the number of devices as `device_count`."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @classmethod
    def facts(cls, name: str) -> dict[str, Any]:
        field = cls.model_fields[name]
        assert isinstance(field.json_schema_extra, dict)
        return {**field.json_schema_extra, "description": field.description}

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        for name in values.keys() - cls.model_fields.keys():
            raise unknown_name("parameter", name, cls.model_fields)
        try:
            return cls(**{name: _in_si(name, value, cls.facts(name)) for name, value in values.items()})
        except ValidationError as error:
            fault = error.errors()[0]
            if not fault["loc"]:
                raise InputError(fault["msg"].removeprefix("Value error, ")) from None
            name = str(fault["loc"][0])
            raise InputError(f"{name} is {values[name]!r}: {fault['msg'].lower()}.") from None

    @model_validator(mode="after")
    def _one_value_a_device(self) -> Self:
        for name, value in self:
            if (
                self.facts(name)["per_device"]
                and isinstance(value, tuple)
                and len(value) != self.device_count
            ):
                raise ValueError(
                    f"{name} has {len(value)} values for {self.device_count} devices. "
                    "Give one value for all, or one a device."
                )
        return self

    @property
    def device_count(self) -> int:
        return 1

    def each(self, name: str) -> Array:
        """A parameter's value for every device."""
        return np.full(self.device_count, getattr(self, name), dtype=float)

    def derived(self) -> dict[str, Any]:
        """Values that follow from the parameters, for users' own solvers."""
        return {}

    def for_devices(self, devices: Sequence[int]) -> dict[str, Any] | None:
        """The changes that keep these devices, in rising order and possibly repeated. None if there are none.

        Subclasses with several devices add their counts, and whatever they derive from a device's index.
        """
        return None

    def _per_device_values(self, devices: Sequence[int]) -> dict[str, Any]:
        return {
            name: tuple(value[i] for i in devices)
            for name, value in self
            if self.facts(name)["per_device"] and isinstance(value, tuple)
        }


def fitted(preset: type[Parameters], name: str, value: Any) -> Any:
    """A parameter of `preset`, for a subclass, at a value that was chosen to make a paper's claims hold."""
    facts = preset.facts(name) | {"origin": "fitted"}
    # What follows a semicolon in a description is a remark on the preset's own value.
    return Field(value, description=facts.pop("description").partition(";")[0], json_schema_extra=facts)


def _in_si(name: str, value: Any, facts: Mapping[str, Any]) -> Any:
    if facts["unit"] is None or value is None:
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(_in_si(name, entry, facts) for entry in value)
    given = value
    if isinstance(value, str):
        from cvxsched.units import quantity

        try:
            value = quantity(value, facts["unit"])
        except InputError as error:
            raise InputError(f"{name} is {given!r}: {error}") from None
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f"{name} is {given!r}; give a number{_in_unit(facts)}.")
    if value != value or (abs(value) > 1e300 and not facts["infinite"]):
        raise InputError(f"{name} is {given!r}; give a finite number{_in_unit(facts)}.")
    rules = {"above": np.greater, "least": np.greater_equal, "most": np.less_equal, "below": np.less}
    for rule, holds in rules.items():
        if facts[rule] is not None and not holds(float(value), facts[rule]):
            words = f"at {rule}" if rule in ("least", "most") else rule
            raise InputError(
                f"{name} is {given!r}; it must be {words} {facts[rule]:g} {facts['unit']}".strip() + "."
            )
    return value


def _in_unit(facts: Mapping[str, Any]) -> str:
    return f" in {facts['unit']}" if facts["unit"] else ""
