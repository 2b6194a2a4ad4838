"""Values as text, rounded to their errors.

The rule is the Particle Data Group's. Take the three leading digits of the error. From 100 to 354, the error is
given to two digits. From 355 to 949, it is given to one. From 950 on, it is rounded up to 1000 and given to two.
The value is rounded to the same decimal place as the error.
"""

import math
from collections.abc import Mapping
from typing import Any

_TWO_DIGITS_BELOW = 3.55
_ROUND_UP_FROM = 9.5
"""The two limits of the rule above, for an error that is scaled to lie between 1 and 10."""


def plus_minus(estimate: Mapping[str, Any] | None, sign: str = " ± ") -> str:
    """Write an estimate of the summary, which has a ``value`` and an ``error``, as in "0.83 ± 0.12"."""
    if not estimate or estimate["value"] is None:
        return "undefined"
    value, error = rounded(estimate["value"], estimate["error"])
    if error is None:
        return value
    return f"{value}{sign}{error}"


def with_both_errors(estimate: Mapping[str, Any] | None) -> str:
    """Write an estimate as in "0.83 ± 0.12 (stat.) ± 0.05 (syst.)", or without the last if it has no such error."""
    if not estimate or not estimate.get("error"):
        return plus_minus(estimate)
    systematic = estimate.get("systematic", {}).get("total")
    if systematic is None:
        return plus_minus(estimate)
    return f"{plus_minus(estimate)} (stat.) ± {rounded_systematic(systematic, estimate['error'])} (syst.)"


def rounded(value: float, error: float | None) -> tuple[str, str | None]:
    """Return the value and its error as text. A value without an error is given to four digits."""
    if not error:
        return f"{value:.4g}", None
    exponent = math.floor(math.log10(error))
    leading_digits = error / 10**exponent
    places = -exponent
    if leading_digits < _TWO_DIGITS_BELOW:
        places += 1
    elif leading_digits >= _ROUND_UP_FROM:
        error = 10.0 ** (exponent + 1)

    value = round(value, places) + 0.0  # adding zero turns −0.0 into 0.0
    error = round(error, places)
    decimals = max(places, 0)
    return f"{value:.{decimals}f}", f"{error:.{decimals}f}"


def rounded_systematic(systematic: float, statistical: float | None) -> str:
    """Write a systematic error to the decimal place of the statistical one, unless that would show it as zero."""
    text, _ = rounded(systematic, statistical)
    if float(text) == 0 and systematic != 0:
        text, _ = rounded(systematic, systematic)
    return text


def signed_shift(shift: float, statistical: float | None) -> str:
    """Write the shift from one source like a systematic error, but with its sign."""
    if shift == 0:
        return "0"
    sign = "-" if shift < 0 else "+"
    return sign + rounded_systematic(abs(shift), statistical)
