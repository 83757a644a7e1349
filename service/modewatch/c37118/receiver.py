"""Frames of any kind and IDCODE in, blocks out. Sockets, MQTT and captures all end here."""

from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import partial
from itertools import groupby

from modewatch.c37118.config import Config
from modewatch.c37118.config_frames import parse_config
from modewatch.c37118.decoder import Decoder
from modewatch.c37118.frames import Frame, FrameError, Kind, decode_text
from modewatch.c37118.stream import Stream
from modewatch.model.block import Block
from modewatch.model.health import no_faults
from modewatch.model.limits import MAX_CHANNELS, MAX_RATE_HZ, MAX_STREAMS

# Data that waits for its configuration, which a spontaneous sender repeats once a minute.
MAX_HELD_BYTES = 8 * 2**20
# Configurations and their fragments, of all streams together. 1,000 large PMUs take 1 MB.
MAX_CONFIG_BYTES = 4 * 2**20
LISTED_STATIONS = 4  # in a complaint

Key = tuple[Hashable, int]  # where the frames come from, and their IDCODE


class Receiver:
    """Takes the IDCODEs in `id_codes`, or else all. With `can_ask`, its owner watches `in_doubt`.

    `accepts_flagged` says of a station whether its samples count whatever its flags say. A receiver of a
    file is `patient`: a frame with an odd stamp may always wait for the next ones.
    """

    def __init__(
        self,
        id_codes: Collection[int] = (),
        faults: dict[str, int] | None = None,
        *,
        can_ask: bool = False,
        accepts_flagged: Callable[[str], bool] | None = None,
        patient: bool = False,
    ) -> None:
        self.faults = no_faults() if faults is None else faults
        self.streams: dict[Key, Stream] = {}
        self.configurations = 0
        """How many have come, repeats included."""
        self.header = ""
        self.complaint = ""
        """Why frames were last skipped, with the remedy."""
        self.repairs = Counter[str]()
        """Stamps that were put right, by cause."""
        self.coordinates: dict[str, tuple[float, float]] = {}
        """By station, where its configuration gives them. Each change makes a new dictionary."""
        self._id_codes, self._can_ask = id_codes, can_ask
        self._accepts_flagged, self._patient = accepts_flagged, patient
        self._held_bytes = self._config_bytes = 0
        self._last_configured: dict[int, Stream] = {}
        self._stations: set[str] = set()
        self._channels = 0

    @property
    def in_doubt(self) -> bool:
        return any(stream.in_doubt for stream in self.streams.values())

    def flagged(self, least_share: float) -> str:
        """Says which PMUs have flagged more than this share of their frames as invalid, with the remedy."""
        shares = {
            station: count / decoder.frames
            for decoder in self._decoders()
            for station, count in decoder.flagged.items()
            if count > least_share * decoder.frames
        }
        if not shares:
            return ""
        how_many = "all" if min(shares.values()) == 1 else f"up to {100 * max(shares.values()):.3g} % of the"
        remedy = ". If the samples are sound, set accept_flagged for the station" * (
            max(shares.values()) > 0.5
        )
        return f"STAT flags {how_many} frames of {_listed(list(shares))} as invalid{remedy}"

    def deviating(self) -> str:
        """Says which PMUs' frequencies are not read as they are sent."""
        stations = [station for decoder in self._decoders() for station in decoder.deviating]
        return f"FREQ of {_listed(stations)} is read as a deviation from the nominal frequency" * bool(
            stations
        )

    def _decoders(self) -> list[Decoder]:
        return [stream.decoder for stream in self.streams.values() if stream.decoder]

    def take(self, frames: Iterable[bytes], origin: Hashable = None) -> list[Block]:
        """Frames as the splitter gives them. `origin` tells apart senders that use the same IDCODE."""
        blocks: list[Block] = []
        runs: dict[bytes, list[bytes]] = {}
        for is_data, group in groupby(frames, lambda frame: frame[1] >> 4 == 0):
            for frame in group:
                if is_data:
                    runs.setdefault(frame[4:6], []).append(frame)
                else:
                    blocks += self._read(Frame.parse(frame), origin)
            for id_code, run in runs.items():
                blocks += self._decode(run, (origin, int.from_bytes(id_code)))
            runs.clear()
        return blocks

    def settle(self) -> list[Block]:
        """Stops waiting for configurations: what is held is read with those in force, or dropped."""
        return [
            block for stream in self.streams.values() for block in (*self._release(stream), *stream.flush())
        ]

    def _stream(self, key: Key, frame_count: int) -> Stream | None:
        if stream := self.streams.get(key):
            return stream
        if self._id_codes and key[1] not in self._id_codes:
            self._skip("foreign", f"it sends as IDCODE {key[1]}. Put id={key[1]} in the URL", frame_count)
        elif len(self.streams) >= MAX_STREAMS:
            self._skip("refused", f"it has over {MAX_STREAMS} streams. Split the source", frame_count)
        else:
            stream = self.streams[key] = Stream(partial(self._compile, key), self.repairs, self._patient)
        return stream

    def _decode(self, frames: list[bytes], key: Key) -> list[Block]:
        if (stream := self._stream(key, len(frames))) is None:
            return []
        if stream.config is None and (lender := self._last_configured.get(key[1])):
            self._lend(lender, stream)
        before = stream.held_bytes
        blocks = stream.decode(frames, self._can_ask)
        self._held_bytes += stream.held_bytes - before
        if stream.held_bytes > before and stream.config is None:
            self.complaint = self.complaint or (
                f"IDCODE {key[1]} sends data but no configuration. Set the device to send CFG-2"
            )
        return blocks + self.settle() if self._held_bytes > MAX_HELD_BYTES else blocks

    def _read(self, frame: Frame, origin: Hashable) -> list[Block]:
        if frame.kind is Kind.COMMAND or (stream := self._stream((origin, frame.id_code), 1)) is None:
            return []
        if frame.kind is Kind.HEADER:
            self.header = decode_text(frame.body)
            return []
        before = _config_bytes(stream)
        try:
            if self._config_bytes + len(frame.body) > MAX_CONFIG_BYTES + before:
                self._skip("refused", f"its configurations pass {MAX_CONFIG_BYTES} bytes. Split the source")
            elif whole := stream.fragments.add(frame) if frame.kind is Kind.CFG3 else frame:
                return self._configure(stream, whole)
        except FrameError as error:
            self._skip("corrupt", f"its {frame.kind.name} cannot be read: {error}. Check the device")
        finally:
            self._config_bytes += _config_bytes(stream) - before
        return []

    def _configure(self, stream: Stream, frame: Frame) -> list[Block]:
        is_repeat = stream.frame and (stream.frame.kind, stream.frame.body) == (frame.kind, frame.body)
        config = stream.config if is_repeat and stream.config else parse_config(frame)
        self.configurations += 1
        self.complaint = ""
        self._last_configured[frame.id_code] = stream
        self._adopt(stream, config, frame)
        stream.borrows = False
        blocks = self._release(stream)
        if not stream.has_data:
            for (_, id_code), other in self.streams.items():
                if id_code == frame.id_code and other.has_data and (other.borrows or not other.config):
                    self._lend(stream, other)
                    blocks += self._release(other)
        return blocks

    def _lend(self, lender: Stream, stream: Stream) -> None:
        """A configuration may come another way than its data: on its own topic, or by TCP beside UDP."""
        if lender.config and lender.frame and not lender.has_data:
            self._adopt(stream, lender.config, lender.frame)
            stream.borrows = True

    def _adopt(self, stream: Stream, config: Config, frame: Frame) -> None:
        decoder = stream.decoder
        stream.configure(config, frame)
        if decoder and stream.decoder is None:
            self._stations.difference_update(decoder.stations)
            self._channels -= len(decoder.channels)

    def _compile(self, key: Key, config: Config) -> Decoder | None:
        if (config.rate_hz or 0) > MAX_RATE_HZ:
            rate = f"{config.data_rate} frames a second, over the limit of {MAX_RATE_HZ}"
            self._skip("refused", f"IDCODE {key[1]} sends {rate}. Lower the device's rate")
            return None
        decoder = Decoder(config, self._stations, self._accepts_flagged)
        if self._channels + len(decoder.channels) > MAX_CHANNELS:
            self._skip("refused", f"it has over {MAX_CHANNELS} channels. Split the source")
            return None
        self._stations.update(decoder.stations)
        self._channels += len(decoder.channels)
        places = zip(decoder.stations, config.pmus, strict=True)
        if given := {station: pmu.coordinates for station, pmu in places if pmu.coordinates}:
            self.coordinates = {
                key: at for key, at in self.coordinates.items() if key in self._stations
            } | given
        return decoder

    def _release(self, stream: Stream) -> list[Block]:
        self._held_bytes -= stream.held_bytes
        held = stream.release()
        blocks = stream.decode(held, can_ask=False) if held else []
        misfits = stream.release()
        self.faults["unconfigured"] += len(misfits)
        if misfits and stream.decoder and not blocks:
            sizes = f"{len(misfits[-1])} bytes, and its configuration says {stream.decoder.frame_bytes}"
            self.complaint = f"its data frames have {sizes}. Check the device's CFG-2"
        return blocks

    def _skip(self, fault: str, complaint: str, count: int = 1) -> None:
        self.faults[fault] += count
        self.complaint = complaint


def _config_bytes(stream: Stream) -> int:
    return len(stream.fragments) + (len(stream.frame.body) if stream.frame and not stream.borrows else 0)


def _listed(stations: list[str]) -> str:
    more = len(stations) - LISTED_STATIONS
    return ", ".join(stations[:LISTED_STATIONS]) + (f" and {more} more" if more > 0 else "")
