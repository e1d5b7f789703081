"""Run the parts of a job on several threads, handing them over in native code.

Waking a thread takes as long as a whole sweep over a small matrix. So between jobs the helpers stay
awake for a moment and watch a board, on which the leader posts the next one. The leader takes parts
from the front and the helpers from the back. Nobody waits for a helper that has taken none, so a
busy machine costs little, and the leader returns only when all parts are done: Ctrl-C cannot free
an array that is still being written.
"""

import ctypes
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache as memoised
from itertools import chain
from queue import SimpleQueue

from formc.codegen import cache
from formc.codegen.jit import Host, address_of
from formc.process import after_fork

#: A part is a call of `function(words, a, b, c, d, e)` with this many integers of its own.
PART_SIZE = 5
#: How often an idle helper looks at the board before it sleeps. That takes about a millisecond.
PATIENCE = 2000

_POINTER, _INTEGER = ctypes.c_void_p, ctypes.c_int64
TASK = _POINTER, *[_INTEGER] * PART_SIZE

# The board: the open parts as front << 32 | back; how many are done; whether it is in use; how many
# helpers may join, or -1 to send them to sleep; and the job's function, words, parts and results.
_ALLOWED = 18
_CODE = """
%board = type { i64, [15 x i64], i64, i64, i64, ptr, ptr, ptr, ptr }

define internal void @run(ptr %function, ptr %words, ptr %parts, ptr %results, i64 %k) nounwind {
  %row = getelementptr [5 x i64], ptr %parts, i64 %k
  %part = load [5 x i64], ptr %row
  %a = extractvalue [5 x i64] %part, 0
  %b = extractvalue [5 x i64] %part, 1
  %c = extractvalue [5 x i64] %part, 2
  %d = extractvalue [5 x i64] %part, 3
  %e = extractvalue [5 x i64] %part, 4
  %result = call i64 %function(ptr %words, i64 %a, i64 %b, i64 %c, i64 %d, i64 %e)
  %place = getelementptr i64, ptr %results, i64 %k
  store i64 %result, ptr %place
  ret void
}

; Run one open part, if there is one. The job is read only after that, when it cannot end.
define internal i1 @take(ptr %open, i1 %leads) nounwind {
entry:
  br label %look
look:
  %both = load atomic i64, ptr %open monotonic, align 8
  %front = lshr i64 %both, 32
  %back = and i64 %both, 4294967295
  %any = icmp ult i64 %front, %back
  br i1 %any, label %claim, label %none
claim:
  %step = select i1 %leads, i64 4294967296, i64 -1
  %fewer = add i64 %both, %step
  %outcome = cmpxchg ptr %open, i64 %both, i64 %fewer acquire monotonic
  %won = extractvalue { i64, i1 } %outcome, 1
  br i1 %won, label %work, label %look
work:
  %last = sub i64 %back, 1
  %k = select i1 %leads, i64 %front, i64 %last
  %posted = getelementptr %board, ptr %open, i64 0, i32 5
  %job = load [4 x ptr], ptr %posted
  %function = extractvalue [4 x ptr] %job, 0
  %words = extractvalue [4 x ptr] %job, 1
  %parts = extractvalue [4 x ptr] %job, 2
  %results = extractvalue [4 x ptr] %job, 3
  call void @run(ptr %function, ptr %words, ptr %parts, ptr %results, i64 %k)
  %done = getelementptr %board, ptr %open, i64 0, i32 2
  %before = atomicrmw add ptr %done, i64 1 release
  ret i1 true
none:
  ret i1 false
}

; While another thread leads the team, this one runs its parts alone.
define i64 @formc_lead(ptr %open, ptr %yield, ptr %function, ptr %words, ptr %parts,
                       ptr %results, i64 %count, i64 %helpers) nounwind {
entry:
  %done = getelementptr %board, ptr %open, i64 0, i32 2
  %used = getelementptr %board, ptr %open, i64 0, i32 3
  %allowed = getelementptr %board, ptr %open, i64 0, i32 4
  %posted = getelementptr %board, ptr %open, i64 0, i32 5
  %was = atomicrmw xchg ptr %used, i64 1 acquire
  %free = icmp eq i64 %was, 0
  br i1 %free, label %post, label %alone
alone:
  %k = phi i64 [0, %entry], [%next, %alone]
  call void @run(ptr %function, ptr %words, ptr %parts, ptr %results, i64 %k)
  %next = add i64 %k, 1
  %more = icmp ult i64 %next, %count
  br i1 %more, label %alone, label %end
post:
  %job1 = insertvalue [4 x ptr] undef, ptr %function, 0
  %job2 = insertvalue [4 x ptr] %job1, ptr %words, 1
  %job3 = insertvalue [4 x ptr] %job2, ptr %parts, 2
  %job = insertvalue [4 x ptr] %job3, ptr %results, 3
  store [4 x ptr] %job, ptr %posted
  store atomic i64 0, ptr %done monotonic, align 8
  store atomic i64 %helpers, ptr %allowed monotonic, align 8
  store atomic i64 %count, ptr %open release, align 8
  br label %work
work:
  %took = call i1 @take(ptr %open, i1 true)
  br i1 %took, label %work, label %wait
wait:
  %finished = load atomic i64, ptr %done acquire, align 8
  %all = icmp eq i64 %finished, %count
  br i1 %all, label %leave, label %pause
pause:
  call void %yield()
  br label %wait
leave:
  store atomic i64 0, ptr %used release, align 8
  br label %end
end:
  ret i64 0
}

define i64 @formc_help(ptr %open, ptr %yield, i64 %number, i64 %patience) nounwind {
entry:
  %allowed = getelementptr %board, ptr %open, i64 0, i32 4
  br label %look
look:
  %left = phi i64 [%patience, %entry], [%patience, %work], [%less, %pause]
  %helpers = load atomic i64, ptr %allowed monotonic, align 8
  %dismissed = icmp slt i64 %helpers, 0
  br i1 %dismissed, label %end, label %ask
ask:
  %wanted = icmp ult i64 %number, %helpers
  br i1 %wanted, label %work, label %pause
work:
  %took = call i1 @take(ptr %open, i1 false)
  br i1 %took, label %look, label %pause
pause:
  call void %yield()
  %less = sub i64 %left, 1
  %tired = icmp eq i64 %less, 0
  br i1 %tired, label %end, label %look
end:
  ret i64 0
}
"""


class Parts:
    """Calls of a native `function`, which differ in the integers after its first argument."""

    def __init__(
        self, host: Host, function: Callable[..., int], parts: Sequence[Sequence[int]]
    ) -> None:
        self._host, self._function = host, function
        self._parts = [(*part, *[0] * (PART_SIZE - len(part))) for part in parts]
        if len(parts) > 1:
            self._address = address_of(function)
            self._table = (_INTEGER * (PART_SIZE * len(parts)))(*chain(*self._parts))
            self._results = _INTEGER * len(parts)

    def __call__(self, words: bytes | ctypes.Array, threads: int) -> list[int]:
        """What each call returns."""
        count = len(self._parts)
        if count == 1:
            return [self._function(words, *self._parts[0])]
        if count == 0 or threads == 1:
            return [self._function(words, *part) for part in self._parts]
        team, results, helpers = _team(self._host), self._results(), min(threads, count) - 1
        team.wake(helpers)
        team.lead(*team.place, self._address, words, self._table, results, count, helpers)
        return results[:]


def dismiss() -> None:
    """Send idle helpers to sleep at once, so that another library's threads get their cores."""
    for board in _boards:
        board[_ALLOWED] = -1


_boards: list[ctypes.Array] = []


class _Team:
    def __init__(self, host: Host) -> None:
        code = cache.remembered(cache.key(host.identity, _CODE), lambda: host.compile(_CODE))
        self.lead = host.load(code, "formc_lead", *[_POINTER] * 6, _INTEGER, _INTEGER, lasting=True)
        self._help = host.load(
            code, "formc_help", _POINTER, _POINTER, _INTEGER, _INTEGER, lasting=True
        )
        _boards.append(board := (_INTEGER * 32)())
        self.place = board, address_of(_yield_processor())
        #: The bell of each helper, and the numbers of those that wait for theirs.
        self._bells: list[SimpleQueue[None]] = []
        self._asleep: set[int] = set()

    def wake(self, helpers: int) -> None:
        while len(self._bells) < helpers:
            bell: SimpleQueue[None] = SimpleQueue()
            self._bells.append(bell)
            arguments = self._bells.index(bell), bell
            thread = threading.Thread(target=self._serve, args=arguments, name="formc", daemon=True)
            with suppress(RuntimeError):  # Where no thread can start, the leader does the work.
                thread.start()
        for number in list(self._asleep) if self._asleep else ():
            if number < helpers:
                self._bells[number].put(None)

    def _serve(self, number: int, bell: SimpleQueue[None]) -> None:
        while True:
            self._help(*self.place, number, PATIENCE)
            self._asleep.add(number)
            bell.get()
            self._asleep.discard(number)
            while not bell.empty():
                bell.get()


_team = memoised(_Team)
after_fork(_team.cache_clear)


def _yield_processor() -> Callable[[], object]:
    """A wait calls this, so that it gives way to threads that have work."""
    if sys.platform == "win32":
        return ctypes.windll.kernel32.SwitchToThread
    return ctypes.CDLL(None).sched_yield
