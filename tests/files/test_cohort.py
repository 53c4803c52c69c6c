"""The benchmark's patients. Downloads go to a server on loopback, never to the pinned address."""

import csv
import functools
import hashlib
import http.server
import shutil
import threading

import pydicom
import pytest
from helpers import case, free_port

import msctbench as mb
from msctbench.bench.config.compose import compose_job
from msctbench.bench.problems.origin import missing_data, origin_of, reserved, reserved_files
from msctbench.files import cohort
from msctbench.files.patients import sample_path


@pytest.fixture(autouse=True)
def kept(tmp_path, monkeypatch):
    monkeypatch.setenv(cohort.FOLDER_VARIABLE, str(tmp_path / "kept"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(cohort, "ADDRESS", f"http://127.0.0.1:{free_port()}/")
    return tmp_path / "kept"


@pytest.fixture
def offered(tmp_path, monkeypatch):
    """A folder with the files of a made-up manifest: one for each split, and an unfit one."""
    folder = tmp_path / "offered"
    folder.mkdir()
    entries = []
    for name in ("train", "validation", "test", "twin"):
        (folder / f"{name}.dcm").write_text(name)
        digest = hashlib.sha256(name.encode()).hexdigest()
        entries.append(
            cohort.Slice(f"{name}.dcm", name, name, False, "twin" * (name == "twin"), digest)
        )
    monkeypatch.setattr(cohort, "manifest", lambda: entries)
    return folder


@pytest.fixture
def requests(offered, monkeypatch):
    """Serves `offered` in place of the pinned address, and lists what is asked for."""
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    handler = functools.partial(Handler, directory=offered)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setattr(cohort, "ADDRESS", f"http://127.0.0.1:{server.server_port}/")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield asked
        server.shutdown()


def config(*words):
    return compose_job(list(words)).config


def rows(path):
    with path.open() as table:
        return list(csv.DictReader(table))


def test_a_download_is_verified_and_kept_and_only_damage_is_fetched_again(cli, requests, kept):
    assert "CC BY 3.0" in cli("data")
    assert requests == ["/train.dcm", "/validation.dcm", "/test.dcm"]
    (kept / "test.dcm").write_text("damaged")
    assert "1 of 3 slices are missing or damaged" in cli("data", "--check", code=2)
    cli("data")
    assert requests[3:] == ["/test.dcm"] and (kept / "test.dcm").read_text() == "test"


def test_a_wrong_or_absent_file_is_named_and_the_rest_are_kept(cli, requests, offered, kept):
    (offered / "validation.dcm").write_text("something else")
    assert "validation.dcm is not the file" in cli("data", code=2)
    assert [path.name for path in kept.iterdir()] == ["train.dcm"]
    (offered / "validation.dcm").unlink()
    assert "Could not download" in cli("data", code=2)


def test_a_dead_server_is_a_plain_error(cli, offered):
    assert "--from FOLDER" in cli("data", code=2)


def test_a_folder_may_hold_the_files_under_any_names(cli, offered, kept):
    (offered / "deep").mkdir()
    (offered / "test.dcm").rename(offered / "deep" / "1234")
    (offered / "train.dcm").rename("aside")
    assert "such as train.dcm" in cli("data", "--from", offered, code=2)
    shutil.move("aside", offered)
    cli("data", "--from", offered)
    assert (kept / "test.dcm").read_text() == "test"
    (kept / "test.dcm").unlink()
    assert "There is no folder" in cli("data", "--from", "nowhere", code=2)


def test_splits_are_by_patient_and_no_network_saw_the_test_patients():
    table = rows(cohort.MANIFEST)
    assert len({(row["patient"], row["split"]) for row in table}) == 54
    assert {row["trained_released_networks"] for row in table if row["split"] == "test"} == {"no"}
    plain = [cohort.choose("test", number, plain=True) for number in range(20)]
    assert len({entry.patient for entry in plain}) == 20
    assert not any(entry.contrast or entry.unfit for entry in plain)


def test_the_manifest_is_the_sources_and_a_patient_becomes_a_case(shared, monkeypatch):
    folder = shared / "data" / "patients"
    stated = {
        (r["file"], r["patient"], r["contrast"] == "True", r["patient_in_chests_npz"] == "True")
        for r in rows(folder / "manifest.csv")
    }
    assert stated == {
        (r["file"], r["patient"], r["contrast"] == "yes", r["trained_released_networks"] == "yes")
        for r in rows(cohort.MANIFEST)
    }
    monkeypatch.setenv(cohort.FOLDER_VARIABLE, str(folder))
    assert all(entry.is_present() for entry in cohort.manifest())
    found = case("phantom=schneider", "phantom.split=validation", size=32)
    assert {"blood", "organ", "vessel", "lesion", "marrow", "bone"} < {
        r.kind for r in found.regions
    }
    assert found.origin.patient == "TCGA-17-Z013" and found.portable


def test_without_the_patients_a_problem_says_so_and_the_torso_needs_none():
    assert "msctbench data" in missing_data(config("phantom=schneider"))
    assert missing_data(config("phantom=torso")) is missing_data(config("phantom=head")) is None
    with pytest.raises(mb.InputError, match="msctbench data"):
        case("phantom=patient", "seed=77")


def test_what_is_kept_for_reporting_is_known_from_the_config():
    for phantom in ("patient", "schneider", "torso"):
        assert reserved(config(f"phantom={phantom}", "phantom.split=validation")) == []
        (reason,) = reserved(config(f"phantom={phantom}", "phantom.split=test"))
        assert "test patients" in reason
    for phantom in ("schneider", "torso"):
        held_out = config(f"phantom={phantom}_held_out")
        assert "held out" in reserved(held_out)[0] and origin_of(held_out).truth == phantom
    assert "reporting only" in reserved(config("phantom=abdomen"))[0]
    assert reserved(config("phantom=paper")) == []


def test_a_test_patient_is_known_in_a_users_own_folder(tmp_path):
    dataset = pydicom.dcmread(sample_path("head"))
    for split in ("train", "test"):
        dataset.PatientID = cohort.choose(split, 0, plain=False).patient
        (tmp_path / "ct" / split).mkdir(parents=True)
        dataset.save_as(tmp_path / "ct" / split / "renamed")
    words = ["phantom=anatomy", "phantom.path=ct"]
    assert dataset.PatientID in reserved(config(*words), tmp_path)[0]
    assert reserved(config(*words, "phantom.exclude=[test]"), tmp_path) == []
    assert len(reserved_files(tmp_path.glob("ct/*/renamed"))) == 1
