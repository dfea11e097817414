"""Many files, replayed in parallel into one result each and one catalogue of events."""

from correlator.archive._archive import replay_archive
from correlator.archive._catalogue import Archive, FileOutcome

__all__ = ["Archive", "FileOutcome", "replay_archive"]
