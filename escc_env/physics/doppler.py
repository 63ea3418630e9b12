"""From the Doppler shift that papers quote to the correlation time of our fading."""

import math

from escc_env.support import limits
from escc_env.support.errors import InputError, real_number

_LIGHT_M_S = 299_792_458.0
_FIRST_ZERO = 2.404825557695773
"""Of the Bessel function J0."""


def fading_time_s(
    lag_s: float,
    *,
    doppler_hz: float | None = None,
    speed_m_s: float | None = None,
    carrier_hz: float | None = None,
) -> float:
    """The `fading_time_s` whose fading has the correlation of Jakes's model at this lag.

    Ours is `exp(-lag_s / fading_time_s)`, and Jakes's is `J0(2 pi doppler_hz lag_s)`. They can
    agree at only one lag, so give the one that matters: `csi_delay_s`, or else `link_interval_s`.
    In place of `doppler_hz`, give `speed_m_s` and `carrier_hz`.
    """
    lag_s = real_number("lag_s", lag_s, *limits.INTERVAL_S)
    if doppler_hz is None:
        speed = real_number("speed_m_s", speed_m_s, 0, _LIGHT_M_S)
        doppler_hz = speed * real_number("carrier_hz", carrier_hz, 1, 1e18) / _LIGHT_M_S
    elif speed_m_s is not None or carrier_hz is not None:
        raise InputError("doppler_hz: does not go with speed_m_s or carrier_hz")
    x = 2 * math.pi * real_number("doppler_hz", doppler_hz, 0, 1e18) * lag_s
    if x >= _FIRST_ZERO:
        raise InputError(
            f"lag_s: at {doppler_hz:.4g} Hz, Jakes's correlation reaches 0 after "
            f"{lag_s * _FIRST_ZERO / x:.4g} s, and ours never does; give a shorter lag, or for "
            "independent fades set fading_time_s to a hundredth of the lag"
        )
    less_one = math.fsum((-x * x / 4) ** n / math.factorial(n) ** 2 for n in range(1, 20))
    return -lag_s / math.log1p(max(less_one, 1e-16 - 1)) if less_one else math.inf
