"""The examples in the README and the manual run, except those marked `<!-- not run: reason -->`."""

import itertools
import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, assert_same_events, event, render, write_corpus, write_wav
from tiny_classifiers import onnx_classifier, with_range_model

import hf_bsed
from hf_bsed.audio.sources import read_audio
from hf_bsed.classifiers.loading import load_classifier
from hf_bsed.core.bundled import EXAMPLE
from hf_bsed.training import run
from hf_bsed.training.recipe import Recipe, recipe_names

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: .+ -->\n)?```(bash|python)\n((?s:.*?))```")
WITH_EXAMPLES = [
    page
    for page in PAGES
    if any(not skip for skip, _, _ in BLOCK.findall(page.read_text("utf-8")))
    and page.name != "trainer.md"  # it pushes, so tests/training/test_for_trainer.py runs it
]


@pytest.fixture
def desk(trained, tmp_path, monkeypatch):
    """The files that the examples mention. BirdNET is a stand-in, and training is cut to two small steps."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(trained, "my-model")
    shutil.copytree(write_corpus(tmp_path / "recordings", 10), "audio", ignore=shutil.ignore_patterns("*.txt"))
    hf_bsed.write_labels({row["filename"]: row["events"] for row in hf_bsed.load_dataset("recordings")}, "test.tsv")
    rows = hf_bsed.load_dataset("test.tsv")
    tags = "".join(f"{row['filename']},{e['label']}\n" for row in rows for e in row["events"] or [{"label": ""}])
    Path("tags.tsv").write_text("filename,label\n" + tags)
    Path("checks.tsv").write_text("filename,onset,offset,label,verdict\n0.wav,0,1,beep,wrong\n")
    for site, hour in itertools.product(("pond", "wood"), "56"):
        write_wav(Path("field", site, f"20240501_0{hour}3000.wav"), np.tile(read_audio(EXAMPLE, 16_000), 2))
    Path("examples.csv").write_text("filename,onset,offset,label\npond/20240501_053000.wav,0.5,1.8,wren\n")
    Path("field/checks.tsv").write_text("filename,onset,offset,label,verdict\nwood/20240501_053000.wav,3,5,wren,wrong")
    Path("sites.csv").write_text("site,lat,lon\npond,48.8,2.3\nwood,48.4,2.7\n")
    Path("results").mkdir()
    Path("results/all.csv").write_text("file,start,end,label,score\npond/20240501_053000.wav,0,3,wren,0.9\n")
    write_wav(tmp_path / "street.wav", read_audio(EXAMPLE, 16_000))
    for label in ("beep", "buzz"):
        write_wav(tmp_path / "sounds" / label / "a.wav", render([event(label, 0.2, 1)], 2))
    birdnet = load_classifier(with_range_model(onnx_classifier(tmp_path / "pipers.onnx", name="birdnet")))
    monkeypatch.setattr("hf_bsed.classifiers.classification.load_classifier", lambda *_: birdnet)
    resolve, short = run.resolve, {"steps": 2, "batch_size": 2, "evaluations": 1}
    monkeypatch.setattr(
        run, "resolve", lambda recipe, *rest, **more: resolve(recipe.model_copy(update=short), *rest, **more)
    )


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, desk, cli):
    names = {}
    for skip, language, code in BLOCK.findall(page.read_text("utf-8")):
        if skip:
            continue
        if language == "python":
            exec(code, names)
            continue
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            if program not in ("pip", "python"):  # installing and testing are what brought us here
                status, _, errors = cli(*arguments)
                assert (program, status) == ("hf-bsed", 0), errors


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor


def test_every_setting_and_recipe_is_documented():
    text = (ROOT / "docs" / "recipes.md").read_text("utf-8")
    assert not [name for name in [*Recipe.model_fields, *recipe_names()] if f"`{name}`" not in text]


@pytest.mark.parametrize("model", ["default", "trained"])
def test_the_decoder_in_the_manual_gives_the_events_of_detect(model, trained, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    assert cli("export", trained if model == "trained" else model, "--output=default.onnx")[0] == 0
    detect = hf_bsed.load("default.onnx")
    facts = json.loads(Path("default.onnx.json").read_bytes())
    (code,) = (
        code
        for _, language, code in BLOCK.findall((ROOT / "docs/export.md").read_text("utf-8"))
        if language == "python"
    )
    size, rng, count = round(facts["window_length"] * facts["sampling_rate"]), np.random.default_rng(0), 0
    sounds = [read_audio(EXAMPLE, 16_000), render([event("beep", 1, 2), event("buzz", 2.5, 7)], 9)]
    for _ in range(12):
        mixture = sum(np.roll(sound, rng.integers(len(sound))) * rng.uniform(0, 1) ** 2 for sound in 2 * sounds)
        write_wav(Path("street.wav"), mixture[: size - rng.integers(8000)])
        exec(code, names := {})
        assert_same_events(names["events"], detect("street.wav"), score=1e-5)
        count += len(names["events"])
    assert count > 12
