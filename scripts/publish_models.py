"""Convert every named model and push it, with its card, to a Hub namespace.

python scripts/publish_models.py NAMESPACE [--private] [--only audioset-mn10 ...]
python scripts/publish_models.py --write-cards model_cards
"""

import argparse
import sys
from pathlib import Path

from hf_bsed import BsedError
from hf_bsed.cli.common import configure_logging
from hf_bsed.loading.cards import card_text
from hf_bsed.loading.checkpoints import release_config
from hf_bsed.loading.releases import RELEASES
from hf_bsed.loading.resolving import resolve
from hf_bsed.storage.atomic import write_text

NAMES = ["default", "calls", *RELEASES]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    goal = parser.add_mutually_exclusive_group(required=True)
    goal.add_argument("namespace", nargs="?", help="your user or organisation on the Hub")
    goal.add_argument("--write-cards", type=Path, metavar="DIR", help="only write the cards; downloads nothing")
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--public", action="store_true", help="let anyone see the new repositories")
    args = parser.parse_args()
    configure_logging()
    failed = False
    for name in args.only:
        try:
            if args.write_cards:
                config = release_config(name) if name in RELEASES else resolve(name).load().config
                write_text(args.write_cards / f"{name}.md", card_text(config.settings, name))
            else:
                print(resolve(name).load().push_to_hub(f"{args.namespace}/bsed-{name}", private=not args.public))
        except BsedError as error:
            print(f"error: {error}", file=sys.stderr)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
