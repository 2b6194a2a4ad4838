# FORWARD: storage.results.Stored -> storage.result_files.StoredResults
from cornerclip.storage.result_files import StoredResults as Stored  # noqa: F401
