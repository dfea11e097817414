import pytest

from correlator.sources._text import _lines


@pytest.fixture
def save(tmp_path):
    """Write text, bytes or a list of lines to a file, and return its path."""

    def write(content, name="table.csv", encoding="utf-8"):
        if isinstance(content, list):
            content = "".join(f"{line}\n" for line in content)
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def small_blocks(monkeypatch):
    """Read files in small pieces, so that a short file has many block edges."""
    monkeypatch.setattr(_lines, "BLOCK_BYTES", 601)
