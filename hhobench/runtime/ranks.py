"""The processes that share one solve, and their messages, by MPI. On one rank nothing here sends anything.

All ranks must call these functions in the same order, from the thread that entered `using_ranks`. So a condition that
guards such a call must itself be the same on all ranks.
"""

import os
import pickle
import sys
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hhobench.runtime.arrays import Floats, Indices, offsets_of

T = TypeVar("T")
# MPI spins while it waits, which starves any other work on the core. So after this many seconds a rank sleeps, for a
# share of the time that it has waited.
_BEFORE_SLEEP, _SLEEP_SHARE, _LONGEST_SLEEP = 5e-4, 0.05, 2e-3
_abandoned: list[Any] = []  # MPI may still write to the buffers of an operation that a failure cut short.


@dataclass
class Traffic:
    """What this process has sent so far, and the processor time that it spent waiting."""

    messages: int = 0
    bytes: int = 0
    exchanges: int = 0
    collectives: int = 0
    gatherings: int = 0  # those collectives that bring an object from every rank
    gathered_bytes: int = 0  # that collectives have brought here
    waiting_seconds: float = 0.0


traffic = Traffic()


class _FailedElsewhere(BaseException):
    pass


@dataclass(frozen=True)
class _Group:
    work: Any
    alarms: Any  # a second communicator, on which a rank that fails tells the others, or None


_group: ContextVar[_Group | None] = ContextVar("ranks", default=None)


def _wait(requests: list[Any], alarms: Any = None, buffers: Any = None) -> None:
    test = type(requests[0]).Testall if requests else lambda _: True
    if test(requests):
        return
    start, before = time.perf_counter(), time.thread_time()
    while not test(requests):
        if (waited := time.perf_counter() - start) < _BEFORE_SLEEP:
            os.sched_yield()
        elif alarms is not None and alarms.Iprobe():
            _abandoned.append((requests, buffers))
            raise _FailedElsewhere
        else:
            time.sleep(min(_SLEEP_SHARE * waited, _LONGEST_SLEEP))
    traffic.waiting_seconds += time.thread_time() - before


def _duplicate(communicator: Any) -> Any:
    copy, request = communicator.Idup()
    _wait([request])
    return copy


def _portable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _shared_failure(alarms: Any, error: BaseException) -> BaseException:
    """Stop the other ranks, and agree on the error of the lowest one that failed."""
    is_own, me, nothing = not isinstance(error, _FailedElsewhere), alarms.Get_rank(), bytearray()
    requests = [alarms.Isend(nothing, other) for other in range(alarms.Get_size() * is_own)]
    with _in_group(_Group(alarms, None)):
        errors = from_all(_portable(error) if is_own else None)
    failed = [other for other, each in enumerate(errors) if each is not None]
    _wait(requests + [alarms.Irecv(nothing, other) for other in failed])
    return error if failed[0] == me else errors[failed[0]]  # type: ignore[return-value]


@contextmanager
def _in_group(group: _Group | None) -> Iterator[None]:
    token = _group.set(group)
    try:
        yield
    finally:
        _group.reset(token)


@contextmanager
def using_ranks(communicator: Any) -> Iterator[None]:
    """Share the enclosed work among the ranks of an mpi4py communicator. If one of them raises, all do."""
    if communicator.Get_size() == 1:
        with alone():
            yield
        return
    group = _Group(_duplicate(communicator), _duplicate(communicator))
    try:
        with _in_group(group):
            yield
        _wait([group.work.Ibarrier()], group.alarms)
    except BaseException as error:
        if (shared := _shared_failure(group.alarms, error)) is error:
            raise
        raise shared from None
    group.work.Free()
    group.alarms.Free()


def alone() -> Any:
    """A context for work that concerns only this rank."""
    return _in_group(None)


@contextmanager
def among(takes_part: bool) -> Iterator[None]:
    """The ranks that take part share the enclosed work, and are numbered anew. Each of the others is `alone`."""
    if (group := _group.get()) is None or (count := total(int(takes_part))) == rank_count():
        yield
        return
    part = group.work.Split(int(takes_part)) if count > 1 else None
    with _in_group(_Group(part, group.alarms) if part and takes_part else None):
        yield
    if part:
        part.Free()


def on_first(count: int) -> Any:
    return among(rank() < count)


def is_spread() -> bool:
    return _group.get() is not None


def rank() -> int:
    return group.work.Get_rank() if (group := _group.get()) else 0


def rank_count() -> int:
    return group.work.Get_size() if (group := _group.get()) else 1


def _count_collective(found: Any) -> None:
    traffic.collectives += 1
    traffic.gathered_bytes += found.nbytes


def _reduce(group: _Group, values: Any, is_sum: bool) -> Floats:
    """The calling lines are reduced too. Ranks that are out of step would otherwise mix up their numbers."""
    from mpi4py import MPI

    caller = sys._getframe(2)
    place = caller.f_lineno + 10_000 * (caller.f_back or caller).f_lineno
    given = np.concatenate([np.ravel(values), (place, -place)], dtype=np.float64)
    found = np.empty_like(given)
    _count_collective(found)
    _wait([group.work.Iallreduce(given, found, MPI.SUM if is_sum else MPI.MAX)], group.alarms, (given, found))
    if not found[-2] == -found[-1] == place * (group.work.Get_size() if is_sum else 1):
        raise RuntimeError(f"The ranks are out of step, in {caller.f_code.co_qualname}.")
    return found[:-2]


def _like(values: T, found: Floats) -> T:
    given = np.asarray(values)
    found = found.reshape(given.shape).astype(given.dtype, copy=False)
    return found if isinstance(values, np.ndarray) else found.tolist()  # type: ignore[return-value]


def total(values: T) -> T:
    """The sum over the ranks of a number, or of each entry of an array or a list."""
    return _like(values, _reduce(group, values, True)) if (group := _group.get()) else values


def _extreme(values: Any, sign: int) -> Any:
    """MPI's maximum may lose a NaN on some ranks, so those are counted apart."""
    signed = sign * np.ravel(values).astype(np.float64)
    return np.concatenate([np.where(np.isnan(signed), np.inf, signed), np.isnan(signed)])


def greatest(values: T) -> T:
    if (group := _group.get()) is None:
        return values
    found, is_nan = np.split(_reduce(group, _extreme(values, 1), False), 2)
    return _like(values, np.where(is_nan, np.nan, found))


def least(values: T) -> T:
    if (group := _group.get()) is None:
        return values
    found, is_nan = np.split(_reduce(group, _extreme(values, -1), False), 2)
    return _like(values, np.where(is_nan, np.nan, -found))


def anywhere(flags: Any) -> bool:
    """Whether any of the flags is set on any rank."""
    found = bool(np.any(flags))
    return bool(_reduce(group, found, True)[0]) if (group := _group.get()) else found


def everywhere(flags: Any) -> bool:
    found = bool(np.all(flags))
    return not _reduce(group, not found, True)[0] if (group := _group.get()) else found


def sums_by(labels: Indices, weights: Any = None, count: int = 0) -> Floats:
    """`numpy.bincount` over all ranks, for labels that mean the same on each. It has ``count`` entries at least."""
    count = greatest(max(count, int(labels.max(initial=-1)) + 1)) if is_spread() else count
    return total(np.bincount(labels, weights, count).astype(np.float64, copy=False))


def exchange(outgoing: Mapping[int, Any], incoming: Mapping[int, Any]) -> None:
    """Send contiguous arrays to some ranks, and fill those that come from some. Both ends know the sizes."""
    if (group := _group.get()) is None:
        assert not outgoing and not incoming, "The ranks of this piece are no longer joined."
        return
    requests = [group.work.Irecv(array, other) for other, array in incoming.items()]
    requests += [group.work.Isend(array, other) for other, array in outgoing.items()]
    traffic.exchanges, traffic.messages = traffic.exchanges + 1, traffic.messages + len(outgoing)
    traffic.bytes += sum(array.nbytes for array in outgoing.values())
    _wait(requests, group.alarms, (outgoing, incoming))


def _packed(value: Any) -> Any:
    return np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)


def deliver(outgoing: Mapping[int, T]) -> dict[int, T]:
    """Send any objects to some ranks. Returns those sent to this one, by ascending rank."""
    if (group := _group.get()) is None:
        return dict(outgoing)
    me, (sizes, coming) = rank(), np.zeros((2, rank_count()), np.int64)
    packed = {int(other): _packed(value) for other, value in outgoing.items() if other != me}
    sizes[list(packed)] = [len(each) for each in packed.values()]
    _count_collective(coming)
    _wait([group.work.Ialltoall(sizes, coming)], group.alarms, (sizes, coming))
    exchange(packed, incoming := {int(at): np.empty(coming[at], np.uint8) for at in np.flatnonzero(coming)})
    found = {other: pickle.loads(each.data) for other, each in incoming.items()}
    return dict(sorted((found | {me: outgoing[me]} if me in outgoing else found).items()))


def _gathered(group: _Group, own: Any, label: int = 0) -> tuple[Any, Indices, Indices]:
    """All ranks' bytes in order, and each rank's count of them and its label."""
    header, headers = np.array([len(own), label], np.int64), np.empty(2 * rank_count(), np.int64)
    _count_collective(headers)
    _wait([group.work.Iallgather(header, headers)], group.alarms, (header, headers))
    sizes = headers[::2].copy()
    _count_collective(found := np.empty(sizes.sum(), np.uint8))
    _wait([group.work.Iallgatherv(own, (found, sizes))], group.alarms, (own, found))
    return found, sizes, headers[1::2]


def from_all(value: T) -> list[T]:
    """Each rank's value, which should be small. For arrays, `stacked` is quicker on many ranks."""
    if (group := _group.get()) is None:
        return [value]
    found, sizes, _ = _gathered(group, _packed(value))
    traffic.gatherings += 1
    return [pickle.loads(found.data[start:]) for start in offsets_of(sizes)[:-1].tolist()]


def stacked(rows: Any) -> Any:
    """The ranks' arrays of numbers, joined along the first axis."""
    rows = np.ascontiguousarray(rows)
    if (group := _group.get()) is None:
        return rows
    kind = zlib.crc32(repr((rows.dtype.str, rows.shape[1:])).encode())
    found, _, kinds = _gathered(group, rows.ravel().view(np.uint8), kind)
    if (kinds != kind).any() or not all(rows.shape[1:]):
        return np.concatenate(from_all(rows))
    return found.view(rows.dtype).reshape(-1, *rows.shape[1:])


def from_first(value: T) -> T:
    """The value that rank 0 gives."""
    if (group := _group.get()) is None:
        return value
    return pickle.loads(_gathered(group, _packed(value) if rank() == 0 else np.zeros(0, np.uint8))[0].data)
