# FORWARD: storage.csv_tables -> storage.result_files
from cornerclip.storage.result_files import read_table, write_table  # noqa: F401
