import pytest


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    """Put text or bytes in a file whose name says nothing of its format."""
    path = tmp_path_factory.mktemp("files") / "input"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
