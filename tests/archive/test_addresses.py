"""Recordings and results at addresses. The S3 server is moto's, on loopback."""

import os
import shutil
import uuid
from pathlib import Path

import pytest
from support import DETECT

import hf_bsed
from hf_bsed.core.addresses import Address
from hf_bsed.core.paths import BACKUPS

fsspec = pytest.importorskip("fsspec")

SECRET = "dummy-secret-key"


@pytest.fixture(scope="module")
def s3():
    s3fs, server = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    moto = server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    endpoint = f"http://127.0.0.1:{moto.get_host_and_port()[1]}"
    settings = {"ENDPOINT_URL": endpoint, "ENDPOINT_URL_S3": endpoint, "EC2_METADATA_DISABLED": "true"}
    settings |= {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": SECRET, "DEFAULT_REGION": "us-east-1"}
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("AWS_PROFILE", raising=False)
        for name, value in settings.items():
            patch.setenv(f"AWS_{name}", value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
        yield s3fs.S3FileSystem(use_listings_cache=False)
    moto.stop()


@pytest.fixture
def bucket(s3, season):
    s3.mkdir(name := uuid.uuid4().hex)
    s3.put(str(season), f"{name}/season", recursive=True)
    return f"s3://{name}"


@pytest.mark.slow
def test_from_and_to_a_bucket_in_shards_and_processes(s3, bucket, season, cli):
    cli(*DETECT, season, "--clock", "--output=e.tsv")
    for flags in (["--shard=2/2"], ["--shard=1/2", "--jobs=2"]):
        assert cli(*DETECT, f"{bucket}/season", "--clock", f"--output={bucket}/e.tsv", *flags)[0] == 0
    for name in ("e.tsv", "e.tsv.analysed.tsv"):
        assert s3.cat(f"{bucket}/{name}") == Path(name).read_bytes()
    assert not any(SECRET.encode() in data for data in s3.cat(s3.find(bucket)).values())
    assert (
        cli("summary", f"{bucket}/e.tsv", f"--durations={bucket}/e.tsv.analysed.tsv", f"--output={bucket}/s.csv")[0]
        == 0
    )
    assert s3.cat(f"{bucket}/s.csv").decode() == cli("summary", "e.tsv", "--format=csv")[1]


def test_a_run_in_a_bucket_lasts_and_destroys_nothing(s3, bucket, record, cli, added):
    table = f"{bucket}/out/e.tsv"
    s3.pipe(table, b"mine")
    cli(*DETECT, f"{bucket}/season", "--output", table)
    header, _, *rows = s3.cat(table).splitlines(keepends=True)
    s3.pipe(table, corrected := b"".join([header, *rows]))
    s3.put(str(record("z.wav", 5)), f"{bucket}/season/z.wav")
    s3.rm(f"{bucket}/season/wood", recursive=True)
    for _ in range(2):
        assert cli(*DETECT, f"{bucket}/season", "--output", table)[0] == 0
    assert added[3:] == ["z.wav"]
    assert s3.cat(table).startswith(corrected + b"z.wav\t")
    assert {b"mine", corrected} <= set(s3.cat(s3.find(f"{bucket}/out/{BACKUPS}")).values())


def test_tables_and_clips_go_to_folders_in_a_bucket(s3, bucket, season, cli, added):
    cli(*DETECT, season, "--format=parquet", "--output=out/tables", "--save-clips=out/clips")
    for _ in range(2):
        flags = (f"--output={bucket}/season/out/tables", f"--save-clips={bucket}/season/out/clips")
        assert cli(*DETECT, f"{bucket}/season", "--format=parquet", *flags)[0] == 0
    assert len(added) == 6
    written = [path for path in Path("out").rglob("*.*") if path.suffix in (".wav", ".parquet")]
    assert len(written) > 3
    assert all(s3.cat(f"{bucket}/season/{path.as_posix()}") == path.read_bytes() for path in written)


@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_a_dropped_connection_fails_the_recording_and_the_rerun_mends_it(s3, bucket, season, cli, monkeypatch, suffix):
    import s3fs
    import soundfile

    soundfile.write(f"z.{suffix}", *soundfile.read(next(season.rglob("*.wav"))))
    s3.put(f"z.{suffix}", f"{bucket}/one/z.{suffix}")
    read = s3fs.S3File.read

    def dropping(self, count=-1):
        if self.tell() + count > self.size * 0.6:
            raise ConnectionResetError("Connection reset by peer")
        return read(self, count)

    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3File, "read", dropping)
        status, _, errors = cli(*DETECT, f"{bucket}/one", "--output=e.tsv")
    assert (status, "Connection reset" in errors) == (1, True)
    assert cli(*DETECT, f"{bucket}/one", "--output=e.tsv")[0] == 0
    assert Path("e.tsv").read_text() == cli(*DETECT, f"z.{suffix}")[1]


def test_a_zip_file_gives_the_table_of_its_folder_and_is_never_written_to(season, cli):
    archive = Path(shutil.make_archive("season", "zip", season))
    before = archive.read_bytes()
    assert cli(*DETECT, f"zip://::{archive.absolute()}", "--clock")[1] == cli(*DETECT, season, "--clock")[1]
    assert cli(*DETECT, season, f"--output=zip://e.tsv::{archive.absolute()}")[0] == 1
    assert archive.read_bytes() == before


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("sftp://ann:hunter2@host:22/a.wav", "sftp://host:22/a.wav"),
        ("s3://KEYID:se/cr+et@bucket/a.wav", "s3://bucket/a.wav"),
        ("ftp://ann:p@ssword@host/a@b.wav", "ftp://host/a@b.wav"),
        ("https://token123@host/a.wav?X-Amz-Signature=abc/def&b=1", "https://host/a.wav"),
        ("zip://a.wav::https://ann:hunter2@host/b.zip?sig=abcd", "zip://a.wav::https://host/b.zip"),
        ("hf://datasets/ann/birds@main/a.wav", "hf://datasets/ann/birds@main/a.wav"),
        ("http://host:8000/a@b.wav", "http://host:8000/a@b.wav"),
    ],
)
def test_an_address_shows_no_credentials(typed, shown):
    address = Address.if_any(typed)
    assert (address, repr(address), os.fspath(address), address.url) == (shown, repr(shown), shown, typed)


def test_credentials_are_neither_written_nor_logged(season, cli):
    root = f"memory://ann:hunter2@{uuid.uuid4().hex}"
    fsspec.filesystem("memory").put(str(season), f"{root}/season", recursive=True)
    sources = (f"{root}/season", f"{root}/season/pond/20240501_050000.wav", f"{root}/missing.wav")
    told = [
        *cli(*DETECT, *sources, "--format=raven", "--output=out/e.txt", "--scores=out/scores")[1:],
        *cli(*DETECT, *sources, f"--output={root}/out/e.tsv")[1:],
        *cli("summary", f"{root}/missing.tsv")[1:],
        *cli("train", f"{root}/season", "--output=model")[1:],
    ]
    assert "missing.wav: there is no such file" in told[1]
    stored = [str(path).encode() + path.read_bytes() for path in Path("out").rglob("*") if path.is_file()]
    stored += fsspec.filesystem("memory").cat(f"{root}/out", recursive=True, on_error="omit").values()
    assert len(stored) > 10
    assert not [item for item in [*map(str.encode, told), *stored] if b"hunter2" in item]


def test_a_detector_fetches_no_address(season):
    fsspec.filesystem("memory").put(str(next(season.rglob("*.wav"))), "memory://refused/a.wav")
    with pytest.raises(hf_bsed.BsedError, match="addresses are not fetched"):
        hf_bsed.Detector()("memory://refused/a.wav")
