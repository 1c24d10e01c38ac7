"""A gateway's memory of its monitors' numbers, as a release stored it. The file is never rewritten."""

from tests.support.golden import golden
from tests.support.hl7_gateway import Hl7Gateway
from tests.support.hl7_messages import observed, obx
from tests.support.wards import SECOND_US, START_US


def test_a_held_temperature_and_a_working_bed_are_remembered():
    """The monitor of bed a had sent patient 1's temperature of 39 twice, a minute apart."""
    gateway = Hl7Gateway(stored=golden("census-2.msgpack"))
    later_us = START_US + 3600 * SECOND_US
    assert gateway.take(observed(later_us, obx("131330", "1^2", kind="NA"), patient=1)) == []
    (numbers,) = gateway.take(observed(later_us, obx("150364", 39), obx("147842", 70), patient=1))
    assert numbers.reading.values == {"pulse_rate_bpm": 70}
