"""Points as the library's messages, and the answer to each request (IEC 60870-5-101, section 7)."""

from collections.abc import Mapping
from datetime import UTC, datetime

from hat.drivers import iec104

from modewatch.egress.iec104.points import Point, PointValue
from modewatch.model.settings.protocols import Iec104Settings

BROADCAST_ADDRESS = 0xFFFF
STATION_INTERROGATION = 20
LARGEST_FLOAT = 3.4e38
YEAR_2000, YEAR_2100 = 946_684_800, 4_102_444_800  # a time tag has two digits for the year

Cause = iec104.CommandResCause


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


def answer(
    request: iec104.Msg, settings: Iec104Settings, present: Mapping[int, iec104.DataMsg]
) -> list[iec104.Msg]:
    """`present` has each point's last change, by address. Nothing that is asked changes anything."""
    if isinstance(request, iec104.DataMsg | iec104.InitializationMsg):
        return []
    if request.asdu_address not in (settings.common_address, BROADCAST_ADDRESS):
        return [_refusal(request, Cause.UNKNOWN_ASDU_ADDRESS)]
    request = request._replace(asdu_address=settings.common_address)

    def told(data: iec104.DataMsg, cause: iec104.DataResCause) -> iec104.DataMsg:
        return data._replace(originator_address=request.originator_address, cause=cause)

    match request:
        case iec104.InterrogationMsg(cause=iec104.CommandReqCause.ACTIVATION):
            if request.request != STATION_INTERROGATION:
                return [_refusal(request, Cause.ACTIVATION_CONFIRMATION)]
            cause = iec104.DataResCause.INTERROGATED_STATION
            untagged = {} if settings.time_tags_in_interrogation else {"time": None}
            return [
                request._replace(cause=Cause.ACTIVATION_CONFIRMATION),
                *(told(data, cause)._replace(**untagged) for data in present.values()),
                request._replace(cause=Cause.ACTIVATION_TERMINATION),
            ]
        case iec104.InterrogationMsg():
            return [_refusal(request, Cause.UNKNOWN_CAUSE)]
        case iec104.ReadMsg() if request.io_address in present:
            return [told(present[request.io_address], iec104.DataResCause.REQUEST)]
        case iec104.ReadMsg():
            return [_refusal(request, Cause.UNKNOWN_IO_ADDRESS)]
        case iec104.TestMsg():
            return [request._replace(cause=iec104.ActivationResCause.ACTIVATION_CONFIRMATION)]
        case iec104.ClockSyncMsg() | iec104.CounterInterrogationMsg():
            return [_refusal(request, Cause.ACTIVATION_CONFIRMATION)]
    return [_refusal(request, Cause.UNKNOWN_TYPE)]


def is_refusal(answers: list[iec104.Msg]) -> bool:
    first = answers[0] if answers else None
    return first is None or isinstance(first, iec104.ReadMsg) or getattr(first, "is_negative_confirm", False)


def _refusal(request: iec104.Msg, cause: iec104.CommandResCause) -> iec104.Msg:
    negative = {"is_negative_confirm": True} if "is_negative_confirm" in request._fields else {}
    return request._replace(cause=cause.value, **negative)
