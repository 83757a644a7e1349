"""Messages to fill a page or a report with."""

from modewatch.model.messages import (
    Action,
    Alarm,
    Forced,
    Incident,
    Mode,
    Modes,
    SourceShare,
    Status,
    SustainedSwing,
)

NOON = 1_750_075_200.0  # 2025-06-16 12:00:00 UTC
OPERATOR, PASSWORD = "Pult Süd", "pässword: long"
SHAPE = {"G1": (0.6, 178), "G2": (0.45, -174), "G3": (1, 0), "G4": (0.9, 4)}


def mode(id="m1", frequency_hz=0.58, damping_pct=9.0, shape=SHAPE, **fields):
    return Mode(
        id=id,
        frequency_hz=frequency_hz,
        damping_pct=damping_pct,
        damping_ci_pct=(damping_pct - 1.5, damping_pct + 1.5),
        window_s=600,
        amplitude=0.002,
        estimates={},
        shape={
            f"{name}.freq": {"magnitude": size, "angle_deg": angle} for name, (size, angle) in shape.items()
        },
        **fields,
    )


def forced(source="G2"):
    shares = {source: 1, "G1": -0.2, "G3": -0.5}
    return Forced(
        id="f1",
        frequency_hz=0.8,
        amplitude=0.012,
        channel=f"{source}.freq",
        harmonics=[2.4],
        source=source,
        ranking=[SourceShare(station=station, energy=energy) for station, energy in shares.items()],
    )


def swing(source="G2", **fields):
    usual = {
        "id": "f1",
        "frequency_hz": 0.8,
        "since": NOON - 20,
        "amplitude": 12,
        "unit": "MW",
        "channel": f"{source}.T1.p",
        "cause": "forced",
        "evidence": {"steadiness": 9.5, "harmonics": -0.4},
        "source_terminal": "T1",
        "source_outside": False,
        "likely_control": "governor",
        "ranking": forced(source).ranking,
        "terminals": [{"station": source, "terminal": "T1", "energy": 1}],
        "shape": mode().shape,
    }
    return SustainedSwing(source=source, **usual | fields)


def modes(*found, time=NOON, zone="north", forced=(), swings=()):
    return Modes(
        zone=zone, time=time, modes=list(found or [mode()]), forced=list(forced), oscillations=list(swings)
    )


def status(state="running", *, time=NOON, zone="north", **fields):
    usual = {"rate_hz": 50, "stations": 4, "stations_lost": [], "channels_lost": [], "stations_unlocked": []}
    return Status(zone=zone, time=time, state=state, **usual | fields)


def alarm(state="raised", *, time=NOON, zone="north", **fields):
    usual = {
        "id": "low_damping-1",
        "sequence": {"raised": 1, "changed": 2, "cleared": 3}[state],
        "kind": "low_damping",
        "severity": "warning",
        "since": time - 20,
        "frequency_hz": 0.58,
        "mode": "m1",
        "source": None,
        "text": "The 0.58 Hz mode is poorly damped: reduce the transfer.",
    }
    return Alarm(zone=zone, time=time, state=state, **usual | fields)


def incident(state="raised", **fields):
    figures = alarm(state).model_dump(exclude={"type", "mode", "ranking", "incident"})
    return Incident(**figures | {"id": "i1", "alarms": [figures["id"]]} | fields)


def action(kind="acknowledge", **fields):
    usual = {"id": f"{kind}-1", "incident": "i1", "by": "desk 1", "at": NOON, "severity": "warning"}
    return Action(kind=kind, **{"zone": "north", "time": NOON} | usual | fields)
