"""The user's codes for missing values, which match alike as text and as numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._frames.foreign import EXACT, ordinary

# Leading zeros mark an identifier, and three digits after a comma may be thousands.
_NUMBER = re.compile(r"[-+−]?((0|[1-9]\d*)(\.\d*|,(?!\d{3}$)\d*)?|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)


def _value(item: Any) -> Decimal | None:
    text = str(item).strip()
    known = not isinstance(item, bool | np.bool_) and _NUMBER.fullmatch(text)
    return Decimal(text.replace(",", ".").replace("−", "-")) if known else None


@dataclass(frozen=True)
class Codes:
    """`given` is False if the user named none."""

    texts: tuple[str, ...] = ()
    numbers: tuple[Decimal, ...] = ()
    given: bool = False

    @classmethod
    def of(cls, missing: Any) -> Codes:
        if missing is None:
            return cls()
        listed = list(missing) if pd.api.types.is_list_like(missing) else [missing]
        if isinstance(missing, dict) or not all(isinstance(code, str | Real | Decimal | None) for code in listed):
            raise InputError(
                "missing must list words or numbers, as in missing=['n.a.', -9]. They apply to every column."
            )
        values = [value for value in map(_value, listed) if value is not None]
        return cls(tuple(str(code).strip() for code in listed), tuple(values), True)

    def matches(self, item: Any) -> bool:
        return (isinstance(item, str) and item.strip() in self.texts) or (
            bool(self.numbers) and _value(item) in self.numbers
        )

    def masked(self, values: pd.Series) -> pd.Series:
        """Untouched, dtype included, if no code occurs."""
        if not self.given:
            return values
        plain = ordinary(values)
        if isinstance(plain.dtype, pd.CategoricalDtype):
            return plain.cat.remove_categories([item for item in plain.cat.categories if self.matches(item)])
        if plain.dtype.kind == "f":
            with np.errstate(over="ignore"):
                # A code may have passed through single precision on its way into the file.
                floats = np.array(self.numbers, float)
                single = floats.astype(np.float32)
            found = plain.isin(single if plain.dtype == np.float32 else np.append(floats, single[floats % 1 != 0]))
        elif plain.dtype.kind in "iu":
            found = plain.isin([int(code) for code in self.numbers if abs(code) < 2**63 and code == int(code)])
        else:
            distinct = (
                plain.dropna().unique()
                if plain.dtype.kind == "O" and pd.api.types.is_hashable(plain.iloc[:1].squeeze())
                else []
            )
            found = plain.isin([item for item in distinct if self.matches(item)])
        if not found.any():
            return values
        return (plain.convert_dtypes() if plain.dtype.kind in "iu" and plain.abs().max() > EXACT else plain).mask(found)

    def applied(self, table: pd.DataFrame) -> pd.DataFrame:
        for k in range(table.shape[1] * self.given):
            table.isetitem(k, self.masked(table.iloc[:, k]))
        return table
