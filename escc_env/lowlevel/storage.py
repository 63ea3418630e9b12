"""Reading files within limits, writing them whole, and folders that a rerun carries on in."""

from escc_env.description import describe
from escc_env.files.atomic import new_folder, replacing, write_text
from escc_env.files.documents import check_format, read_document
from escc_env.files.folders import SETTINGS_FILE, check_unrelated, claim, versions
from escc_env.files.network_text import network_text
from escc_env.files.tables import write_csv
from escc_env.files.text import naming, read_bytes
from escc_env.support.digests import digest
