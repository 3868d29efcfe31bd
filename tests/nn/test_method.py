"""Targets, losses, proposal networks, Algorithm 1 and HSM3."""

import itertools
import math

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from hypothesis import given
from hypothesis import strategies as st

from hf_bsed import nn
from hf_bsed.nn import hsm3
from hf_bsed.nn.gru import BiGru, run_together


def encode(rows, num_frames=10, length=None):
    lengths = None if length is None else torch.tensor([length])
    return nn.encode_targets(torch.tensor([[*rows, [-100, 0, 0]]], dtype=torch.float32), num_frames, 1, 0.1, lengths)


@pytest.mark.parametrize(
    ("spans", "presence", "onsets", "offsets"),
    [
        ([(0.12, 0.47)], [1, 2, 3, 4], [1], [5]),
        ([(0.15, 0.35)], [1, 2], [1], [3]),  # boundaries on frame centres
        ([(0.31, 0.33)], [3], [3], [4]),  # shorter than a frame
        ([(0.8, 1.5)], [8, 9], [8], []),
        ([(-1, 0.2)], [0, 1], [0], [2]),
        ([(0.1, 0.3), (0.3, 0.5), (0.2, 0.4)], [1, 2, 3, 4], [1], [5]),
        ([(0.1, 0.41), (0.43, 0.7)], [1, 2, 4, 5, 6], [1, 4], [3, 7]),  # the earlier gives up a frame
        ([(1.0, 2.0), (-2, 0)], [], [], []),
    ],
)
def test_frames_of_events(spans, presence, onsets, offsets):
    targets = encode([[0, *span] for span in spans])
    assert [x.flatten().nonzero().flatten().tolist() for x in targets[:3]] == [presence, onsets, offsets]


def test_durations_reach_the_unrounded_boundaries():
    assert encode([[0, 0.12, 0.47]]).durations[0, 2, 0].tolist() == pytest.approx([0.13, 0.22])


@given(st.lists(st.tuples(st.floats(-1, 3), st.floats(0, 1)), max_size=12), st.floats(0.05, 2))
def test_targets_are_a_path_that_red_can_follow(spans, length):
    targets = encode([[0, start, start + size] for start, size in spans], 20, length)
    presence, onset, offset = (x[0, targets.valid[0], 0].int() for x in targets[:3])
    assert torch.equal((onset - offset).cumsum(0), presence.long())
    assert not (onset & offset).any()
    assert not targets.presence[~targets.valid].any()


def test_losses_follow_the_papers_formulas_and_skip_padding():
    torch.manual_seed(0)
    output, targets = nn.red(*torch.randn(2, 1, 10, 1)), encode([[0, 0.12, 0.47]], length=0.7)

    def focal(p, y):
        return -torch.where(y, (1 - p) ** 2 * p.log(), p**2 * (1 - p).log())[:, :7].mean()

    expected = F.binary_cross_entropy(output.presence[:, :7], targets.presence[:, :7].float())
    torch.testing.assert_close(nn.presence_loss(output, targets), expected)
    expected = focal(output.onset, targets.onset) + focal(output.offset, targets.offset)
    torch.testing.assert_close(nn.boundary_loss(output, targets), expected)
    assert nn.iou_loss(targets.durations / 2, targets).item() == pytest.approx(0.5 / 0.35)
    assert nn.iou_loss(torch.ones(1, 10, 1, 2), encode([])).item() == 0


def test_losses_are_finite_when_the_model_is_certain_and_wrong():
    logits = (torch.randn(2, 1, 10, 1).sign() * 100).requires_grad_()
    output, targets = nn.red(*logits), encode([[0, 0.12, 0.47]])
    loss = nn.presence_loss(output, targets) + 100 * nn.boundary_loss(output, targets)
    loss.backward()
    assert loss.isfinite()
    assert logits.grad.isfinite().all()
    assert logits.grad.abs().max() > 0.01


def test_parameter_counts_are_the_papers():
    assert sum(p.numel() for p in nn.PerClassProposalNetwork(10).parameters()) == 260_500
    assert sum(p.numel() for p in nn.SingleProposalNetwork(447).parameters()) == 4_097_406
    assert sum(p.numel() for p in nn.SharedProposalNetwork().parameters()) == 26_050


def test_batched_grus_equal_torchs():
    grus = [BiGru(3, 5, 2).double() for _ in range(3)]
    inputs = torch.randn(3, 2, 11, 3, dtype=torch.float64, requires_grad=True)
    leaves = [inputs, *(p for gru in grus for p in gru.parameters())]
    results = []
    for states in (run_together(grus, inputs), torch.stack([gru(x)[0] for gru, x in zip(grus, inputs, strict=True)])):
        results.append([states, *torch.autograd.grad(states.sin().sum(), leaves)])
    torch.testing.assert_close(*results)


def test_the_shared_network_may_skip_labels():
    network, curves = nn.SharedProposalNetwork(4), torch.rand(3, 2, 9, 3)
    needed = torch.tensor([[True, False, False], [False, True, True]])
    torch.testing.assert_close(*(network(*curves, n).transpose(1, 2)[needed] for n in (needed, None)))
    rows = []
    network.output.register_forward_hook(lambda _, inputs, output: rows.append(len(output)))
    assert network(*curves, needed & False).requires_grad
    assert rows == [1]


def algorithm_1(presence, durations, step, k, m):
    """As printed in the paper."""
    num_frames, num_labels = presence.shape
    events = []
    for c in sorted(range(num_labels), key=lambda c: -presence[:, c].mean())[:m]:
        centres = [(t + 0.5) * step for t in range(num_frames)]
        order = sorted(range(num_frames), key=lambda t: -presence[t, c])
        proposals = [
            (max(centres[t] - durations[t, c, 0], 0), min(centres[t] + durations[t, c, 1], num_frames * step))
            for t in order
        ]
        for _ in range(k):
            if proposals:
                start, end = proposals[0]
                events.append((c, start, end, np.mean([presence[t, c] for t in order if start <= centres[t] <= end])))
                proposals = [p for p in proposals if not (p[0] < end and p[1] > start)]
    return sorted(events)


@given(st.integers(1, 40), st.integers(1, 6), st.integers(1, 4), st.integers(0, 999))
def test_selection_equals_algorithm_1(num_frames, k, m, seed):
    rng = np.random.default_rng(seed)
    presence = rng.integers(0, 9, (num_frames, 4)) / 8  # with ties
    durations = rng.exponential(0.15, (num_frames, 4, 2))
    found = sorted(nn.select_events(presence, durations, 0.04, k, m))
    np.testing.assert_allclose(found, algorithm_1(presence, durations, 0.04, k, m), atol=1e-9)


@pytest.mark.parametrize("longest", [2, 5])
def test_hsm3_equals_enumeration(longest):
    torch.manual_seed(longest)
    frames, double = 5, {"dtype": torch.float64}
    ratio, first = torch.randn(1, 1, 2, frames, **double) * 3 + 2, torch.randn(1, 2, **double)
    duration, mixture = (
        torch.randn(1, 2, longest, **double).log_softmax(-1),
        torch.randn(1, 1, 2, **double).log_softmax(-1),
    )
    presence, segments = np.zeros(frames), {}
    for k in range(2):
        paths = []
        for cuts in itertools.product([0, 1], repeat=frames - 1):
            edges = [0, *(t + 1 for t, cut in enumerate(cuts) if cut), frames]
            for states in itertools.product([0, 1], repeat=len(edges) - 1):
                path, mass = list(zip(states, edges, edges[1:], strict=False)), 1.0
                for state, u, v in path:
                    active = first[0, k].sigmoid().item() if u == 0 else 0.01
                    if not state:
                        mass *= (1 - active) / frames
                    else:
                        mass *= (
                            active * math.exp(duration[0, k, v - u - 1] + ratio[0, 0, k, u:v].sum())
                            if v - u <= longest
                            else 0
                        )
                paths.append((path, mass))
        total = sum(mass for _, mass in paths) / mixture[0, 0, k].exp().item()
        for path, mass in paths:
            for state, u, v in path:
                presence[u:v] += state * mass / total
                segments[state, u, v] = segments.get((state, u, v), 0) + mass / total
    posterior = hsm3.forward_backward(ratio, first, duration, mixture)
    np.testing.assert_allclose(posterior.presence.flatten(), presence, atol=1e-9)
    expected = -np.mean(np.log([segments[0, 0, 1], segments[1, 1, 3], segments[0, 3, 5]]))
    assert hsm3.segment_loss(posterior, encode([[0, 0.1, 0.3]], frames)).item() == pytest.approx(expected)
    _, u, v = max((key for key in segments if key[0]), key=segments.get)
    assert hsm3.best_segments(posterior, 1)[0, u, 0].tolist() == [0.5, v - u - 0.5]
