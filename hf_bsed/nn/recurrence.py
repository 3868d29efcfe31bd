"""The Recurrent Event Detection (RED) layer (Schmid et al., equations 1 and 2).

A frame is a 2 x 2 stochastic matrix that acts on (presence, absence). Multiplying those matrices adds
non-negative terms only, so presence and absence both keep their relative accuracy near zero, and their
logarithms are safe. Frames are paired recursively: log-depth, with linear work.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable


class RedOutput(NamedTuple):
    """Probabilities, each `(batch_size, num_frames, num_labels)`. `absence` is an accurate `1 - presence`."""

    presence: Tensor
    onset: Tensor
    offset: Tensor
    absence: Tensor


def red(start_logits: Tensor, end_logits: Tensor) -> RedOutput:
    """Turn conditional start and end logits into presence, onset and offset probabilities.

    Args:
        start_logits: `(batch_size, num_frames, num_labels)`, that an event starts if none is under way.
        end_logits: the same shape, that an event under way ends.

    Nothing is under way before frame 0. The result is float32 (float64 for float64 input), also under
    autocast. Logits saturate at 40 in float32, where a product of two probabilities would underflow;
    beyond that they still receive the gradient of the limit.
    """
    if start_logits.shape != end_logits.shape or start_logits.ndim != 3:
        raise ValueError(
            "red() takes two tensors of one shape, (batch_size, num_frames, num_labels); "
            f"got {tuple(start_logits.shape)} and {tuple(end_logits.shape)}."
        )
    dtype = torch.promote_types(start_logits.dtype, torch.float32)
    start_logits = start_logits.to(dtype)
    end_logits = end_logits.to(dtype)
    if torch.jit.is_tracing():
        return _outputs(*_forward(start_logits, end_logits)[1:])
    return RedOutput(*_Red.apply(start_logits, end_logits))


def previous(values: Tensor, first: float) -> Tensor:
    """`values` delayed by one frame, with `first` in frame 0."""
    return torch.cat([torch.full_like(values[:, :1], first), values[:, :-1]], dim=1)


def _steps_are_cheap(values: Tensor) -> bool:
    """Whether one frame holds enough work for a CPU that stepping beats pairing."""
    if torch.jit.is_tracing() or values.shape[1] > 1024:  # only pairing corrects the drift of long products
        return False
    return values.device.type == "cpu" and values[:, 0].numel() >= 1024


def _interleave(even: Tensor, odd: Tensor) -> Tensor:
    return torch.stack([even, odd], dim=2).flatten(1, 2)


def _scan(start: Tensor, stay_off: Tensor, end: Tensor, stay_on: Tensor, length: int) -> tuple[Tensor, Tensor]:
    """Presence and absence after each of `length` frames, given the four transition probabilities."""
    if length == 1:
        return start, stay_off
    if _steps_are_cheap(start):
        on = start.clone()
        off = stay_off.clone()
        frames = list(zip(on.unbind(1), off.unbind(1), end.unbind(1), stay_on.unbind(1), strict=True))
        for (was_on, was_off, _, _), (is_on, is_off, ends, stays) in zip(frames, frames[1:], strict=False):
            is_on.mul_(was_off).addcmul_(stays, was_on)
            is_off.mul_(was_off).addcmul_(ends, was_on)
        return on, off
    steps = [start, stay_off, end, stay_on]
    if length % 2:
        steps = [torch.cat([step, step[:, -1:]], dim=1) for step in steps]
    s0, n0, e0, k0 = (step[:, 0::2] for step in steps)
    s1, n1, e1, k1 = (step[:, 1::2] for step in steps)
    s = s1 * n0 + k1 * s0
    n = n1 * n0 + e1 * s0
    e = n1 * e0 + e1 * k0
    k = s1 * e0 + k1 * k0
    from_off = s + n
    from_on = e + k
    on, off = _scan(s / from_off, n / from_off, e / from_on, k / from_on, (length + 1) // 2)
    was_on = previous(on, 0.0)
    was_off = previous(off, 1.0)
    on = _interleave(s0 * was_off + k0 * was_on, on)
    off = _interleave(n0 * was_off + e0 * was_on, off)
    return on[:, :length], off[:, :length]


def _reverse_scan(carry: Tensor, values: Tensor) -> Tensor:
    """Solve `x[t] = values[t] + carry[t + 1] * x[t + 1]`, overwriting `values`."""
    length = values.shape[1]
    if length == 1:
        return values
    if _steps_are_cheap(values):
        xs = values.unbind(1)
        carries = carry.unbind(1)
        for t in range(length - 1, 0, -1):
            xs[t - 1].addcmul_(carries[t], xs[t])
        return values
    pairs = length // 2
    even = values[:, 0::2]
    odd = values[:, 1::2]
    into_even = carry[:, 0::2]
    into_odd = carry[:, 1::2]
    even[:, :pairs].addcmul_(into_odd, odd)
    joined = into_even.clone()
    joined[:, 1:] *= into_odd[:, : length - pairs - 1]
    _reverse_scan(joined, even)
    odd[:, : length - pairs - 1].addcmul_(into_even[:, 1:], even[:, 1:])
    return values


def _forward(start_logits: Tensor, end_logits: Tensor) -> tuple[tuple[Tensor, Tensor], Tensor, Tensor, Tensor, Tensor]:
    limit = -0.46 * math.log(torch.finfo(start_logits.dtype).tiny)
    start_logits = start_logits.clamp(-limit, limit)
    end_logits = end_logits.clamp(-limit, limit)
    start = start_logits.sigmoid()
    end = end_logits.sigmoid()
    stay_off = start_logits.neg_().sigmoid_()
    stay_on = end_logits.neg_().sigmoid_()
    on, off = _scan(start, stay_off, end, stay_on, int(start.shape[1]))
    total = on + off
    return (stay_off, stay_on), start, end, on / total, off / total


def _outputs(start: Tensor, end: Tensor, on: Tensor, off: Tensor) -> RedOutput:
    return RedOutput(on, previous(off, 1.0).mul_(start), previous(on, 0.0).mul_(end), off)


class _Red(torch.autograd.Function):
    """RED with its gradient as one more scan, which spares autograd a graph over the frames."""

    @staticmethod
    def forward(ctx: Any, start_logits: Tensor, end_logits: Tensor) -> tuple[Tensor, ...]:
        stays, start, end, on, off = _forward(start_logits, end_logits)
        out = _outputs(start, end, on, off)
        ctx.save_for_backward(*stays, start, end, out.onset, out.offset)
        ctx.set_materialize_grads(False)
        return tuple(out)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *grads: Tensor | None) -> tuple[Tensor, Tensor]:
        stay_off, stay_on, start, end, onset, offset = ctx.saved_tensors
        d_on, d_onset, d_offset, d_off = grads
        total = torch.zeros_like(start) if d_on is None else d_on.clone(memory_format=torch.contiguous_format)
        if d_off is not None:
            total -= d_off
        if d_onset is not None:
            total[:, :-1].addcmul_(d_onset[:, 1:], start[:, 1:], value=-1)
        if d_offset is not None:
            total[:, :-1].addcmul_(d_offset[:, 1:], end[:, 1:])
        total = _reverse_scan((stay_off * stay_on).addcmul_(start, end, value=-1), total)
        d_start = total.clone() if d_onset is None else total + d_onset
        d_end = total.neg_() if d_offset is None else total.neg_().add_(d_offset)
        return d_start.mul_(onset).mul_(stay_off), d_end.mul_(offset).mul_(stay_on)
