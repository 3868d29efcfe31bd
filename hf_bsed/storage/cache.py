"""Where downloads and computed results are kept."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """`HF_BSED_CACHE`, or `hf-bsed` in the Hugging Face home folder."""
    from huggingface_hub import constants

    return Path(os.environ.get("HF_BSED_CACHE") or Path(constants.HF_HOME, "hf-bsed"))
