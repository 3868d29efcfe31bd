import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from hf_bsed.nn import red


def recurrence(start_logits, end_logits):
    """The definition, frame by frame, in float64."""
    starts, ends = start_logits.double(), end_logits.double()
    on, off, frames = torch.zeros_like(starts[:, 0]), torch.ones_like(starts[:, 0]), []
    for s, no_s, e, no_e in zip(*(x.sigmoid().unbind(1) for x in (starts, -starts, ends, -ends)), strict=True):
        onset, offset = s * off, e * on
        on, off = onset + no_e * on, offset + no_s * off
        frames.append((on, onset, offset, off))
    return [torch.stack(values, 1) for values in zip(*frames, strict=True)]


def compare(start, end, tolerance, transform=lambda x: x):
    start.requires_grad_(), end.requires_grad_()
    weights = torch.randn(4, *start.shape, dtype=torch.float64)
    results = []
    for function in (red, recurrence):
        outputs = transform(torch.stack(tuple(function(start, end))).double())
        results.append(
            (outputs, *torch.autograd.grad((outputs * weights[:, :, -outputs.shape[2] :]).sum(), (start, end)))
        )
    for ours, expected in zip(*results, strict=True):
        torch.testing.assert_close(ours, expected, atol=tolerance, rtol=tolerance)


@given(st.integers(1, 70), st.sampled_from([1, 3, 600]), st.sampled_from([1, 10, 100]), st.integers(0, 99))
def test_values_and_gradients_equal_the_recurrence(num_frames, num_labels, scale, seed):
    torch.manual_seed(seed)
    start, end = (torch.rand(2, 2, num_frames, num_labels) * 2 - 1) * scale
    compare(start.double(), end.double(), 1e-10)
    compare(start, end, 2e-5)


@pytest.mark.parametrize(("dtype", "scale", "tolerance"), [(torch.float64, 100, 1e-8), (torch.float32, 35, 1e-3)])
def test_logarithms_stay_accurate(dtype, scale, tolerance):
    torch.manual_seed(0)
    start, end = (torch.rand(2, 2, 50, 3, dtype=dtype) * 2 - 1) * scale
    compare(start, end, tolerance, lambda x: x[:, :, 1:].log())  # nothing can end in frame 0


@pytest.mark.slow
def test_a_hundred_thousand_frames():
    torch.manual_seed(0)
    start, end = torch.rand(2, 1, 100_000, 2) * 2 - 1
    for logits in (start, end):  # one label switches violently, the other remembers for thousands of frames
        logits[..., 0] *= 100
        logits[..., 1] -= 10
    compare(start, end, 1e-4)


def test_saturated_logits_keep_their_gradient():
    start = torch.full((1, 1, 1), -100.0, requires_grad=True)
    red(start, start.detach()).presence.log().sum().backward()
    assert start.grad.item() == pytest.approx(1)


def test_a_frame_wise_model_lifts_exactly():
    logits = torch.randn(2, 250, 5) * 5
    torch.testing.assert_close(red(logits, -logits).presence, logits.sigmoid())


def test_float32_under_autocast():
    logits = torch.randn(1, 9, 2).bfloat16()
    with torch.autocast("cpu"):
        assert red(logits, logits).presence.dtype == torch.float32


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match=r"\(2, 3\)"):
        red(torch.zeros(2, 3), torch.zeros(2, 3))
