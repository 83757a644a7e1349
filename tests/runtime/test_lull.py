from types import SimpleNamespace

import pytest

from modewatch.runtime import lull


@pytest.mark.parametrize(
    ("frames_ms", "comes_ms"),
    [([-10, 10, 11, 12, 13], 14.3), ([-2], 0), ([-500], 0), ([at / 2 for at in range(-5, 99)], 25.3)],
    ids=["after the next round", "one has just ended", "no frames", "frames that never pause"],
)
async def test_when_it_comes(monkeypatch, frames_ms, comes_ms):
    pause, now_ms = lull.Lull(), 0.0

    async def sleep(seconds):
        nonlocal now_ms
        now_ms += 1100 * seconds
        pause.frame_s = max(at for at in frames_ms if at <= now_ms) / 1000

    await sleep(0)
    monkeypatch.setattr(lull, "asyncio", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(lull, "time", SimpleNamespace(monotonic=lambda: now_ms / 1000))
    await pause.comes()
    assert now_ms == pytest.approx(comes_ms)
