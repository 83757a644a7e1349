"""The frames of one IDCODE: its configuration in force, and the data that waits for another."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby

from modewatch.alignment.stamps import StampRepair
from modewatch.c37118.config import Config
from modewatch.c37118.config_frames import Fragments
from modewatch.c37118.decoder import Decoder
from modewatch.c37118.frames import Frame, Kind
from modewatch.model.block import Block, Floats

# Lost frames and rounded stamps never put this many steps in a row off the stated rate.
STEPS_OFF_RATE = 20
RATE_TOLERANCE = 0.1  # under the 17 % between 50 and 60 a second


class Stream:
    """With `patient`, as for a file, odd stamps always wait for the next ones. `repairs` counts them."""

    def __init__(
        self, compile: Callable[[Config], Decoder | None], repairs: Counter[str], patient: bool
    ) -> None:
        self.config: Config | None = None
        self.frame: Frame | None = None
        """The one that `config` was read from."""
        self.fragments = Fragments()
        self.decoder: Decoder | None = None
        self.has_data = False
        self.borrows = False
        """Whether its configuration came from another origin."""
        self.held: list[bytes] = []
        self.held_bytes = 0
        self.in_doubt = False
        """Whether the data suggests that the configuration has changed."""
        self.announcing: bool | None = None
        """Whether its last frame said that the configuration changes."""
        self.newest = 0.0
        """That frame's stamp."""
        self._compile = compile
        self._new_repair = partial(StampRepair, repairs, patient=patient)
        self._repair = self._new_repair()
        self._late: list[Block] = []  # what waited for its stamps when the configuration changed
        self._is_compiled = False
        self._off_rate = 0

    def configure(self, config: Config, frame: Frame) -> None:
        self.in_doubt = False
        if config != self.config and not self._says_less(config, frame):
            self.config, self.frame = config, frame
            self.decoder, self._is_compiled, self.announcing, self._off_rate = None, False, None, 0
            self._late, self._repair = self.flush(), self._new_repair()

    def _says_less(self, config: Config, frame: Frame) -> bool:
        """CFG-1 lists what a device could send, and CFG-2 lacks the long names and scales of CFG-3."""
        if self.config is None or self.frame is None or frame.kind in (self.frame.kind, Kind.CFG3):
            return False
        if frame.kind is Kind.CFG1:
            return True
        return self.frame.kind is Kind.CFG3 and _outline(config) == _outline(self.config)

    def decode(self, frames: list[bytes], can_ask: bool) -> list[Block]:
        """Holds the frames that do not fit and, if it `can_ask` for a configuration, those in doubt."""
        self.has_data = True
        if self.config and not self._is_compiled:
            self.decoder, self._is_compiled = self._compile(self.config), True
        blocks, self._late = self._late, []
        for size, group in groupby(frames, len):
            run = list(group)
            if self.decoder is None or size != self.decoder.frame_bytes:
                self.in_doubt = True
            elif not (can_ask and self.in_doubt):
                block, run = self._until_change(self.decoder, run, can_ask)
                blocks += map(self._with_true_rate, self._repair.push(block))
            self.held += run
            self.held_bytes += size * len(run)
        return blocks

    @property
    def is_steady(self) -> bool:
        """Whether nothing waits or is in doubt, so that `decode_next` may be used."""
        is_known = self.decoder is not None and self.config is not None and self.config.rate_hz is not None
        is_troubled = self.held or self.in_doubt or self._late or self._off_rate
        return is_known and self._repair.is_calm and not is_troubled

    def decode_next(self, frame: bytes, channels: tuple[str, ...], delay_s: float) -> Block | None:
        """None unless it is one interval after the last, with no news. It must then be given to `decode`."""
        assert self.decoder
        block = self.decoder.decode((frame,), channels)
        time, (announces,) = block.times.item(), self.decoder.announcing
        is_next = abs((time - self.newest) * (block.rate_hz or 0) - 1) < RATE_TOLERANCE
        if not (is_next and announces == self.announcing and self._repair.passes(block, time)):
            return None
        self.newest = time
        if delay_s:
            block.times[0] = time - delay_s
        return block

    def skip_to(self, time: float, values: Floats) -> None:
        """Others have decoded its frames up to this snapshot, and `decode_next` would have taken each."""
        self.newest = time
        self._repair.skip_to(time, values)

    def flush(self) -> list[Block]:
        """The frames that wait for later stamps to bear theirs out."""
        late, self._late = self._late, []
        return late + self._repair.flush()

    def release(self) -> list[bytes]:
        held, self.held, self.held_bytes, self.in_doubt = self.held, [], 0, False
        return held

    def _until_change(self, decoder: Decoder, run: list[bytes], can_ask: bool) -> tuple[Block, list[bytes]]:
        """STAT's change bit rises after a change in the 2005 version, and falls at it in that of 2011."""
        block = decoder.decode(run)
        announcing = decoder.announcing
        before = announcing[0] if self.announcing is None else self.announcing
        self.announcing = announcing[-1]
        if not can_ask or (not before) not in announcing:
            return block, []
        edge = announcing.index(not before)
        self.in_doubt = True
        return block.rows(slice(edge)), run[edge:]

    def _with_true_rate(self, block: Block) -> Block:
        """A rate that the stamps belie is left out, so that it is read from them."""
        newest = float(block.times[-1])
        steps = (newest - self.newest) * (block.rate_hz or 0) / len(block)
        self.newest = newest
        before = self._off_rate
        if abs(steps - 1) < RATE_TOLERANCE:
            self._off_rate = 0
        elif len(block) > 2 and block.rate_hz:  # one gap among many frames says nothing of the rate
            is_off = abs((block.times[1:] - block.times[:-1]) * block.rate_hz - 1) >= RATE_TOLERANCE
            self._off_rate = before + len(block) if is_off.all() else 0
        else:
            self._off_rate += len(block)
        if self._off_rate < STEPS_OFF_RATE:
            return block
        self.in_doubt |= before < STEPS_OFF_RATE
        return replace(block, rate_hz=None)


def _outline(config: Config) -> object:
    return config.data_rate, [(p.id_code, p.change_count, p.format, p.data_bytes) for p in config.pmus]
