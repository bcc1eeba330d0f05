import pytest

from natflow import InputError
from natflow.settings import DecodeSettings
from natflow.study._loading import load_study
from natflow.workflows.decode.plan._excerpts import OtherEvent, list_excerpts
from natflow.workflows.decode.plan._region_names import resolve_regions
from tests.decoding_studies import parcel_study

HEADER = "onset duration trial_type"


def listed(table, **settings):
    return list_excerpts(load_study(table), DecodeSettings(**settings))


def windows(found):
    return [(e.label, e.first, e.volumes) for e in next(iter(found.by_run().values()))]


def test_events_become_excerpts_in_time_order_and_other_types_are_still_modelled(tmp_path):
    table = parcel_study(tmp_path, [HEADER, "60 20 b", "10 30 a", "100 4 cue", "120 20 a"])
    found = listed(table, classes=("b", "a"), lag=4)
    assert found.classes == ("b", "a")
    assert windows(found) == [("a", 7, 15), ("b", 32, 10), ("a", 62, 10)]
    assert list(found.others.values()) == [[OtherEvent(100, 4, "cue")]] * 3
    assert "have no names" in found.notices[0]


def test_an_event_past_the_end_is_left_out_and_said_to_be(tmp_path):
    events = [HEADER, "10 20 a", "40 20 b", "70 20 a", "190 20 b", "230 20 a"]
    found = listed(parcel_study(tmp_path, events, subjects=1))
    assert len(found.excerpts) == 3
    assert [why for _, why in found.excluded] == ["not wholly within the run's 200 s"] * 2
    assert list(found.others.values()) == [[OtherEvent(190, 20, "b")]]


def test_runs_without_events_are_cut_into_whole_pieces(tmp_path):
    table = parcel_study(tmp_path, conditions=("film", "story", "rest"))
    found = listed(table, classes=("story", "film"), excerpt_seconds=60)
    assert windows(found) == [("film", 0, 30), ("film", 30, 30), ("film", 60, 30)]
    assert len(found.excerpts) == 18


def test_conditions_named_as_classes_override_events(tmp_path):
    table = parcel_study(tmp_path, [HEADER, "10 20 scene"], conditions=("film", "story"))
    assert windows(listed(table, classes=("film", "story"))) == [("film", 0, 100)]


def test_pieces_of_an_event_have_their_stretch_of_its_sound(tmp_path):
    (tmp_path / "stimuli").mkdir()
    (tmp_path / "stimuli" / "a.wav").touch()
    table = parcel_study(tmp_path, [f"{HEADER} stim_file", "10 50 a a.wav", "100 20 b face.png"])
    found = listed(table, excerpt_seconds=20)
    path = tmp_path / "stimuli" / "a.wav"
    assert [e.sound for e in found.excerpts[:3]] == [(path, 0, 20), (path, 20, 20), None]
    assert next(iter(found.others.values())) == [OtherEvent(50, 10, "a")]


NAMES = (
    "7Networks_LH_SomMot_1",
    "7Networks_LH_SomMot_10",
    "7Networks_RH_SomMot_1",
    "a+b",
    "region 7",
)


@pytest.mark.parametrize(
    ("request_", "expected"),
    [
        ("lh_sommot_1", {NAMES[0]: [0]}),
        ("ears=LH_SomMot_1+RH_SomMot_1", {"ears": [0, 2]}),
        ("*LH_Som*", {"*LH_Som*": [0, 1]}),
        ("2,3", {"2,3": [1, 2]}),
        ("a+b", {"a+b": [3]}),
        ("7", {"region 7": [4]}),
    ],
)
def test_regions_are_found_by_name_number_or_pattern(request_, expected):
    assert resolve_regions([request_], NAMES, range(1, 6)) == expected


def test_an_ambiguous_region_is_refused_with_the_candidates():
    with pytest.raises(InputError, match=r"no region 'SomMot_1'.*7Networks_RH_SomMot_1"):
        resolve_regions(["SomMot_1"], NAMES)


def test_malformed_events_stop_only_the_decoding_of_events(tmp_path):
    table = parcel_study(tmp_path, [HEADER, "soon 20 scene"], conditions=("film", "story"))
    assert windows(listed(table, classes=("film", "story"))) == [("film", 0, 100)]
    with pytest.raises(InputError, match="line 2"):
        listed(table)
