"""Points as the library's messages, and the answer to each request (IEC 60870-5-101, section 7)."""

import struct
from collections.abc import Mapping
from datetime import UTC, datetime

from hat.drivers import iec104
from hat.drivers.iec104.encoder import Encoder

from modewatch.egress.iec104.points import Point, PointValue
from modewatch.model.settings.protocols import Iec104Settings

BROADCAST_ADDRESS = 0xFFFF
STATION_INTERROGATION = 20
LARGEST_FLOAT = 3.4e38
YEAR_2000, YEAR_2100 = 946_684_800, 4_102_444_800  # a time tag has two digits for the year

HEAD = struct.Struct("<BxBxH")  # of an ASDU: its type, cause of transmission and common address
CAUSE_AT, CAUSE_BITS, NEGATIVE, TEST = 2, 0x3F, 0x40, 0x80
# By type, the only cause that it is taken with: interrogation, counters, read, clock and test.
REQUEST_CAUSES = {100: 6, 101: 6, 102: 5, 103: 6, 107: 6}
CODEC = Encoder()

Cause = iec104.CommandResCause


class Refusal(Exception):
    """Its text says what was asked for."""

    def __init__(self, request: bytes, cause: iec104.CommandResCause, asked: str) -> None:
        super().__init__(asked)
        mirrored = bytearray(request)
        mirrored[CAUSE_AT] = request[CAUSE_AT] & TEST | NEGATIVE | cause.value
        self.asdu = bytes(mirrored)
        """The request itself with the negative bit, which needs no knowledge of its type."""


def time_tag(data_time: float) -> iec104.Time:
    """In UTC, where the library would take the host's zone. A time that does not fit is marked invalid."""
    fits = YEAR_2000 <= data_time < YEAR_2100 - 1
    seconds, milliseconds = divmod(round(1000 * (data_time if fits else YEAR_2000)), 1000)
    moment = datetime.fromtimestamp(seconds, UTC)
    return iec104.Time(
        size=iec104.TimeSize.SEVEN,
        milliseconds=1000 * moment.second + milliseconds,
        invalid=not fits,
        substituted=False,
        minutes=moment.minute,
        summer_time=False,
        hours=moment.hour,
        day_of_week=moment.isoweekday(),
        day_of_month=moment.day,
        months=moment.month,
        years=moment.year % 100,
    )


def spontaneous(common_address: int, point: Point, read: PointValue, data_time: float) -> iec104.DataMsg:
    cause = iec104.DataResCause.SPONTANEOUS
    return iec104.DataMsg(
        False, 0, common_address, point.address, _data(point, read), time_tag(data_time), cause
    )


def _data(point: Point, read: PointValue) -> iec104.Data:
    flags = {"invalid": not read.valid, "not_topical": False, "substituted": False, "blocked": False}
    if point.signal.unit is None:
        return iec104.SingleData(iec104.SingleValue(int(read.value)), iec104.IndicationQuality(**flags))
    value = max(-LARGEST_FLOAT, min(read.value, LARGEST_FLOAT))
    quality = iec104.MeasurementQuality(**flags, overflow=value != read.value)
    return iec104.FloatingData(iec104.FloatingValue(value), quality)


def encoded(message: iec104.Msg) -> bytes:
    (asdu,) = CODEC.encode([message])
    return bytes(asdu)


def end_of_initialisation(common_address: int) -> bytes:
    return encoded(
        iec104.InitializationMsg(False, 0, common_address, False, iec104.InitializationResCause.LOCAL_POWER)
    )


def answer(asdu: bytes, settings: Iec104Settings, present: Mapping[int, iec104.DataMsg]) -> list[iec104.Msg]:
    """`present` has each point's last change, by address. Nothing that is asked changes anything.

    Raises Refusal, or any other error for a request that cannot be read.
    """
    type_id, cause, common_address = HEAD.unpack_from(asdu)
    if cause & NEGATIVE:  # to refuse a refusal could go on for ever
        return []
    if common_address not in (settings.common_address, BROADCAST_ADDRESS):
        reason = f"a request for common address {common_address}. Ours is {settings.common_address}"
        raise Refusal(asdu, Cause.UNKNOWN_ASDU_ADDRESS, reason)
    asdu = asdu[: HEAD.size - 2] + settings.common_address.to_bytes(2, "little") + asdu[HEAD.size :]
    if type_id not in REQUEST_CAUSES:
        raise Refusal(asdu, Cause.UNKNOWN_TYPE, f"a request of type {type_id}, which is not served")
    if cause & CAUSE_BITS != REQUEST_CAUSES[type_id]:
        raise Refusal(
            asdu, Cause.UNKNOWN_CAUSE, f"a request of type {type_id} with cause {cause & CAUSE_BITS}"
        )
    (request,) = CODEC.decode(asdu)

    def told(data: iec104.DataMsg, cause: iec104.DataResCause) -> iec104.DataMsg:
        return data._replace(originator_address=request.originator_address, cause=cause)

    match request:
        case iec104.InterrogationMsg() if request.request == STATION_INTERROGATION:
            untagged = {} if settings.time_tags_in_interrogation else {"time": None}
            points = (told(data, iec104.DataResCause.INTERROGATED_STATION) for data in present.values())
            return [
                request._replace(cause=Cause.ACTIVATION_CONFIRMATION),
                *(data._replace(**untagged) for data in points),
                request._replace(cause=Cause.ACTIVATION_TERMINATION),
            ]
        case iec104.ReadMsg() if request.io_address in present:
            return [told(present[request.io_address], iec104.DataResCause.REQUEST)]
        case iec104.ReadMsg():
            raise Refusal(asdu, Cause.UNKNOWN_IO_ADDRESS, f"object {request.io_address}, which is no point")
        case iec104.TestMsg():
            return [request._replace(cause=iec104.ActivationResCause.ACTIVATION_CONFIRMATION)]
    raise Refusal(asdu, Cause.ACTIVATION_CONFIRMATION, "a group, the counters or the setting of the clock")
