import pytest


@pytest.fixture(scope="session")
def dataset_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("datasets")


@pytest.fixture(autouse=True)
def _own_datasets(dataset_folder, monkeypatch):
    """The tests share their datasets, and leave the user's cache alone."""
    monkeypatch.setattr("msctbench.torch.problem_cache.folder", lambda: dataset_folder)
