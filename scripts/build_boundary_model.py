"""Train the bundled boundary network, from generated songs and from recordings that may be used commercially.

    python scripts/build_boundary_model.py clips/clips.tsv --held-out scenes/credits.tsv --yellowstone YSL \
        --output hf_bsed/boundary_model
"""

from boundaries.bank import build_bank
from boundaries.building import parser_for, recordings_for, save
from boundaries.card import CARD
from boundaries.training import train

from hf_bsed.cli.common import configure_logging
from hf_bsed.model.boundaries import BoundaryConfig, BoundaryModel


def main() -> None:
    parser = parser_for(__doc__, minutes=10, singers=14_000)
    parser.add_argument("--batch-size", type=int, default=160)
    args = parser.parse_args()
    configure_logging()
    recordings = recordings_for(args)
    bank = build_bank(recordings, args.singers, args.processes)
    model = BoundaryModel.from_pretrained(args.start) if args.start else BoundaryModel(BoundaryConfig())
    model.config.num_scenes += train(model.network, bank, 60 * args.minutes, args.batch_size, args.processes, args.seed)
    save(model, CARD, recordings, args.output)


if __name__ == "__main__":
    main()
