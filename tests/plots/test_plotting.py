"""Plots."""

from matplotlib.image import imread
from support import event, render, write_corpus

import hf_bsed

EVENTS = [event("beep", 0.5, 1.5), event("buzz", 3.0, 5.0)]


def test_a_plot_has_curves_events_and_reference(detect):
    figure = hf_bsed.plot(render(EVENTS, 6), model=detect, reference=EVENTS)
    assert sorted(lane.get_ylabel() for lane in figure.axes[1:]) == ["beep", "buzz"]
    names = {text.get_text() for text in figure.legends[0].get_texts()}
    assert names == {"presence", "onset", "offset", "detected", "reference"}
    assert figure.axes[0].get_xlim() == (0, 6)


def test_many_labels_and_long_audio_stay_small(tmp_path):
    events = [event(f"$\\bad{{ {index}$", index, index + 1, 0.5) for index in range(447)]
    figure = hf_bsed.plot(render([], 450), events, path=tmp_path / "a.png")
    assert len(figure.axes) == 13
    assert "435 more labels" in figure.axes[0].get_title("left")
    assert figure.axes[0].images[0].get_array().shape[1] <= 2400
    assert imread(tmp_path / "a.png").shape[0] < 1300


def test_silence_is_dark_and_lanes_without_curves_have_no_axis():
    top, lane, _ = hf_bsed.plot(render([], 6, noise=0), EVENTS).axes
    assert top.images[0].norm(top.images[0].get_array()).max() < 0.1
    assert not len(lane.get_yticks())


def test_other_scripts_get_a_font_or_one_warning(tmp_path, caplog, recwarn):
    figure = hf_bsed.plot(render([], 2), [event("ウグイス", 0, 1)], path=tmp_path / "a.png")
    has_font = len(figure.axes[1].yaxis.label.get_fontfamily()) > 1
    assert caplog.text.count("no installed font") == (not has_font)
    assert not [w for w in recwarn if "Glyph" in str(w)]


def test_overlapping_songs_have_their_names_their_parts_and_a_colour_each():
    labels = ["Parus major_Great Tit", "Siren_Siren", "Dog_Dog", "Dog", *map(str, range(8))]
    songs = [{**event(label, 1, 4), "parts": index + 1, "low": 500, "high": 900} for index, label in enumerate(labels)]
    top, *lanes = hf_bsed.plot(render([], 6), [*songs, {**event("Dog", 5, 5.01, 0), "parts": 3}]).axes
    assert [lane.get_ylabel() for lane in lanes[:4]] == ["Great Tit\nParus major", "Siren", "Dog_Dog", "Dog"]
    assert [[text.get_text() for text in lane.texts] for lane in lanes[:4:3]] == [["1 part"], ["4 parts"]]
    colours = [tuple(lane.collections[0].get_facecolor()[0]) for lane in lanes]
    assert len(set(colours)) == 12
    assert [tuple(box.get_edgecolor()[0]) for box in top.collections] == colours


def test_the_commands_draw(trained, tmp_path, cli):
    folder = write_corpus(tmp_path / "data", 3)
    options = ("--plot", "--reference", folder / "1.txt", "--output", tmp_path / "out")
    assert cli("detect", folder / "1.wav", "--model", trained, *options)[0] == 0
    assert cli("evaluate", folder, "--model", trained, "--plot", tmp_path / "roc.png")[0] == 0
    assert all(imread(path).std() > 0.05 for path in (tmp_path / "out" / "1.png", tmp_path / "roc.png"))
