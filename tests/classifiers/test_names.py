"""Which names mean the same label."""

import pytest

from hf_bsed import BsedError
from hf_bsed.classifiers.names import Names

WARBLER = "Cettia cetti_Cetti's Warbler"
HAWK = "Accipiter cooperii_Cooper's Hawk"
THRUSH = "Turdus philomelos_Song Thrush"
LABELS = [WARBLER, HAWK, THRUSH, "Dog_Dog", "Human vocal_Human vocal", "Parus major", "Mésange bleue", "Siren"]


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("cetti\u2019s  WARBLER", WARBLER),
        ("Cettis Warbler", WARBLER),
        ("Cettia cetti", WARBLER),
        ("Cettia cetti_Seidensänger", WARBLER),
        ("turdus philomelos_taltrast", THRUSH),
        ("Astur cooperii_Cooper's Hawk", HAWK),
        ("dog", "Dog_Dog"),
        ("Human vocal_Stimme", "Human vocal_Human vocal"),
        ("Parus major_Great Tit", "Parus major"),
        ("Cyanistes caeruleus_Me\u0301sange bleue", "Mésange bleue"),
        ("Siren_Siren", "Siren"),
        ("dog_bark", None),
        ("Dog_Growl", None),
        ("Parus major_song", None),
        ("Cettia cetti_Cetti's Warbler alarm call", None),
        ("Astur cooperii", None),
        ("Warbler", None),
    ],
)
def test_spellings_of_a_label(name, label):
    names = Names(LABELS)
    assert names.one(name) == label
    assert names.find(name) == ([label] if label else [])


@pytest.mark.parametrize(
    "pair",
    [
        ("dog_bark", "dog_growl"),
        ("dog_bark", "dog"),
        ("Dog_Big", "Dog_Small"),
        ("Dog_Big", "Dog_Dog"),
        ("Car_Horn", "Car"),
        ("Great Tit_near", "Great Tit_far"),
        ("Parus major_song", "Parus major_call"),
        ("Parus major_song", "Turdus merula_song"),
        ("Parus major_song", "Parus major_Great Tit"),
        ("Parus major_1", "Parus major_2"),
    ],
)
def test_users_own_labels_stay_apart(pair):
    for label, name in (pair, pair[::-1]):
        assert Names([label]).one(name) is None


def test_a_list_in_another_language_has_the_sounds_too():
    assert Names(LABELS).listed(name for name in ["Dog_Hund", "Siren_Sirene"]) == ["Dog_Dog", "Siren"]
    assert Names(["Dog_Hund"]).resolve(["Dog", "Hund", "Dog_Dog"]) == ["Dog_Hund"] * 3


def test_an_ambiguous_name_picks_none():
    labels = ["Erithacus rubecula_Robin", "Turdus migratorius_Robin"]
    names = Names([*labels, labels[0]])
    assert names.find("robin") == labels
    assert names.find("Petroica boodang_Robin") == []
    assert names.one("Erithacus rubecula") == labels[0]
    with pytest.raises(BsedError, match="'robin' can mean several labels: Erithacus"):
        names.one("robin")
