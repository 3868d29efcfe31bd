"""The results of other programs are read rightly, or refused with the true cause."""

import pytest

import hf_bsed

CHIRPITY = "File,Detection start,Detection end,Common name,Latin name,Confidence,Label,Call count,File offset,Start (s)"
WINDOWS = "file,start_time,end_time"
KALEIDOSCOPE = "INDIR,FOLDER,IN FILE,OFFSET,DURATION"


@pytest.fixture
def read(tmp_path):
    def events(text):
        (tmp_path / "a.csv").write_text(text)
        found = hf_bsed.read_labels(tmp_path / "a.csv", further=True).values()
        keys = ("label", "start", "end", "score", "low", "high")
        return [tuple(event[key] for key in keys if key in event) for events in found for event in events]

    return events


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            f"{CHIRPITY}\na.wav,2024-05-01 23:59:59.250,2024-05-02 00:00:01.750,Owl,Asio,0.7,Nocmig,,00:00:09,9.25",
            [("Owl", 9.25, 11.75, 0.7)],
        ),
        ("3\t6\tBarn Owl 81%\n6\t9\tWren 100%", [("Barn Owl", 3, 6, 0.81), ("Wren", 6, 9, 1)]),
        ("0.00\t3.00\tBCCH;0.912", [("BCCH", 0, 3, 0.912)]),
        ("idx,project,filename,window_start,window_end,label,logits\n1,p,a.wav,5,10,owl,0.0", [("owl", 5, 10, 0.5)]),
        (f"{WINDOWS},labels\na.wav,0,3,\"['Owl', 'Wren']\"\na.wav,3,6,[]", [("Owl", 0, 3), ("Wren", 0, 3)]),
        (f"{WINDOWS},Owl,Wren\na.wav,0,3,1.0,0.0", [("Owl", 0, 3)]),
        ("audio_file,annotation,start_time,end_time,low_f,high_f\na.wav,Owl,1,2,300,900", [("Owl", 1, 2, 300, 900)]),
        (f"{KALEIDOSCOPE},TOP1MATCH,TOP1DIST\n/x,s,a.wav,3,3,Owl,0.8", [("Owl", 3, 6, 0.8)]),
        (f"{KALEIDOSCOPE},Fmin,Fmax,TOP1MATCH*,TOP1DIST\n/x,s,a.wav,3,1,300,900,Owl,0.8", [("Owl", 3, 4, 300, 900)]),
        (f"{KALEIDOSCOPE},AUTO ID*,Fc,Fmax,Fmin\n/x,s,a.wav,0,5,PIPPIP,46,60,45", [("PIPPIP", 0, 5, 45e3, 60e3)]),
        ("start,end,snr\n0.5,1.2,12.1\n3.5,3.9,-1.5", [("unlabelled", 0.5, 1.2), ("unlabelled", 3.5, 3.9)]),
    ],
)
def test_what_is_read(read, text, expected):
    assert read(text) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{WINDOWS},Owl,Wren\na.wav,0,3,2.5,-7.1", "scores or logits for Owl, Wren"),
        (f"{WINDOWS},call,noise\na.wav,0,3,0.9,1e-05\nb.wav,0,3,nan,-inf", "scores or logits for call, noise"),
        ("start,end,Owl (song)\n0,3,-2.5\n3,6,1.5\n6,7,0.5", "scores or logits for Owl"),
        ("filename, timestamp_s, label, logit\na.wav,5.00,owl,1.23", "none for the end"),
        ("idx,dataset_name,source_id,offset,label,logits\n1,d,a.wav,60.0,owl,1.0", "none for the end"),
        ("Start (s),Confidence,Species\n0,0.8,Owl", "none for the end"),
        ("Start (s),Latitude,Species\n3,50.1,Owl", "none for the end"),
        (f"{CHIRPITY}\na.wav,01/05/2024 05:30,01/05/2024 05:30,Owl,Asio otus,0.7,,,00:00:09,9", "no end in seconds"),
        (f"{CHIRPITY}\na.wav,2024-05-01 05:30,2024-05-01 05:30,Owl,Asio otus,0.7,,,00:00:09,9", "no end in seconds"),
        ('file_path,start,end,embedding\na.wav,0,3,"0.1,0.2,0.3"', "table of embeddings"),
    ],
)
def test_what_is_refused(read, text, cause):
    with pytest.raises(hf_bsed.BsedError, match=cause):
        read(text)
