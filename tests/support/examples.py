"""Messages to fill a page or a report with."""

from modewatch.model.messages import Alarm, Forced, Mode, Modes, SourceShare, Status

NOON = 1_750_075_200.0  # 2025-06-16 12:00:00 UTC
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


def modes(*found, time=NOON, zone="north", forced=()):
    return Modes(zone=zone, time=time, modes=list(found or [mode()]), forced=list(forced))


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
