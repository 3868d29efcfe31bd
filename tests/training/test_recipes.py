"""Settings as people type them."""

import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import TINY, corpus

import hf_bsed
from hf_bsed.cli.common import parse_settings
from hf_bsed.training import store
from hf_bsed.training.recipe import load_recipe

BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 60))


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("learning_rate=1E-3", 0.001),
        ("steps=1e3", 1000),
        ('steps="1200"', 1200),
        ("steps=0100", 100),
        ("classes={bird: [007, no]}", {"bird": ["007", "no"]}),
        ("encoder_options={dropout: 1e-1, depths: [0, 1, 1, 1]}", {"dropout": 0.1, "depths": [0, 1, 1, 1]}),
        ("card={limits: Some text, data: 2024-05-01}", {"limits": ["Some text"], "data": "2024-05-01"}),
        ("mixed_precision=no", "no"),
        ("proposal_network=None", None),
        ("balanced=Yes", True),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_values_mean_what_they_say(tmp_path, typed, value, encoding):
    (tmp_path / "r.yaml").write_bytes(f"# Grün\r\n\r\n{typed.replace('=', ': ', 1)}  \r\n".encode(encoding))
    for recipe in (load_recipe(**parse_settings([typed])), load_recipe(tmp_path / "r.yaml")):
        assert getattr(recipe, typed.partition("=")[0]) == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("steps: 1\nseed: 2\nsteps: 3", "line 3: steps is given twice"),
        (BOMB, "aliases"),
        ("card: &a {x: *a}", "aliases"),
        ("steps: " + "[" * 5000, "nests"),
        ("steps: 1.5", "steps cannot be"),
        ("learning_rate: 0,001", "learning_rate cannot be '0,001'"),
        ("learning_rate: nan", "learning_rate cannot be"),
        ("card: !!python/object:os.system {}", "not valid YAML"),
        ("#" * 300_000, "limit for a recipe"),
    ],
    ids=lambda value: value[:16],
)
def test_what_is_unclear_or_endless_is_refused(tmp_path, content, message):
    (tmp_path / "r.yaml").write_text(content)
    with pytest.raises(hf_bsed.BsedError, match=rf"r\.yaml.*{message}"):
        load_recipe(tmp_path / "r.yaml")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"encoder_options": {"dropuot": 0.1}}, "Did you mean 'dropout'"),
        ({"encoder_options": {"dropout": "some"}}, "dropout cannot be 'some'"),
        ({"card": {"data": object()}}, "card cannot be"),
        ({"device": "gpu"}, "no device 'gpu'"),
    ],
)
def test_slips_show_before_any_audio_is_read(tmp_path, monkeypatch, settings, message):
    monkeypatch.delattr(store, "read_blocks")
    with pytest.raises(hf_bsed.BsedError, match=message):
        hf_bsed.train(corpus(2), tmp_path / "m", **settings)
    assert not (tmp_path / "m").exists()


def test_a_date_in_the_card_is_saved(tmp_path):
    hf_bsed.train(corpus(3), tmp_path, **TINY, steps=1, card={"data": datetime.date(2024, 5, 1), "limits": "Only owls"})
    assert all(text in (tmp_path / "README.md").read_text() for text in ("2024-05-01", "\n- Only owls\n"))


@given(
    st.lists(
        st.sampled_from([*"[]{}:,&*!-#'\"\n\t |>?", "steps", "card", "classes", "a", "1e3", "<<", "!!int "]),
        max_size=14,
    )
)
def test_any_text_gives_a_recipe_or_our_error(tmp_path_factory, pieces):
    (path := tmp_path_factory.getbasetemp() / "fuzz.yaml").write_text("".join(pieces))
    try:
        assert load_recipe(path).batch_size == 16
    except hf_bsed.BsedError as error:
        assert "fuzz.yaml" in str(error)
