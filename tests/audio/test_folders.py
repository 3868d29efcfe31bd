import os
import sys

import numpy as np
import pytest

from hf_bsed.audio.folders import audio_files
from hf_bsed.audio.sources import read_audio
from hf_bsed.audio.wav import encode_wav
from hf_bsed.core.errors import AudioError
from hf_bsed.core.paths import BACKUPS

WAV = encode_wav(np.zeros(800, np.float32), 8_000)


def names(folder):
    return [path.name for path in audio_files(folder)]


def test_videos_are_found_but_not_typescript_or_backups(tmp_path):
    for name in ("a.MTS", "b.wmv", "c.mpg", "d.ts", ".hidden/e.wav", f"{BACKUPS}/f.wav"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(b"G@\0\x10")
    for name, encoding in (("code.ts", "utf-8"), ("code.mts", "utf-16")):
        (tmp_path / name).write_text("Gain.set(1);", encoding)
    assert names(tmp_path) == ["a.MTS", "b.wmv", "c.mpg", "d.ts"]


def test_bad_links_are_listed_and_end_nothing(tmp_path):
    (tmp_path / "z.wav").write_bytes(WAV)
    for name, target in {"self.wav": "self.wav", "broken.wav": "absent", "loop": "loop", "up": "."}.items():
        (tmp_path / name).symlink_to(target)
    assert names(tmp_path) == ["broken.wav", "self.wav", "z.wav"]
    for path in audio_files(tmp_path)[:2]:
        with pytest.raises(AudioError, match=path.name):
            read_audio(path, 8_000)


def test_an_unreadable_folder_is_reported(tmp_path, monkeypatch, caplog):
    def scandir(path, real=os.scandir):
        if os.path.basename(path) == "locked":
            raise PermissionError(13, "Permission denied", path)
        return real(path)

    (tmp_path / "locked").mkdir()
    (tmp_path / "z.wav").write_bytes(WAV)
    monkeypatch.setattr(os, "scandir", scandir)
    assert names(tmp_path) == ["z.wav"]
    assert "locked: the folder was skipped" in caplog.text


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_odd_names_are_found_and_read(tmp_path):
    through_ffmpeg = b".snd" + b"".join(n.to_bytes(4, "big") for n in (24, 1600, 3, 8_000, 1)) + bytes(1600)
    (tmp_path / " a.wav").write_bytes(WAV)
    (tmp_path / os.fsdecode(b"caf\xe9.au")).write_bytes(through_ffmpeg)
    assert [len(read_audio(path, 8_000)) for path in audio_files(tmp_path)] == [800, 800]
