"""Recognises the files that file managers, sync tools and file systems put into folders.

A folder that holds only such files, like Thumbs.db or .DS_Store, still counts as empty.
"""

import re

_IGNORED_NAMES = re.compile(
    # Windows
    r"(eh)?thumbs\.db(:encryptable)?|desktop\.ini|\$recycle\.bin|system volume information"
    # macOS
    r"|\.ds_store|\._.*|\.localized|icon\r|__macosx|\.apple(double|db|desktop)|\.apdisk"
    r"|\.spotlight-v100|\.fseventsd|\.trashes|\.temporaryitems|\.documentrevisions-v100"
    # Linux, and file servers
    r"|lost\+found|\.directory|\.trash-\d+|\.nfs[0-9a-f]+|\.fuse_hidden.*|\.snapshots?|@eadir"
    # Sync tools, Jupyter and git
    r"|\.dropbox(\..*)?|\.stfolder|\.ipynb_checkpoints|\.gitkeep|\.keep",
    re.IGNORECASE,
)


def is_ignored(name: str) -> bool:
    """Return whether a file or folder of this name is one that no user put there."""
    return bool(_IGNORED_NAMES.fullmatch(name))
