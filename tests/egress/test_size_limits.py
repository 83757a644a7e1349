import pytest

from modewatch.egress.size_limits import SizeLimits

BROKERS_BYTES = 1500


def hang_ups(limits, type, sizes):
    count = 0
    for size in sizes:
        if not limits.refuses(type, size):
            proof = limits.writing(type, size)
            if size > BROKERS_BYTES:
                limits.connection_ended(hung_up=True)
                count += 1
            else:
                limits.taken(proof)
    return count


@pytest.mark.parametrize(("first", "most"), [(1690, 2), (1900, 3)])
def test_sizes_that_differ_by_a_few_bytes_do_not_each_cost_the_connection(first, most):
    limits = SizeLimits(1e6)
    assert hang_ups(limits, "modes", [first, first, *range(1610, 1570, -1)]) == most
    assert not limits.refuses("modes", 1400)


def test_an_alarm_just_under_a_refused_size_is_still_tried():
    limits = SizeLimits(1e6)
    assert hang_ups(limits, "alarm", [1510] * 5) == 2
    assert not limits.refuses("alarm", BROKERS_BYTES)
