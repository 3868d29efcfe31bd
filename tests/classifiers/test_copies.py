"""Finding a model's classifier again, after its files were corrected, moved or damaged."""

import shutil

import pytest
from tiny_classifiers import HIGH, LOW, onnx_classifier

from hf_bsed import BsedError
from hf_bsed.classifiers.loading import load_classifier, name_of, source_of
from hf_bsed.storage.downloads import Downloads, download


def test_corrected_labels_count_at_once_and_stay(classifier):
    first = load_classifier(classifier)
    onnx_classifier(classifier, labels=[HIGH, LOW])
    assert load_classifier(None, name_of(first)).description.labels == [HIGH, LOW]
    shutil.rmtree(classifier.parent)
    for again in (load_classifier(None, name_of(first)), load_classifier(source_of(first))):
        assert (again.description.name, again.description.labels) == ("pipers.onnx", [HIGH, LOW])
        assert again.identity != first.identity


@pytest.mark.parametrize("is_given", [False, True])
def test_a_model_does_not_run_at_another_rate_than_it_was_fitted_at(is_given, classifier):
    first = load_classifier(classifier)
    remembered = name_of(first)
    earlier = remembered.model_copy(update={"hearing": None})
    given = classifier if is_given else None
    assert load_classifier(given, earlier).identity == first.identity
    onnx_classifier(classifier, sampling_rate=32_000)
    with pytest.raises(BsedError, match="sampling_rate 16000, now 32000.*Train it again"):
        load_classifier(given, remembered)
    with pytest.raises(BsedError, match="description of pipers.onnx has changed"):
        load_classifier(given, earlier)
    assert load_classifier(None, name_of(load_classifier(classifier))).description.sampling_rate == 32_000
    onnx_classifier(classifier)
    assert {load_classifier(given, name).identity for name in (remembered, earlier)} == {first.identity}


def test_other_weights_in_the_originals_place_are_not_taken(classifier):
    first = load_classifier(classifier)
    onnx_classifier(classifier, gain=2.0, sampling_rate=8000)
    assert load_classifier(None, name_of(first)).identity == first.identity


@pytest.mark.parametrize("name", ["classifier.onnx", "classifier.json"])
@pytest.mark.parametrize("damage", [lambda data: data[:30], lambda data: bytes(len(data)), lambda data: b""])
def test_a_damaged_copy_is_repaired(name, damage, classifier, cache, tmp_path):
    first = load_classifier(classifier)
    file = cache / "classifiers" / first.checksum / name
    whole = file.read_bytes()
    file.write_bytes(damage(whole))
    assert load_classifier(None, name_of(first)).identity == first.identity
    assert file.read_bytes() == whole

    moved = shutil.move(classifier.parent, tmp_path / "moved") / classifier.name
    file.write_bytes(damage(whole))
    with pytest.raises(BsedError, match="pipers.onnx is damaged.*--classifier"):
        load_classifier(None, name_of(first))
    load_classifier(moved)
    assert file.read_bytes() == whole


def test_a_copy_in_the_usual_cache_serves_with_another_too(classifier, tmp_path):
    first = load_classifier(classifier)
    shutil.rmtree(classifier.parent)
    assert load_classifier(None, name_of(first), Downloads(cache_dir=tmp_path / "other")).identity == first.identity


def test_a_mirror_may_be_a_folder(tmp_path):
    (tmp_path / "a + b.pt").write_bytes(b"weights")
    offline = Downloads(local_files_only=True)
    download((tmp_path / "a + b.pt").as_uri(), tmp_path / "cache" / "a.pt", tmp_path / "a.pt", offline)
    assert (tmp_path / "cache" / "a.pt").read_bytes() == b"weights"
    with pytest.raises(BsedError, match="Could not download file:.*c.pt.*by hand"):
        download((tmp_path / "c.pt").as_uri(), tmp_path / "cache" / "c.pt", tmp_path / "c.pt")
