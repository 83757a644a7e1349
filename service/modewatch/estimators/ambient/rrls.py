"""Robust recursive least squares, clustered over orders (Føyen and Kvammen 2018, sections 2.5 and 3.2)."""

from modewatch.estimators.autoregression import akaike_order
from modewatch.estimators.matrices import checked_order
from modewatch.estimators.poles import Poles, recurring
from modewatch.estimators.streaming.rrls import RrlsBank
from modewatch.model.block import Floats
from modewatch.model.errors import InputError

SAMPLES_A_WEIGHT = 8
MAX_ORDER = 60
MAX_CHOSEN_ORDER = 20


def fit(
    samples: Floats,
    rate_hz: float,
    *,
    order: int | None = None,
    orders: int = 5,
    memory_s: float | None = None,
) -> Poles:
    """The poles at the stretch's end, from `orders` models from `order` up.

    The paper's are 20 from order 20, which read damping low; by default they lie around Akaike's choice.
    A sample's weight falls to 1/e in `memory_s`, by default the stretch's length.
    """
    count, channels = samples.shape
    memory = count if memory_s is None else memory_s * rate_hz
    most = min(int(min(count, memory) / (SAMPLES_A_WEIGHT * channels)), MAX_ORDER)
    if most < 2:
        raise InputError(
            f"memory_s is too short: give {2 * SAMPLES_A_WEIGHT * channels / rate_hz:.0f} or more"
        )
    checked_order(orders, MAX_ORDER, name="orders")
    if order is None:
        order = max(2, akaike_order(samples, min(most, MAX_CHOSEN_ORDER)) - orders // 2)
    tried = range(checked_order(order, most), min(order + orders, most + 1))
    bank = RrlsBank(channels, tried, memory)
    bank.update(samples)
    return recurring(
        {own_order: poles.s for own_order, poles in zip(tried, bank.poles(rate_hz), strict=False)}
    )
