"""Which site a recording is from."""

import pytest

from hf_bsed.survey.sites import sites_of


@pytest.mark.parametrize(
    "expected",
    [
        {"ridge/20241104_STUDY/a.wav": "ridge", "ridge/20241105_STUDY/a.wav": "ridge", "pond/a.wav": "pond"},
        {"ridge/2024-11-04/a.wav": "ridge", "ridge/2024/11/05/a.wav": "ridge", "ridge/06.11.2024/a.wav": "ridge"},
        {"20241104/a.wav": ".", "20241105/a.wav": ".", "20241105/pond/a.wav": "pond"},
        {"r/20220420_-27.61822+152.78111/a.wav": "r", "r/20220421_AAO [-27.6181 152.7810]/a.wav": "r/AAO"},
        {"20241104_pond/a.wav": "pond", "20241105_pond/a.wav": "pond", "wood_20241104/a.wav": "wood"},
        {"2001/a.wav": "2001", "2002/a.wav": "2002", "00008570/a.wav": "00008570"},
    ],
)
def test_daily_folders_are_no_sites(expected):
    assert sites_of(expected) == expected
