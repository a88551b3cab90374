"""What file managers, sync tools and file systems put into folders unasked."""

import re

_LITTER = re.compile(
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


def is_litter(name: str) -> bool:
    return bool(_LITTER.fullmatch(name))
