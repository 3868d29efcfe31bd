"""`python -m hf_bsed`."""

import sys

from .cli import main

sys.exit(main())
