"""HSM3 (Yoshinaga et al., 2024): for each label, a mixture of two-state hidden semi-Markov models.

Boundary `t` lies before frame `t`, so a clip of T frames has T + 1. Only the ratio of the two states'
emissions matters, so inactive frames emit 1 and active ones that ratio.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from .targets import Targets

_NEXT_ACTIVE = 0.01  # the probability that the segment after any other is active
_IMPOSSIBLE = -1e9


class Posterior(NamedTuple):
    """Log terms, `(batch_size, num_labels, num_components, ...)`, from which every posterior follows.

    An active segment from boundary `u` to `v` has, summed over components, the posterior
    `exp(opens[1, u] + duration[v - u - 1] + closes[1, v])`; an inactive one has `exp(opens[0, u] + closes[0, v])`.
    `presence` is the frame posterior, `(batch_size, num_frames, num_labels)`.
    """

    presence: Tensor
    opens: Tensor
    closes: Tensor
    duration: Tensor


def _sweep(enter: Tensor, leave: Tensor, duration: Tensor) -> tuple[Tensor, Tensor]:
    """Log mass of all paths up to each boundary, and of those whose last segment is active.

    `enter` and `leave` are `(2, ..., num_boundaries)`: what a segment of each state pays at its two ends.
    """
    total = torch.zeros_like(enter[0, ..., 0])
    inactive = torch.full_like(total, _IMPOSSIBLE)
    recent = total.new_zeros(*total.shape, 0)
    totals = [total]
    actives = [inactive]
    steps = (enter[0, ..., :-1], enter[1, ..., :-1], leave[0, ..., 1:], leave[1, ..., 1:])
    for enter_off, enter_on, leave_off, leave_on in zip(*(step.unbind(-1) for step in steps), strict=True):
        inactive = torch.logaddexp(inactive, total + enter_off)  # uniform durations need only a running sum
        recent = torch.cat([(total + enter_on)[..., None], recent], dim=-1)[..., : duration.shape[-1]]
        terms = recent + duration[..., : recent.shape[-1]]
        # The top term less its log-softmax is logsumexp, from one fused kernel that is several times faster.
        top = terms.detach().argmax(-1, keepdim=True)
        active = (terms.gather(-1, top) - terms.log_softmax(-1).gather(-1, top))[..., 0] + leave_on
        total = torch.logaddexp(inactive + leave_off, active)
        totals.append(total)
        actives.append(active)
    return torch.stack(totals, dim=-1), torch.stack(actives, dim=-1)


def forward_backward(ratio: Tensor, first_logit: Tensor, duration: Tensor, mixture: Tensor) -> Posterior:
    """Exact posteriors.

    Args:
        ratio: log emission ratio, active over inactive, `(batch_size, num_labels, num_components, num_frames)`.
        first_logit: that the first segment is active, `(num_labels, num_components)`.
        duration: log probabilities of active lengths 1, 2, ..., `(num_labels, num_components, max_frames)`.
        mixture: log weights, `(batch_size, num_labels, num_components)`.
    """
    num_frames = ratio.shape[-1]
    emitted = F.pad(ratio.cumsum(-1), (1, 0))
    later = ratio.new_full((*first_logit.shape, num_frames), math.log(_NEXT_ACTIVE / (1 - _NEXT_ACTIVE)))
    logit = torch.cat([first_logit[..., None], later], dim=-1).expand_as(emitted)
    enter = torch.stack([F.logsigmoid(-logit) - math.log(num_frames), F.logsigmoid(logit) - emitted])
    leave = torch.stack([torch.zeros_like(emitted), emitted])
    both = _sweep(torch.stack([enter, leave.flip(-1)], 1), torch.stack([leave, enter.flip(-1)], 1), duration)
    (before, after), (ending, starting) = ((x[0], x[1].flip(-1)) for x in both)
    weight = mixture[..., None] - before[..., -1:]
    change = ((before + starting + weight).exp() - (ending + after + weight).exp()).sum(2)
    presence = change.cumsum(-1)[..., :-1].clamp(0, 1).transpose(1, 2)
    return Posterior(presence, before + enter + weight, after + leave, duration)


def segment_loss(posterior: Posterior, targets: Targets) -> Tensor:
    """Mean negative log posterior of the true active and inactive segments."""
    active = targets.presence.transpose(1, 2)
    frames = torch.arange(active.shape[-1], device=active.device)
    changes = F.pad(active[..., 1:] != active[..., :-1], (1, 0), value=True)
    age = frames - (changes * frames).cummax(-1).values
    begins = changes | (active & (age % posterior.duration.shape[-1] == 0))  # an overlong event is several segments
    clip, label, first = begins.nonzero(as_tuple=True)
    stop = F.pad(begins[..., 1:], (0, 1), value=True).nonzero()[:, 2] + 1
    state = active[clip, label, first].long()
    terms = posterior.opens[state, clip, label, :, first] + posterior.closes[state, clip, label, :, stop]
    terms = terms + posterior.duration[label, :, (stop - first - 1) * state] * state[:, None]
    counted = targets.valid[clip, first]
    return -(terms.logsumexp(-1) * counted).sum() / counted.sum().clamp_min(1)


def best_segments(posterior: Posterior, count: int) -> Tensor:
    """The `count` most probable active segments of each label that do not overlap.

    They are returned as proposals, `(batch_size, num_frames, num_labels, 2)`: frames from each frame's
    centre to the ends of its segment, and zero outside all segments.
    """
    num_frames = posterior.presence.shape[1]
    longest = posterior.duration.shape[-1]
    closes = F.pad(posterior.closes[1, ..., 1:], (0, longest - 1), value=_IMPOSSIBLE).unfold(-1, longest, 1)
    opens = posterior.opens[1, ..., :-1, None]
    score = torch.stack(
        [(o + c + posterior.duration[:, :, None]).logsumexp(1) for o, c in zip(opens, closes, strict=True)]
    )
    frames = torch.arange(num_frames, device=score.device)
    stops = frames[:, None] + torch.arange(1, longest + 1, device=score.device)
    proposals = score.new_zeros(*score.shape[:3], 2)
    for _ in range(count):
        top, index = score.flatten(2).max(-1, keepdim=True)
        first = index // longest
        stop = stops.flatten()[index]
        inside = (frames >= first) & (frames < stop) & (top > _IMPOSSIBLE / 2)
        proposals += inside[..., None] * torch.stack([frames + 0.5 - first, stop - frames - 0.5], dim=-1)
        score.masked_fill_((frames < stop)[..., None] & (stops > first[..., None]), _IMPOSSIBLE)
    return proposals.transpose(1, 2)


class Hsm3Head(nn.Module):
    """Frame embeddings to HSM3 posteriors. Active segments last at most `max_frames`."""

    def __init__(self, width: int, num_labels: int, max_frames: int, num_components: int = 8) -> None:
        super().__init__()
        self.shape = (num_labels, num_components)
        self.max_frames = max_frames
        self.emission = nn.Linear(width, 2 * num_labels * num_components)
        self.attention = nn.Linear(width, 1)
        self.mixture = nn.Linear(width, num_labels * num_components)
        self.first_logit = nn.Parameter(torch.empty(self.shape))
        self.log_shape = nn.Parameter(torch.empty(self.shape))
        self.log_scale = nn.Parameter(torch.empty(self.shape))
        self.longest_logit = nn.Parameter(torch.empty(self.shape))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Spread the components' typical lengths over the allowed range."""
        nn.init.constant_(self.first_logit, -2.0)
        nn.init.constant_(self.log_shape, math.log(4.0))
        nn.init.uniform_(self.log_scale, math.log(self.max_frames / 64), math.log(self.max_frames / 8))
        nn.init.constant_(self.longest_logit, -4.0)

    def forward(self, embeddings: Tensor, valid: Tensor) -> Posterior:
        """`embeddings` is `(batch_size, num_frames, width)`; frames that are not `valid` are held inactive."""
        emission = self.emission(embeddings).float().unflatten(-1, (2, *self.shape))
        ratio = (emission[:, :, 1] - emission[:, :, 0]).masked_fill(~valid[..., None, None], -10.0)
        attention = self.attention(embeddings).masked_fill(~valid[..., None], -1e4).softmax(1)
        mixture = self.mixture((attention * embeddings).sum(1)).float().unflatten(-1, self.shape).log_softmax(-1)
        lengths = torch.arange(1, self.max_frames + 1, device=embeddings.device)
        shape = self.log_shape.exp()[..., None]
        scale = self.log_scale.exp()[..., None]
        gamma = ((shape - 1) * lengths.log() - lengths / scale).log_softmax(-1)
        longest = self.longest_logit[..., None]
        at_longest = F.logsigmoid(longest) + torch.where(lengths < self.max_frames, _IMPOSSIBLE, 0)
        duration = torch.logaddexp(F.logsigmoid(-longest) + gamma, at_longest)
        return forward_backward(ratio.permute(0, 2, 3, 1), self.first_logit.float(), duration.float(), mixture)
