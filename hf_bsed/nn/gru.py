"""Bidirectional GRUs that run as one batched computation.

On a CPU, `torch.nn.GRU` spends most of a training step on the bookkeeping of small operations. Here both
directions, and any number of independent GRUs, share each operation, and the gradient is written out.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable


class BiGru(nn.GRU):
    """A batch-first bidirectional `torch.nn.GRU`, with the same parameters."""

    def __init__(self, input_size: int, hidden_size: int, num_layers: int = 1) -> None:
        super().__init__(input_size, hidden_size, num_layers, batch_first=True, bidirectional=True)

    def states(self, inputs: Tensor) -> Tensor:
        """`(batch_size, num_frames, input_size)` to `(batch_size, num_frames, 2 * hidden_size)`, outside autocast."""
        if torch.jit.is_tracing():
            return self(inputs)[0]
        if inputs.device.type != "cpu":
            # Under autocast cuDNN would use float16 even for bfloat16, whose gradients nothing scales up.
            with torch.autocast(inputs.device.type, enabled=False):
                return self(inputs.to(self.weight_ih_l0.dtype))[0]  # type: ignore[arg-type]
        return run_together([self], inputs[None])[0]


def run_together(grus: Sequence[BiGru], inputs: Tensor) -> Tensor:
    """Run GRUs of one size, each on its own slice of `(num_grus, batch_size, num_frames, input_size)`."""
    if torch.jit.is_tracing():
        return torch.stack([gru(inputs[index])[0] for index, gru in enumerate(grus)])
    count, batch_size, num_frames, _ = inputs.shape
    weight_dtype = next(grus[0].parameters()).dtype
    dtype = torch.promote_types(weight_dtype, torch.float32)
    states = inputs.to(dtype).transpose(1, 2)
    with torch.autocast(inputs.device.type, enabled=False):
        for layer in range(grus[0].num_layers):
            w_ih, w_hh, b_ih, b_hh = (
                torch.stack([getattr(gru, f"{name}_l{layer}{way}") for way in ("", "_reverse") for gru in grus]).to(
                    dtype
                )
                for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
            )
            both_ways = torch.cat([states, states.flip(1)]).flatten(1, 2)
            gates = torch.baddbmm(b_ih[:, None], both_ways, w_ih.mT).view(2 * count, num_frames, batch_size, -1)
            forwards, backwards = _Recurrence.apply(gates.transpose(0, 1), w_hh, b_hh).transpose(0, 1).chunk(2)
            states = torch.cat([forwards, backwards.flip(1)], dim=-1)
    return states.transpose(1, 2).to(weight_dtype)


class _Recurrence(torch.autograd.Function):
    """The GRU recurrence on projected inputs, `(num_frames, num_grus, batch_size, 3 * hidden_size)`."""

    @staticmethod
    def forward(ctx: Any, gates: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        num_frames, count, batch_size, _ = gates.shape
        size = weight.shape[-1]
        states = gates.new_zeros(num_frames + 1, count, batch_size, size)
        # Each matrix product lands on top of what is known beforehand: the biases and the gates' inputs.
        summed = gates.new_empty(gates.shape).copy_(bias[:, None])
        summed[..., : 2 * size] += gates[..., : 2 * size]
        candidate = gates[..., 2 * size :].clone(memory_format=torch.contiguous_format)
        switches = gates.new_empty(num_frames, count, batch_size, 2 * size)
        reset, update = switches.chunk(2, dim=-1)
        recurrent = summed[..., 2 * size :]
        transposed = weight.mT.contiguous()
        views = (
            states[:-1],
            states[1:],
            summed,
            summed[..., : 2 * size],
            switches,
            reset,
            update,
            recurrent,
            candidate,
        )
        for old, new, total, logits, both, r, z, hidden, n in zip(*(view.unbind() for view in views), strict=True):
            total.baddbmm_(old, transposed)
            both.copy_(logits).sigmoid_()
            torch.lerp(n.addcmul_(r, hidden).tanh_(), old, z, out=new)
        ctx.save_for_backward(weight, states, reset, update, recurrent, candidate)
        return states[1:]

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        weight, states, reset, update, recurrent, candidate = ctx.saved_tensors
        by_candidate = (1 - update) * (1 - candidate.square())
        by_update = (states[:-1] - candidate) * update * (1 - update)
        by_recurrent = by_candidate * reset
        d_summed = torch.stack([by_recurrent * recurrent * (1 - reset), by_update, by_recurrent], dim=-2)
        d_states = grad.clone(memory_format=torch.contiguous_format)
        flat = d_summed.flatten(-2)
        parts, wholes, spread, ds, zs = (v.unbind() for v in (d_summed, flat, d_states[..., None, :], d_states, update))
        for t in range(len(ds) - 1, -1, -1):
            parts[t].mul_(spread[t])
            if t:
                ds[t - 1].addcmul_(ds[t], zs[t]).baddbmm_(wholes[t], weight)
        d_weight = flat.transpose(0, 1).flatten(1, 2).mT @ states[:-1].transpose(0, 1).flatten(1, 2)
        d_bias = flat.sum(0).sum(1)
        torch.mul(d_states, by_candidate, out=d_summed[..., 2, :])
        return flat, d_weight, d_bias
