"""The conversions that an import can be asked for. Without one, values stay as they are."""

import re
from dataclasses import dataclass

from fairobd.errors import Refused, UserError
from fairobd.times import format_time
from fairobd.units import LARGEST_VALUE, rate_factor


@dataclass(frozen=True)
class Conversion:
    convert: bool = False
    unit: str | None = None
    exchange_rate: float | None = None
    carbon_price: float | None = None
    peak: float | None = None

    def apply(
        self, values: dict[int, float], seen: str | None, notes: list[str]
    ) -> dict[int, float]:
        factor = self.to_money_per_mwh(seen, notes)
        if self.peak is not None:
            if (highest := max(values.values())) <= 0:
                raise UserError("--peak needs a value above zero to scale.")
            factor = self.peak / highest
            notes.append(f"Scaled by {factor:.6g}, from a peak of {highest:g} to {self.peak:g}.")
        converted = {time: value * factor for time, value in values.items()}
        for time, value in converted.items():
            if not abs(value) <= LARGEST_VALUE:
                raise UserError(
                    f"The value for {format_time(time)}, {value:g}, is larger than 1e12."
                )
        return converted

    def to_money_per_mwh(self, seen: str | None, notes: list[str]) -> float:
        unit = self.unit or seen
        if not (self.convert or self.unit or self.exchange_rate or self.carbon_price):
            if unit and re.search(r"kwh|kilowatt|co.?2|co₂", unit, re.IGNORECASE):
                notes.append(
                    "A trace holds money per MWh. To convert, add --convert or --carbon-price."
                )
            return 1.0
        if unit is None:
            raise UserError("The file names no unit to convert from. Give one, like --unit c/kWh.")
        try:
            factor = rate_factor(unit, "", self.carbon_price, self.exchange_rate or 1)
        except Refused as refusal:
            raise UserError(f"The {refusal}. See --unit and --carbon-price.") from None
        if self.carbon_price and factor == rate_factor(
            unit, "", 2 * self.carbon_price, self.exchange_rate or 1
        ):
            raise UserError(f"--carbon-price is for an emission rate, which {unit} is not.")
        notes.append(f"Converted from {unit} to money per MWh, by a factor of {factor:.6g}.")
        return factor
