"""From the stream of one switched port to correlations."""

from dataclasses import replace

import numpy as np

from gr_espar.antenna.manifold import Manifold
from gr_espar.doa.channel import Channel, design_channel
from gr_espar.doa.folding import fold, snapshot_share, state_matrix
from gr_espar.doa.powers import measure_powers
from gr_espar.doa.results import Coherence, Correlation, Health
from gr_espar.doa.separation import separate
from gr_espar.doa.settings import ESTIMATE_SECONDS, Settings
from gr_espar.errors import EsparError
from gr_espar.limits import LIMITS
from gr_espar.switching.cutter import Cut, Cutter
from gr_espar.switching.schedule import Schedule
from gr_espar.switching.stream import Chunk, Frame

# Shorter periods are taken several at a time, which leaves enough lines to spare those near 0 Hz.
_LEAST_PERIOD = 32
_LONGEST_SLOW_PERIOD = 1024


class Correlator:
    """Gives one correlation for each `settings.cycles` cycles and each channel, however the stream is cut.

    timing: the antenna's manifold, to recover switch timing from a stream that has no marks.
    """

    def __init__(
        self,
        schedule: Schedule,
        sample_rate: float,
        settings: Settings | None = None,
        timing: Manifold | None = None,
    ) -> None:
        self._settings = settings = settings or Settings()
        if not 0 < sample_rate < np.inf:
            raise EsparError(f"the sample rate must be more than 0, not {sample_rate}")
        self._sample_rate, self._states = sample_rate, len(schedule)
        usable = int(schedule.dwell.min()) - schedule.guard
        if (settings.repeat or 0) > usable:
            raise EsparError(
                f"the waveform repeats every {settings.repeat} samples, "
                f"but the schedule's shortest dwell has only {usable} after its guard"
            )
        room = min(usable // 2 - 1, usable - (settings.repeat or 0))
        self._channels: list[Channel | None] = [
            design_channel(*channel, sample_rate, room) for channel in settings.channels
        ] or [None]
        # Two cycles are the fewest that show a carrier offset or a change of level well.
        cycles = max(2, round(ESTIMATE_SECONDS * sample_rate / schedule.cycle_length))
        cycles = min(cycles, max(1, LIMITS["samples in one estimate"] // 16 // schedule.cycle_length))
        self._cutter = Cutter(schedule, settings.cycles or cycles)
        self._timing = None
        if timing is not None:
            from gr_espar.switching.timing import TimingRecovery

            self._timing = TimingRecovery(schedule, timing)

    def push(self, chunk: Chunk) -> list[Correlation]:
        """Take in the next chunk, and give the correlations that it completes."""
        if chunk.samples.ndim != 1:
            raise EsparError(f"a switched antenna gives one channel, and this input has {len(chunk.samples)}")
        return self._cut(self._timing.push(chunk) if self._timing else [chunk])

    def flush(self) -> list[Correlation]:
        """Give what is left when the stream ends."""
        found = self._cut(self._timing.flush() if self._timing else [])
        return found + self._correlate(self._cutter.flush())

    def _cut(self, chunks: list[Chunk]) -> list[Correlation]:
        return self._correlate([cut for chunk in chunks for cut in self._cutter.push(chunk)])

    def _correlate(self, cuts: list[Cut]) -> list[Correlation]:
        return [self._correlate_channel(cut, channel) for cut in cuts for channel in self._channels]

    def _correlate_channel(self, cut: Cut, channel: Channel | None) -> Correlation:
        empty = Correlation(
            cut.stop / self._sample_rate,
            np.full(self._states, np.nan),
            channel=channel.offset if channel else None,
            health=Health(cut.frame is not None, cut.discarded_cycles, cut.gaps),
        )
        if cut.frame is None:
            return empty
        frame = channel.select(cut.frame) if channel else cut.frame
        powers = measure_powers(frame)
        coherence = None
        if self._settings.repeat or self._settings.narrowband:
            filled = frame if powers.filled.all() else frame.take(powers.filled)
            coherence = _coherence(filled, self._settings.repeat)
        return replace(
            empty, powers=powers.values, errors=powers.errors, noise=powers.noise, coherence=coherence
        )


def _coherence(frame: Frame, repeat: int | None) -> Coherence:
    """The matrix of a waveform that repeats or, with no `repeat`, is slow: that repeats at any period."""
    states, shortest = len(frame.dwells), min(dwell.shape[1] for dwell in frame.dwells)
    if not len(frame) or shortest < (repeat or 1):
        return Coherence(np.zeros((states, states), complex), 0)
    if repeat:
        period = repeat * max(1, min(-(-_LEAST_PERIOD // repeat), shortest // (4 * repeat)))
    else:
        period = int(np.clip(shortest // 4, 1, _LONGEST_SLOW_PERIOD))
    mean = sum(dwell.sum() for dwell in frame.dwells) / sum(dwell.size for dwell in frame.dwells)
    frame = replace(frame, dwells=tuple(dwell - np.complex64(mean) for dwell in frame.dwells))
    near_dc = period < 3 or (not repeat and _is_near_dc(frame, period))

    folded = fold(frame, period, near_dc)
    # A carrier near 0 Hz cannot be told from the receiver's DC offset, except that the offset is the same
    # in every state. So that one direction is given up.
    if not folded.steady and (separated := separate(frame, period, folded.turn, near_dc)):
        return folded.coherence(*separated, np.ones(states) if near_dc else None)
    matrix = state_matrix(folded.spectra)
    snapshots = folded.spectra[:, 0].size * snapshot_share(folded.spectra, matrix)
    blind = np.exp(-1j * folded.turn / period * folded.times) if near_dc else None
    return folded.coherence(matrix, snapshots, folded.noise, blind)


def _is_near_dc(frame: Frame, period: int) -> bool:
    """Whether much of the signal lies within two lines of 0 Hz."""
    rows = np.concatenate([dwell[:8, :period] for dwell in frame.dwells])
    powers = np.sum(np.abs(np.fft.fft(rows)) ** 2, axis=0)
    above_noise = powers - np.median(powers) * (period > 8)
    return bool(above_noise[[-2, -1, 0, 1, 2]].sum() > 0.2 * above_noise.sum())
